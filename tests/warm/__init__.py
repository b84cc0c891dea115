"""Starts Python programs by forking a process that has already imported railnet.

Importing takes most of the time of a short command. `warm.python()` stands in for
`[sys.executable]`. It names a small client, which hands its arguments, open files, folder,
environment and limits to the server, passes signals on, and ends as the forked program does.

Use `sys.executable` itself to test what a fresh start imports, what happens as the interpreter
shuts down, or that a result does not depend on the hash seed. With `pytest --cold`, and on systems
other than Linux, every start is a fresh one.
"""

import multiprocessing
import os
import shlex
import socket
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
SCRIPTS = sysconfig.get_path("scripts")
# Taken now, before a test changes it. One arena keeps threads within a cap on memory.
ENVIRONMENT = os.environ | {"MALLOC_ARENA_MAX": "1"}

is_enabled = sys.platform == "linux"
_server = None


class Server:
    def __init__(self):
        self.folder = tempfile.TemporaryDirectory(prefix="railnet-warm-")
        address = f"{self.folder.name}/socket"
        self.client = [sys.executable, "-I", "-S", str(HERE / "client.py"), address]
        forked, fresh = shlex.join(self.client), shlex.quote(sys.executable)
        self._script("railnet", f'exec {forked} {shlex.quote(SCRIPTS)}/railnet "$@"')
        # Only the workers: the other process that `multiprocessing` starts outlives the tests.
        self.worker_python = self._script(
            "worker", f'case "$*" in *spawn_main*) exec {forked} "$@";; esac; exec {fresh} "$@"'
        )
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(address)
            listener.listen()
            self._process = subprocess.Popen(
                [sys.executable, HERE / "server.py", str(listener.fileno()), self.worker_python],
                cwd=HERE.parents[1],
                env=ENVIRONMENT,
                stdin=subprocess.PIPE,
                pass_fds=[listener.fileno()],
                start_new_session=True,  # Ctrl-C reaches the programs through their clients.
            )

    def _script(self, name, line):
        path = Path(self.folder.name, name)
        path.write_text(f"#!/bin/sh\n{line}\n")
        path.chmod(0o755)
        return str(path)

    def stop(self):
        """Waiting for it adds the processor time of all its programs to that of the tests."""
        self._process.stdin.close()
        self._process.wait(30)
        self.folder.cleanup()


def _started():
    global _server
    if _server is None:
        _server = Server()
    return _server


def python():
    """The start of a command line, to be followed by `-m MODULE`, `-c CODE` or a script."""
    return list(_started().client) if is_enabled else [sys.executable]


def railnet():
    return [*python(), "-m", "railnet"]


def search_path():
    """A value for PATH with which a shell finds `railnet`."""
    folders = [SCRIPTS, os.environ["PATH"]]
    if is_enabled:
        folders.insert(0, _started().folder.name)
    return os.pathsep.join(folders)


def fork_workers():
    """From now on, the workers that `multiprocessing` spawns are forked too."""
    if is_enabled:
        multiprocessing.set_executable(_started().worker_python)


def stop():
    global _server
    if _server is not None:
        _server.stop()
        _server = None
