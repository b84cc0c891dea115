"""A forked program behaves as a fresh one does, and the real command starts and ends cleanly."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import warm

pytestmark = pytest.mark.slow

ECHO = "import os, sys; print(input(), sys.argv, os.getcwd(), os.environ['WORD'], sys.path[0])"


@pytest.mark.parametrize(
    "code",
    [
        ECHO,
        "import sys; sys.exit(3)",
        "import sys; sys.exit('why')",
        "1 / 0",
        "import os; os.kill(os.getpid(), 15)",
        "import atexit; atexit.register(print, 'last')",
        "import threading; threading.Timer(0.05, print, ['late']).start()",
    ],
)
def test_a_forked_program_gives_what_a_fresh_one_gives(code, tmp_path):
    def outcome(python):
        options = {"cwd": tmp_path, "env": os.environ | {"WORD": "given"}, "input": b"typed\n"}
        done = subprocess.run([*python, "-c", code, "word"], capture_output=True, **options)
        return done.returncode, done.stdout, done.stderr.splitlines()[-1:]

    assert outcome(warm.python()) == outcome([sys.executable])


def test_a_program_is_killed_with_its_client():
    command = [*warm.python(), "-c", "import time; print(flush=True); time.sleep(600)"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.kill()
        assert process.communicate(timeout=30) == (b"", None)


def test_a_fresh_node_shuts_down_while_it_waits_for_a_typed_command():
    command = [Path(warm.SCRIPTS, "railnet"), "node", "sab-fibre", "west"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.bind(("127.0.0.1", 0))
        peer.settimeout(30)
        url = f"udp://127.0.0.1:{peer.getsockname()[1]}"
        with subprocess.Popen([*command, "--to", url], **pipes) as node:
            try:
                peer.recv(100)
            finally:
                node.send_signal(signal.SIGTERM)
            said = node.stderr.read().decode()
    assert (node.returncode, "Fatal" in said, "Traceback" in said) == (0, False, False), said
