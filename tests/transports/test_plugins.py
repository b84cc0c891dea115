import re
import sys
from pathlib import Path

import pytest

from railnet.errors import RailnetError
from railnet.transports import create_transport, parse_url

MANUAL = Path(__file__).parents[2] / "docs" / "transports.md"
USAGE, PLUGIN = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The manual's plug-in, and some faulty entries, as pip would leave them."""
    (tmp_path / "railnet_echo.py").write_text(PLUGIN)
    info = tmp_path / "railnet_echo-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: railnet-echo\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[railnet.transports]\n"
        "echo = railnet_echo:Echo\n"
        "udp = railnet_echo:Echo\n"
        "serial = railnet_echo:Echo\n"
        "broken = railnet_echo:Absent\n"
        "wrong = pathlib:Path\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("railnet_echo", None)


def test_the_manuals_example(capsys):
    exec(USAGE, {})
    assert capsys.readouterr().out == "172b\n"


async def test_a_plugin_is_found_by_its_scheme(installed, end):
    async with end("echo://?times=2") as echo:
        echo.send(b"x")
    assert echo.heard == [b"x", b"x"] and echo.states == [(True, "ready")]


async def test_a_plugin_for_tcp_or_serial_goes_before_the_built_in_one(installed, end):
    async with end("serial:///dev/ttyS9?times=2") as echo:
        echo.send(b"x")
    assert echo.heard == [b"x", b"x"] and echo.url.host == "127.0.0.1"


async def test_a_callback_error_in_the_owners_own_task(installed, tidy):
    with pytest.raises(ZeroDivisionError):
        async with create_transport("echo://", listen=False, on_receive=lambda *_: 1 / 0) as echo:
            echo.send(b"x")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ecoh://", "did you mean 'echo'"),
        ("echo://?tmies=2", "did you mean 'times'"),
        ("udp://:1?times=2", "unknown option 'times'"),
        ("broken://", r"broken:// \(railnet_echo:Absent\) does not load"),
        ("wrong://", "not a subclass"),
    ],
)
def test_mistakes(installed, text, message):
    with pytest.raises(RailnetError, match=message):
        parse_url(text)
