import dataclasses
import pickle
import traceback

import pytest
from hypothesis import given
from hypothesis import strategies as st

from railnet.errors import RailnetError
from railnet.transports import Credentials, Url, create_transport, parse_url

SECRET = "hunter2"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("udp://:5000", Url("udp", "127.0.0.1", 5000)),
        (" UDP://LocalHost:0/\r\n", Url("udp", "localhost", 0)),
        ("udp://[::1]:7?Bind=[::1]:8", Url("udp", "::1", 7, options={"bind": "[::1]:8"})),
        ("udp://[fe80::1%25eth0]:7", Url("udp", "fe80::1%eth0", 7)),
        ("mqtt://broker", Url("mqtt", "broker", 1883)),
        ("mqtt://broker/Line/a%20b%40", Url("mqtt", "broker", 1883, "Line/a b@")),
        ("mqtts://b/t?ca=a+b.pem", Url("mqtts", "b", 8883, "t", {"ca": "a+b.pem"})),
        ("mqtt://me@b:1/t", Url("mqtt", "b", 1, "t", credentials=Credentials("me"))),
    ],
)
def test_reads(text, expected):
    assert parse_url(text) == expected
    assert parse_url(str(expected)) == expected


def test_password_is_kept_but_never_shown():
    url = parse_url(f"mqtt://me:{SECRET}@:#%2F@broker/t")
    assert url.credentials == Credentials("me", f"{SECRET}@:#/")
    assert str(url) == "mqtt://me:***@broker:1883/t"
    assert SECRET not in f"{url!r} {url.credentials} {vars(url)}"
    assert url.with_topic("other").credentials == url.credentials


def test_is_a_frozen_value():
    url = parse_url("mqtt://broker/t?reply=r")
    assert {url} == {pickle.loads(pickle.dumps(url))}
    with pytest.raises(dataclasses.FrozenInstanceError):
        url.port = 1


@pytest.mark.parametrize("host", ["", "localhost", "127.8.0.1", "[::1]", "[::ffff:127.0.0.1]"])
def test_loopback(host):
    assert parse_url(f"udp://{host}:1").is_loopback


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.1", "127.0.0.1.example", "bench"])
def test_not_loopback(host):
    assert not parse_url(f"udp://{host}:1").is_loopback


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("127.0.0.1:5000", "like udp://host:port"),
        ("udpp://:1", "did you mean 'udp'"),
        ("fibre://:1", "choose from mqtt, mqtts, serial, tcp, udp"),
        ("udp://host", "port is missing"),
        ("udp://5000", "needs a colon"),
        ("udp://010.0.0.1:1", "no leading zeros"),
        ("udp://:65536", "0 to 65535"),
        ("udp://::1:5000", r"\[::1\]:port"),
        ("udp://[zz]:1", "not an IPv6 address"),
        ("udp://a b:1", "neither a name"),
        ("udp://:1/topic", "no topic"),
        ("udp://:1?bnid=:2", "did you mean 'bind'"),
        ("udp://:1?bind=2", "in bind, a port needs a colon"),
        ("udp://:1?bind=:2&bind=:3", "given twice"),
        ("udp://:1?bind", "name=value"),
        ("mqtt://b:0/t", "port 0"),
        ("mqtt://b/t/#", "cannot hold #"),
        ("mqtt://b/t?reply=a/+", "cannot hold #"),
        ("mqtt://b/t?reply=t", "hear itself"),
        ("mqtt://b/t?ca=f", "need mqtts://"),
        ("mqtts://b/t?key=f", "needs cert"),
        ("mqtt://b/t?timeout=5", "in timeout, '5' has no unit"),
        ("mqtt://b/t?keepalive=0s", "more than 0s"),
        ("mqtt://b/t\x1b[2J", "control character"),
        ("mqtt://b/t%00", "control character"),
        pytest.param("mqtt://b/" + "t" * 5000, "longer than 4096", id="long"),
        (f"me:{SECRET}@b/t", "like udp://"),
        (f"me:{SECRET}@mqtt://b/t", "like udp://"),
        (f"mqqt://me:{SECRET}@b/t", "did you mean 'mqtt'"),
        (f"mqtt://me:{SECRET}/t", "0 to 65535"),
        (f"mqtt://me:{SECRET}@b:x/t", "0 to 65535"),
        (f"mqtt://me:1/{SECRET}@b/t", "%2F"),
        (f"mqtt://me:1?{SECRET}@b/t", "%3F"),
        (f"mqtt://me:{SECRET}%ff@b/t", "not UTF-8"),
        (f"mqtt://:{SECRET}@b/t", "user name"),
        (f"mqtt://b/t?password={SECRET}", "RAILNET_MQTT_PASSWORD"),
        (f"mqtt://b/t?pw={SECRET}", "unknown option 'pw'"),
        (f"mqtt://b/t/#?pw={SECRET}", "cannot hold #"),
        (f"udp://me:{SECRET}@b:1", "no topic, user or password"),
    ],
)
def test_refuses_without_showing_the_password(text, message):
    with pytest.raises(RailnetError, match=message) as caught:
        parse_url(text)
    assert SECRET not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("text", "listen", "message"),
    [
        ("udp://:0", False, "cannot send to port 0"),
        ("udp://:1?bind=:2", True, "bind is for the connecting end"),
        ("mqtt://b", False, "write mqtt://b:1883/TOPIC"),
    ],
)
def test_refuses_what_does_not_suit_the_end(text, listen, message):
    with pytest.raises(RailnetError, match=message):
        create_transport(text, listen=listen, on_receive=print)


_JUNK = st.text(":/?@#&=%[]1a. \x1bé", max_size=6)


@given(st.sampled_from(["udp", "mqtt", "mqtts"]), _JUNK, _JUNK, _JUNK)
def test_no_password_shows_whatever_is_in_it(scheme, before, after, tail):
    try:
        shown = repr(parse_url(f"{scheme}://me:{before}{SECRET}{after}@host:1/t{tail}"))
    except RailnetError as error:
        shown = str(error)
    assert SECRET not in shown
    assert shown.isprintable()
