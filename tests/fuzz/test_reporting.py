import json
import socket
import subprocess
import sys
import threading
from socketserver import BaseRequestHandler, ThreadingTCPServer

import pytest
from browser import visit  # noqa: F401
from fuzz_lab import DEFINITION, Barrier, VirtualLine, fuzzing

from railnet.cli.output.fuzzing import show_result
from railnet.fuzz.targets.process import TargetProcess

pytestmark = pytest.mark.slow


def test_strict_fails_an_inconclusive_run_and_the_duration_ends_it(cli):
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        url = f"udp://127.0.0.1:{silent.getsockname()[1]}"
        outcome = cli("fuzz", "--codec", "sab", "--to", url, "--duration", "0.7s", "--strict")
    assert outcome.status == 1 and "INCONCLUSIVE: no liveness check" in outcome.out
    assert "check the addresses" in " ".join(outcome.out.split())
    assert cli("fuzz", "--codec", "sab-word", "--duration", "0.7s", "--strict").status == 0


def test_a_healthy_device_on_tcp_passes_though_it_loses_step_and_hangs_up(cli, tmp_path):
    class Handler(BaseRequestHandler):
        def handle(self):
            device, stream = Barrier(), self.request.makefile("rb")
            while len(head := stream.read(2)) == 2 and head[0] == 0x42 and head[1] >= 8:
                self.request.sendall(device(head + stream.read(head[1] - 2)) or b"")

    (tmp_path / "b.yaml").write_text(DEFINITION)
    with ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads, server.handle_error = True, lambda *_: None
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        options = "--codec", "barrier", "--codec-file", "b.yaml", "--format", "json"
        url = f"tcp://127.0.0.1:{server.server_address[1]}"
        outcome = cli("fuzz", *options, "--to", url, "--cases", 100)
        server.shutdown()
    assert json.loads(outcome.out)["verdict"] == "passed"


def test_the_page_draws_the_states_and_keeps_text_as_text(visit, tmp_path):  # noqa: F811
    result = fuzzing(VirtualLine(Barrier), tmp_path).run(300)
    result.target = result.transitions[0].before = "<img src=x>"
    show_result(result, "text", tmp_path)
    page = visit(tmp_path / "report.html")
    names = page.locator("svg .state .name").all_text_contents()
    assert names == ["<img src=x>", "state=idle", "state=locked", "state=unlocked"]
    assert {"login", "unlock"} <= set(page.locator("svg .edge text").all_text_contents())


def test_on_windows_ctrl_c_spares_the_program_and_a_status_is_no_signal(monkeypatch, tmp_path):
    class Child:
        def __init__(self, command, **options):
            Child.flags = options["creationflags"]

        def poll(self):
            return statuses.pop()

    statuses = [139, 0xC0000005]
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(subprocess, "Popen", Child)
    process = TargetProcess("device.exe", tmp_path / "log")
    assert Child.flags == 0x200
    assert process.exit_fault().text == "the process ended with an access violation (0xC0000005)"
    assert process.exit_fault().text == "the process exited with status 139"
