import json
import signal
import subprocess
from urllib.request import Request, urlopen

import pytest
import warm

from railnet.panel import listen

CUT = {"command": "fibre cut"}


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "localhost.example"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Sec_Fetch_Site": "same-site"},
    ],
)
def test_other_sites_can_neither_drive_nor_read_it(panel, headers):
    served = panel("sab-fibre")
    assert served.ask("/order", CUT, **headers)[0] == 403
    for path in ("/frame", "/layout", "/files/capture.pcapng"):
        assert served.ask(path, **headers)[0] == 403
    assert served.session.emulation.ways[0].cut_ends < 0


def test_its_own_page_can_even_through_a_forwarded_port(panel):
    served = panel("sab-fibre")
    assert served.ask("/order", CUT, Host="localhost:9", Origin="http://localhost:9")[0] == 200
    assert served.session.emulation.ways[0].cut_ends > 0


def test_a_form_cannot_post_and_the_page_cannot_be_framed(panel):
    served = panel("sab-fibre")
    assert served.ask("/order", CUT, Content_Type="text/plain")[0] == 403
    assert "frame-ancestors 'none'" in served.ask("/")[1]["Content-Security-Policy"]


def test_it_listens_on_loopback():
    with listen() as listener:
        assert listener.getsockname()[0] == "127.0.0.1"


def test_bad_requests_are_explained_and_change_nothing(panel):
    served = panel("sab-fibre")
    for path, body, said in [
        ("/order", b"{", "cannot be read"),
        ("/order", b'{"command": "\xff"}', "cannot be read"),
        ("/order", {"sped": 2}, "sped"),
        ("/order", {"step": "back"}, "back"),
        ("/order", {"speed": 0}, "from 0.01 to 1000"),
        ("/order", {"command": ""}, "no device"),
        ("/order", {"command": "fibre impair loss 200%"}, "200%"),
        ("/order", {"command": "west supply 24"}, "no unit"),
        ("/explain", {"link": "none", "hex": "00"}, "name of a link"),
        ("/explain", {"link": "fibre", "hex": "zz"}, "in hex"),
    ]:
        status, _, answer = served.ask(path, body)
        assert (status, said in json.loads(answer)["error"]) == (400, True), answer
    assert served.ask("/order", b" " * 20_000)[0] == 413
    for path in ("/server.py", "/..%2fserver.py", "/files/..%2fsummary.json"):
        assert served.ask(path)[0] == 404
    assert served.session.history.lines == 0


def test_the_run_waits_for_its_first_viewer(panel):
    served = panel("sab-fibre", paused=False)
    assert not json.loads(served.ask("/frame")[2])["running"]
    served.ask("/layout")
    assert json.loads(served.ask("/frame")[2])["running"]


def test_mistakes_on_the_command_line_leave_files_alone(cli, tmp_path):
    with listen() as taken:
        outcome = cli("panel", "demo", "--port", taken.getsockname()[1], "--out", "kept")
    assert (outcome.status, "port is taken" in outcome.err) == (2, True)
    for mistake in (["demo", "--speed", "nan"], ["demo", "--impair", "los"], ["dem"]):
        assert cli("panel", *mistake, "--out", "kept").status == 2
    assert not (tmp_path / "kept").exists()


@pytest.mark.slow
def test_the_command_prints_its_address_and_leaves_whole_files(tmp_path):
    command = [*warm.railnet(), "panel", "demo", "--seed", "7", "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            url = process.stdout.readline().decode().strip()
            order = Request(
                f"{url}order", b'{"step": "tick"}', {"Content-Type": "application/json"}
            )
            urlopen(order, timeout=20).close()
        finally:
            process.send_signal(signal.SIGINT)
        assert b"Traceback" not in process.communicate(timeout=20)[1]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (process.returncode, summary["seed"], summary["interrupted"]) == (0, 7, True)
    assert summary["duration_ns"] > 0
