"""Runs docs/own-protocol.md, and listens where the page replays its log."""

import socket

import pytest
from docs.pages import ROOT, run_page, saved_files

PAGE = (ROOT / "docs/own-protocol.md").read_text(encoding="utf-8")
FILES = saved_files(PAGE)


def test_the_page_works_as_shown(program, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as interlocking:
        interlocking.bind(("127.0.0.1", 0))
        run_page(PAGE, tmp_path, interlocking.getsockname()[1], program)

        logged = [bytes.fromhex(line.split(" ", 1)[1]) for line in FILES["bench.log"].splitlines()]
        controllers = [telegram for telegram in logged if telegram[3] == 7]
        interlocking.setblocking(False)
        assert [interlocking.recv(100) for _ in range(5)] == controllers
        with pytest.raises(BlockingIOError):
            interlocking.recv(100)
