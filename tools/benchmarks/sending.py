"""Sending on loopback, beside socat and tcpreplay."""

import os
import signal
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path

from benchmarks.measure import RAILNET, Missing, Row, Setting, program, timed

LOOPBACK = "127.0.0.1"
_PAYLOAD = bytes(27)
_SENDER = """
import socket, sys, time
descriptor, port, rate, count = map(int, sys.argv[1:])
out = socket.socket(fileno=descriptor)
out.connect(("127.0.0.1", port))
start = time.perf_counter()
for sent in range(0, count, 20):
    time.sleep(max(start + sent / rate - time.perf_counter(), 0))
    for _ in range(20):
        out.send(bytes(27))
"""


def _bound() -> socket.socket:
    port = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 << 20)
    port.bind((LOOPBACK, 0))
    return port


def _url(port: socket.socket) -> str:
    return f"udp://{LOOPBACK}:{port.getsockname()[1]}"


@contextmanager
def _running(command: list[str | Path]) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        try:
            time.sleep(1.5)
            yield child
        finally:
            child.send_signal(signal.SIGINT)


def _carried(
    out: socket.socket, front: int, sink: socket.socket, rate: int, count: int
) -> tuple[int, float]:
    """How many arrived, and how many a second."""
    sender = [sys.executable, "-c", _SENDER, *map(str, (out.fileno(), front, rate, count))]
    arrived, first, last = 0, 0.0, 1.0
    sink.settimeout(0.5)
    with subprocess.Popen(sender, pass_fds=[out.fileno()]), suppress(TimeoutError):
        while arrived < count:
            sink.recv(100)
            arrived, last = arrived + 1, time.perf_counter()
            first = first or last
    return arrived, arrived / (last - first)


def _crossing(out: socket.socket, front: int, sink: socket.socket) -> float:
    """The median time of one datagram, in microseconds."""
    times = []
    for _ in range(1000):
        time.sleep(0.001)
        start = time.perf_counter()
        out.sendto(_PAYLOAD, (LOOPBACK, front))
        sink.recv(100)
        times.append(time.perf_counter() - start)
    return statistics.median(times) * 1e6


def proxy(setting: Setting) -> Iterator[Row]:
    socat, results = program("socat"), {"railnet": [], "socat": []}
    for name in [*results] * setting.repeats:
        with _bound() as sink, _bound() as out:
            with _bound() as free:
                url, front, back = _url(free), free.getsockname()[1], sink.getsockname()[1]
            command = [*RAILNET, "proxy", "--listen", url, "--to", _url(sink), "--quiet"]
            if name == "socat":
                near = f"UDP4-LISTEN:{front},bind={LOOPBACK},reuseaddr,rcvbuf={8 << 20}"
                command = [socat, near, f"UDP4:{LOOPBACK}:{back}"]
            with _running(command):
                sink.settimeout(2)
                delay = _crossing(out, front, sink) - _crossing(out, back, sink)
                lost = 100_000 - _carried(out, front, sink, 20_000, 100_000)[0]
                rate = _carried(out, front, sink, 10**9, 400_000)[1]
        results[name].append((rate, delay, lost))
    ours, peer = (
        [statistics.median(x) for x in zip(*each, strict=True)] for each in results.values()
    )
    lost = max(each[2] for each in results["railnet"])
    work, share = "`proxy`, no impairment", ours[0] / peer[0]
    rates = f"{ours[0]:,.0f}/s", f"socat {peer[0]:,.0f}/s"
    yield Row(f"{work}, flooded", *rates, f"{share:.2f} of its rate", "0.5", share >= 0.5)
    yield Row(f"{work}, 20,000/s for 5 s", f"{lost} lost", "", "", "none lost", not lost)
    yield Row(f"{work}, added delay", f"{ours[1]:.0f} µs", f"socat {peer[1]:.0f} µs", "", "", None)


def _timing(setting: Setting, port: int, command: list[str | Path], count: int) -> list[float]:
    """In microseconds: the median error of a gap and of a place on the grid, and the drift."""
    from railnet.capture import open_capture

    path = setting.folder / "heard.pcap"
    tcpdump = [program("tcpdump"), "-i", "lo", "-U", "--nano", "-Z", "root", "-w", path]
    with _running([*tcpdump, f"udp dst port {port}"]):
        timed(command)
        time.sleep(1.2)
    times = [datagram.time_ns or 0 for datagram in open_capture(path)]
    assert len(times) == count, f"{len(times)} of {count} were seen"
    offsets = [(at - times[0] - index * 20_000_000) / 1000 for index, at in enumerate(times)]
    start, end = statistics.median(offsets[:50]), statistics.median(offsets[-50:])
    gaps = statistics.median(abs(later - earlier) for earlier, later in pairwise(offsets))
    return [gaps, statistics.median(abs(offset - start) for offset in offsets), abs(end - start)]


def replay(setting: Setting) -> Iterator[Row]:
    """tcpdump times both on the loopback interface, where tcpreplay writes raw frames."""
    from railnet.capture import CaptureWriter, Flow

    tcpreplay, count, path = program("tcpreplay"), 750, setting.folder / "cycle.pcap"
    if os.geteuid():
        raise Missing("root, for tcpreplay and tcpdump")
    with _bound() as sink:
        port = sink.getsockname()[1]
        with CaptureWriter(path) as writer:
            for index in range(count):
                flow = Flow((LOOPBACK, port), (LOOPBACK, port))
                writer.write(10**18 + index * 20_000_000, flow, _PAYLOAD)
        commands = [*RAILNET, "replay", path, "--to", _url(sink)], [tcpreplay, "-i", "lo", path]
        rounds = [
            [value for command in commands for value in _timing(setting, port, command, count)]
            for _ in range(setting.repeats)
        ]
    found = list(map(statistics.median, zip(*rounds, strict=True)))
    measures = "median error of a gap", "median error from the grid", "drift in 15 s"
    for measure, ours, peer in zip(measures, found[:3], found[3:], strict=True):
        target, most = "twice its, and 200 µs", min(2 * peer, 200)
        if measure.startswith("drift"):
            target, most = "none (100 µs)", 100
        figures = f"{ours:,.0f} µs", f"tcpreplay {peer:,.0f} µs"
        yield Row(f"`replay` at a 20 ms cycle, {measure}", *figures, "", target, ours <= most)
