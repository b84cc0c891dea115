"""A real broker and real clients, recorded by tcpdump and read from its pipe."""

import socket
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager
from itertools import islice

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5, MQTTv311
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from railnet.capture import open_capture

MESSAGES = [b"\x00one", b"\x17" * 100_000, b"same", b"same"]


@contextmanager
def running(*command):
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def connected(port, protocol):
    client = Client(CallbackAPIVersion.VERSION2, protocol=protocol)
    for _ in range(200):
        try:
            client.connect("127.0.0.1", port)
            break
        except ConnectionRefusedError:
            time.sleep(0.05)
    client.loop_start()
    try:
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


@pytest.mark.parametrize("device", ["lo", "any"])
def test_mosquitto_traffic_on_any_port(program, device):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with ExitStack() as stack:
        stack.enter_context(running(program("mosquitto"), "-p", str(port)))
        options = (
            f"-i {device} -B 32768 -U --immediate-mode -w - host 127.0.0.1 and tcp port {port}"
        )
        tcpdump = stack.enter_context(running(program("tcpdump"), *options.split()))
        if not any(b"listening on" in line for line in tcpdump.stderr):
            pytest.skip(f"tcpdump may not record on {device} here")
        subscriber = stack.enter_context(connected(port, MQTTv311))
        subscribed = threading.Event()
        subscriber.on_subscribe = lambda *_: subscribed.set()
        subscriber.subscribe("rail/#", qos=2)
        assert subscribed.wait(30)
        publisher = stack.enter_context(connected(port, MQTTv5))
        alias = Properties(PacketTypes.PUBLISH)
        alias.TopicAlias = 1
        for step, message in enumerate(MESSAGES):
            topic = "" if step else "rail/a"
            publisher.publish(topic, message, step % 3, properties=alias).wait_for_publish(30)
        reader = open_capture(tcpdump.stdout)
        datagrams = list(islice(reader, 2 * len(MESSAGES)))
    assert [d.payload for d in datagrams if not d.copy] == MESSAGES
    assert [d.payload for d in datagrams if d.relayed] == MESSAGES
    assert {d.topic for d in datagrams} == {"rail/a"} and not reader.warnings
