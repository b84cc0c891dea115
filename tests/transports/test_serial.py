import asyncio

import pytest
from lines import Cable

from railnet.errors import RailnetError
from railnet.transports import parse_url
from railnet.transports.serial_port import PortSettings


@pytest.fixture
def cable(tmp_path):
    with Cable(tmp_path / "tty") as made:
        yield made


@pytest.mark.parametrize(
    ("text", "shown", "settings"),
    [
        ("serial://com3", "serial://COM3", ("COM3", 9600, 8, "N", 1, False)),
        (
            "serial:///dev/ttyUSB0?baudrate=1200&parity=Even&bits=7&stopbits=2&flow=rtscts",
            "serial:///dev/ttyUSB0?baud=1200&parity=Even&bits=7&stop=2&flow=rtscts",
            ("/dev/ttyUSB0", 1200, 7, "E", 2, True),
        ),
        (
            "serial://./ttyA?parity=O",
            "serial://./ttyA?parity=O",
            ("./ttyA", 9600, 8, "O", 1, False),
        ),
    ],
)
def test_urls(text, shown, settings):
    url = parse_url(text)
    assert str(url) == shown and parse_url(shown) == url and not url.is_loopback
    assert PortSettings.of(url) == PortSettings(*settings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("serial://", "write it like"),
        ("serial://dev/ttyUSB0", "write it like"),
        ("serial://COM3:9600", "write it like"),
        ("serial://COM3?baud=fast", "baud is a whole number"),
        ("serial://COM3?parity=evn", "did you mean 'even'"),
        ("serial://COM3?stop=3", "stop cannot be '3'"),
        ("serial://COM3?boud=300", "did you mean 'baud'"),
    ],
)
def test_bad_urls(text, message):
    with pytest.raises(RailnetError, match=message):
        parse_url(text)


async def test_every_byte_value_passes_at_the_settings_given(cable, end, until, tidy):
    import termios

    async with end(f"serial://{cable.path}?baud=19200&stop=2") as port:
        _, _, control, _, speed, *_ = termios.tcgetattr(cable.near)
        assert speed == termios.B19200 and control & termios.CSTOPB and port.url.is_loopback
        port.send(bytes(range(256)))
        await port.drain()
        assert cable.read(256) == bytes(range(256))
        cable.write(bytes(range(256)))
        await until(lambda: b"".join(port.heard) == bytes(range(256)))


async def test_an_unplugged_port_is_said_and_opened_again(cable, end, until, tidy):
    async with end(cable.url) as port:
        cable.unplug()
        await until(lambda: not port.up)
        port.send(b"lost")
        await asyncio.sleep(0.06)
        cable.plug_in()
        await until(lambda: port.up)
        cable.write(b"back")
        await until(lambda: b"".join(port.heard) == b"back")
    assert port.dropped == 1 and "unplugged" in port.states[1][1]


async def test_ports_that_cannot_be_opened(cable, end, tmp_path):
    (tmp_path / "file").touch()
    async with end(cable.url):
        for url, message in (
            (cable.url, "another program is using the port"),
            (f"serial://{tmp_path}/absent", "there is no such port"),
            (f"serial://{tmp_path}/file", "it is not a serial port"),
        ):
            with pytest.raises(RailnetError, match=message):
                await end(url).open()
