import asyncio
import contextlib
import logging
import socket
import ssl
import subprocess
import traceback
from itertools import pairwise
from pathlib import Path

import aiomqtt
import pytest
import trustme

from railnet.errors import RailnetError
from railnet.transports import (
    EmbeddedBroker,
    base,
    create_transport,
    format_peer,
    mqtt_connection,
    parse_url,
)

pytestmark = pytest.mark.usefixtures("tidy")

SECRET = "hunter2/@?"
CONNACK = bytes.fromhex("20 02 00 00")


@pytest.fixture(params=["embedded", "mosquitto"])
async def url(request, tidy):
    if request.param == "mosquitto":
        yield request.getfixturevalue("mosquitto")().url("line/1")
    else:
        async with EmbeddedBroker() as broker:
            yield f"{broker.url}/line/1"


@contextlib.asynccontextmanager
async def scripted_broker(*answers, hang_up=False, host="127.0.0.1"):
    """Give one answer to each packet; yields the URL and the times of the connections."""
    times = []

    async def serve(reader, writer):
        times.append(asyncio.get_running_loop().time())
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            for answer in answers:
                await reader.read(1000)
                writer.write(answer)
            if not hang_up:
                await reader.read()

    async with await asyncio.start_server(serve, host, 0) as server:
        yield f"mqtt://{format_peer(server.sockets[0].getsockname())}/t", times


def ups(transport):
    return [up for up, _ in transport.states]


async def refusal(transport):
    with pytest.raises(RailnetError) as caught:
        await transport.open()
    assert not transport.up and transport.states == []
    assert "hunter" not in "".join(traceback.format_exception(caught.value, limit=0))
    return str(caught.value)


async def test_both_ways(url, end, until):
    payloads = [b"\x00\xff", b"", bytes(200_000), b"last"]
    async with end(url, listen=True) as server, end(url) as client:
        assert (client.send_topic, client.receive_topic) == ("line/1", "line/1/reply")
        assert (server.send_topic, server.receive_topic) == ("line/1/reply", "line/1")
        sock = client._connection._client.socket()
        assert sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        assert (client.local, client.remote) == (sock.getsockname(), ("127.0.0.1", client.url.port))
        for payload in payloads:
            client.send(payload)
        await until(lambda: b"last" in server.heard)
        server.send(b"answer", server.peers[0])
        await until(lambda: client.heard)
    assert server.heard == payloads and {type(payload) for payload in server.heard} == {bytes}
    assert client.heard == [b"answer"] and client.peers == [client.remote]
    assert ups(client) == [True] and not client.up


async def test_closing_right_after_a_burst_loses_nothing(url, end, until, monkeypatch):
    for module in (base, mqtt_connection):  # A busy machine needs more than the usual second.
        monkeypatch.setattr(module, "CLOSING_SECONDS", 30)
    burst = [n.to_bytes(2) for n in range(500)]
    async with end(url, listen=True) as server:
        async with end(url) as client:
            for payload in burst:
                client.send(payload)
        await until(lambda: len(server.heard) == len(burst))
    assert server.heard == burst and client.dropped == 0


async def test_another_client_sees_plain_messages_on_the_named_topics(url, end, until):
    async with aiomqtt.Client("127.0.0.1", parse_url(url).port) as other:
        await other.subscribe("line/1", qos=1)
        async with end(f"{url}?reply=back") as client:
            client.send(b"out")
            message = await anext(other.messages)
            await other.publish("line/1/reply", b"not for us")
            await other.publish("back", b"in")
            await until(lambda: client.heard)
    assert (message.payload, message.retain, client.heard) == (b"out", False, [b"in"])


async def test_a_retained_telegram_is_never_handed_on(url, end, until):
    async with aiomqtt.Client("127.0.0.1", parse_url(url).port) as other:
        await other.subscribe("line/1")
        await other.publish("line/1", b"stale consent", retain=True)
        await anext(other.messages)
        async with end(url, listen=True) as server:
            await other.publish("line/1", b"fresh")
            await until(lambda: server.heard)
    assert server.heard == [b"fresh"] and server.retained >= 1


async def test_callback_error_is_not_a_disconnection(url, end):
    def fail(*_):
        raise aiomqtt.MqttError("from the callback")

    states = []
    server = create_transport(
        url, listen=True, on_receive=fail, on_state=lambda up, _: states.append(up)
    )
    with pytest.raises(aiomqtt.MqttError, match="from the callback"):
        async with server, end(url) as client:
            client.send(b"x")
            await asyncio.Event().wait()
    assert states == [True]


async def test_state_callback_error_is_raised(url):
    with pytest.raises(ZeroDivisionError):
        async with create_transport(url, listen=True, on_receive=print, on_state=lambda *_: 1 / 0):
            await asyncio.Event().wait()


@pytest.mark.parametrize("settings", [{}, {"password": SECRET, "tls": True}], ids=["plain", "tls"])
async def test_killed_and_restarted(mosquitto, end, until, settings):
    broker = mosquitto(**settings)
    async with end(broker.url("t"), listen=True) as server, end(broker.url("t")) as client:
        for _ in range(2):
            server.heard.clear()
            client.heard.clear()
            broker.kill()
            client.send(b"as it dies")
            await until(lambda: not client.up and not server.up)
            dropped = client.dropped
            client.send(b"while down")
            await client.drain()
            assert client.dropped == dropped + 1
            await asyncio.sleep(0.06)  # long enough for an attempt that is refused
            broker.start()
            await until(lambda: client.up and server.up)
            client.send(b"out")
            server.send(b"back")
            await until(lambda: server.heard and client.heard)
            assert (server.heard, client.heard) == ([b"out"], [b"back"])
    assert ups(client) == ups(server) == [True, False, True, False, True]
    assert client.states[1][1] == "the connection to the broker was lost"


async def test_a_frozen_broker_is_given_up_and_the_backlog_with_it(
    mosquitto, end, until, monkeypatch
):
    monkeypatch.setattr(mqtt_connection, "MAX_WAITING", 300)
    broker = mosquitto()
    async with end(broker.url("t", keepalive="1s")) as client:
        broker.freeze()
        for _ in range(301):
            client.send(bytes(100_000))
        assert client.dropped == 1
        await client.drain()
        assert client.states[1:] == [(False, "the broker stopped answering")]
        assert client.dropped > 100
        broker.thaw()
        await until(lambda: client.up)


async def test_drain_waits_for_a_slow_broker(mosquitto, end, until):
    broker = mosquitto()
    async with end(broker.url("t")) as client:
        broker.freeze()
        for _ in range(200):
            client.send(bytes(100_000))
        draining = asyncio.create_task(client.drain())
        await asyncio.sleep(0.05)
        assert not draining.done()
        broker.thaw()
        await until(draining.done)
        assert client.up and client.dropped == 0


async def test_closing_does_not_hang_on_a_frozen_broker(mosquitto, end, monkeypatch):
    monkeypatch.setattr(mqtt_connection, "CLOSING_SECONDS", 0.05)
    broker = mosquitto()
    async with (
        asyncio.timeout(20),
        end(broker.url("t", timeout="1min", keepalive="1min")) as client,
    ):
        broker.freeze()
    assert client._connection._client.socket() is None


async def test_password(mosquitto, end, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    broker = mosquitto(password=SECRET)
    address = f"127.0.0.1:{broker.port}/t"
    for login in ("", "tester@", "tester:hunter3@"):
        assert "check the user name and password" in await refusal(end(f"mqtt://{login}{address}"))
    monkeypatch.setenv("RAILNET_MQTT_PASSWORD", SECRET)
    async with end(f"mqtt://tester@{address}") as client:
        assert client.up
    monkeypatch.setenv("RAILNET_MQTT_PASSWORD", "hunter4")
    async with end(broker.url("t")) as client:
        assert client.up
    assert "CONNECT" in caplog.text
    assert "hunter" not in f"{caplog.text} {client.states} {vars(client)}"


async def test_a_ca_as_windows_saves_it(mosquitto, end, tmp_path):
    broker = mosquitto(password=SECRET, tls=True)
    pem = Path(parse_url(broker.url("t")).options["ca"]).read_text()
    for data in (ssl.PEM_cert_to_DER_cert(pem), pem.replace("\n", "\r\n").encode("utf-16")):
        (tmp_path / "ca.cer").write_bytes(data)
        async with end(broker.url("t", ca=tmp_path / "ca.cer")) as client:
            assert client.up
    (tmp_path / "ca.cer").write_bytes(b"")
    assert "not a PEM" in await refusal(end(broker.url("t", ca=tmp_path / "ca.cer")))


async def test_tls_refusals(mosquitto, end, tmp_path):
    broker = mosquitto(password=SECRET, tls=True)
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    (tmp_path / "junk").write_text("junk")
    for url, message in [
        (broker.url("t", ca=tmp_path / "other.pem"), "the CA that was given did not sign it"),
        (broker.url("t").partition("?")[0], "name its CA with ?ca=FILE"),
        (broker.url("t").replace("127.0.0.1", "localhost"), "mismatch"),
        (broker.url("t", ca=tmp_path / "absent"), "cannot read the ca file"),
        (broker.url("t", ca=tmp_path / "junk"), "not a PEM certificate"),
        (broker.url("t", cert=tmp_path / "junk"), "its unencrypted key"),
        (f"mqtt://127.0.0.1:{broker.port}/t", "does it need mqtts://"),
        (f"mqtts://127.0.0.1:{mosquitto().port}/t", "speak TLS on this port"),
    ]:
        assert message in await refusal(end(url))


async def test_a_bench_ca_with_no_key_usage(mosquitto, end, program, monkeypatch):
    broker = mosquitto(tls=True)
    broker.kill()
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    for words in (
        f"-subj /CN=bench -keyout ca.key -out ca.pem {key}",
        f"-subj /CN=broker -keyout broker.key -out broker.pem -CA ca.pem -CAkey ca.key {key} "
        "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ):
        command = [program("openssl"), "req", "-x509", *words.split()]
        subprocess.run(command, cwd=broker.folder, check=True, capture_output=True)
    broker.start()

    def as_in_python_3_13(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    async with end(broker.url("t")) as client:
        assert client.up
    monkeypatch.setenv("SSL_CERT_FILE", broker.tls_files["ca"])
    assert "key usage" in await refusal(end(broker.url("t").partition("?")[0]))


async def test_client_id(mosquitto, end, until):
    broker = mosquitto()
    url = broker.url("t", client_id="bench")
    for _ in range(2):
        async with end(url, listen=True) as server, end(url) as client:
            client.send(b"x")
            await until(lambda: server.heard)
        assert ups(server) == ups(client) == [True]
    log = broker.log.read_text()
    assert (log.count(" as bench "), log.count(" as bench-2 ")) == (2, 2)


async def test_client_certificate(mosquitto, end):
    broker = mosquitto(client_certificate=True)
    async with end(broker.url("t")) as client:
        assert client.up
    assert "does it need ?cert=FILE" in await refusal(end(broker.url("t").partition("&")[0]))


async def test_no_broker(end):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"mqtt://me:hunter2@127.0.0.1:{unused.getsockname()[1]}/t"
        assert await refusal(end(url)) == (
            f"cannot connect to {url.replace('hunter2', '***')}: "
            "connection refused; is the broker running?"
        )
    assert "host name is not known" in await refusal(end("mqtt://a..b/t"))


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts"])
async def test_silent_broker(end, scheme):
    async with scripted_broker() as (url, _):
        transport = end(f"{url.replace('mqtt', scheme)}?timeout=100ms&keepalive=1s")
        assert "no answer within 100ms" in await refusal(transport)


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ([bytes.fromhex("20 02 00 03")], "refused the connection (server unavailable)"),
        ([CONNACK, bytes.fromhex("90 03 00 01 80")], "refused a subscription to 't/reply'"),
        ([CONNACK, b""], "was lost"),
        ([CONNACK, bytes.fromhex("30 01 00")], "was lost"),
    ],
)
async def test_not_up_until_subscribed(end, answers, message):
    async with scripted_broker(*answers, hang_up=True) as (url, _):
        assert message in await refusal(end(url))


async def test_ipv6_and_a_telegram_on_the_heels_of_the_subscription(end, until, ipv6, monkeypatch):
    monkeypatch.setattr(mqtt_connection, "CLOSING_SECONDS", 0.01)
    suback_and_publish = bytes.fromhex("90 03 00 01 00  30 04 00 01 74 2a")
    async with (
        scripted_broker(CONNACK, suback_and_publish, host="::1") as (url, _),
        end(url, listen=True) as server,
    ):
        await until(lambda: server.heard)
    assert (server.heard, server.local[0], server.remote[0]) == ([b"*"], "::1", "::1")


async def test_backs_off_from_a_broker_that_keeps_hanging_up(end, until):
    suback = bytes.fromhex("90 03 00 01 00")
    async with scripted_broker(CONNACK, suback, hang_up=True) as (url, times), end(url):
        await until(lambda: len(times) >= 5)
    gaps = [later - earlier for earlier, later in pairwise(times)]
    assert all(gap >= least for gap, least in zip(gaps, (0.04, 0.09, 0.19, 0.39), strict=False))


@pytest.mark.parametrize("turns", [1, 50])
async def test_cancelled_while_connecting_leaves_no_socket(end, until, turns):
    async with scripted_broker() as (url, _):
        client = end(url)
        opening = asyncio.create_task(client.open())
        for _ in range(turns):
            await asyncio.sleep(0)
        opening.cancel()
        await asyncio.wait([opening])
        await asyncio.sleep(0.05)
        await until(lambda: client._connection._client.socket() is None)
    assert opening.cancelled()
