"""Runs docs/own-protocol.md as it is written, and holds each command to the output shown."""

import os
import re
import socket
import subprocess
import sysconfig
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs/own-protocol.md").read_text(encoding="utf-8")
FILES = dict(re.findall(r"Save (?:this|it) as\s`(.+?)`.*?```\w+\n(.*?)```", PAGE, re.DOTALL))


def steps(page):
    """Each command, with the lines shown after it."""
    for block in re.findall(r"```console\n(.*?)```", page, re.DOTALL):
        for step in re.split(r"(?m)^\$ ", block)[1:]:
            yield step.split("\n", 1)


def pattern(shown):
    """A line of `...` stands for any lines."""
    return "(?:.*\n)*".join(map(re.escape, re.split(r"(?m)^\.\.\.\n", shown)))


def test_the_page_works_as_shown(program, tmp_path):
    folders = [sysconfig.get_path("scripts"), Path(program("tshark")).parent, os.environ["PATH"]]
    environment = os.environ | {
        "PATH": os.pathsep.join(map(str, folders)),
        "WIRESHARK_CONFIG_DIR": str(tmp_path),
    }
    # A free port may be one that Wireshark gives to another protocol, unlike the page's.
    (tmp_path / "preferences").write_text("udp.try_heuristic_first: TRUE\n")
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    with socket.socket(type=socket.SOCK_DGRAM) as interlocking:
        interlocking.bind(("127.0.0.1", 0))
        page = PAGE.replace("127.0.0.1:21000", f"127.0.0.1:{interlocking.getsockname()[1]}")
        for command, shown in steps(page):
            done = subprocess.run(
                command, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True
            )
            assert done.returncode == command.endswith("# exits with 1"), (command, done.stderr)
            assert re.fullmatch(pattern(shown), done.stdout), f"{command}\n{done.stdout}"

        logged = [bytes.fromhex(line.split(" ", 1)[1]) for line in FILES["bench.log"].splitlines()]
        controllers = [telegram for telegram in logged if telegram[3] == 7]
        interlocking.setblocking(False)
        assert [interlocking.recv(100) for _ in range(5)] == controllers
        with pytest.raises(BlockingIOError):
            interlocking.recv(100)
