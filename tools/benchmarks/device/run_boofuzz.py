"""Fuzz the benchmark device with boofuzz, and print as JSON which of its bugs were triggered.

boofuzz gets every request, right lengths, CRCs and sequence numbers, the session graph, and the
route number from the reply. It first tries all single mutations. The paths of the graph then share
the remaining time for combined mutations, which would otherwise never leave the first path.
boofuzz has no seed of its own, so the seed orders the paths and adds random values to each number.
"""

import argparse
import binascii
import contextlib
import functools
import json
import random
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import boofuzz as b

REPLY_TIMEOUT = 0.005
PROBES = 40  # unanswered in a row, before the device counts as hung
ROUTE_SET, NO_RESOURCES = b"\x83", b"\x08"
PATHS = [
    "connect",
    "connect disconnect",
    "connect read_status",
    "connect read_events",
    "connect operation",
    "connect operation move_points",
    "connect operation set_signal",
    "connect operation set_route",
    "connect operation set_route release_route",
    "connect maintenance",
    "connect maintenance move_points",
    "connect maintenance set_current_limits",
]


class TimeUp(BaseException):
    """End a boofuzz loop, which has no time limit and catches ordinary exceptions."""


def crc(data: bytes) -> bytes:
    return binascii.crc_hqx(data, 0xFFFF).to_bytes(2)


def requests(rng: random.Random) -> dict[str, b.Request]:
    def number(name: str, bits: int, default: Any, low: int = 0, high: int = 0) -> b.BitField:
        """boofuzz's own values, the limits in the interface table, and some values between."""
        high = high or 2**bits - 1
        values = {low, high, max(low - 1, 0), min(high + 1, 2**bits - 1)}
        values.update(rng.randint(low, high) for _ in range(16))
        return b.BitField(name, default, width=bits, endian=">", fuzz_values=sorted(values))

    def request(name: str, kind: int, *body: b.Fuzzable) -> b.Request:
        # All requests share the frame, and each ignored telegram costs a time-out: fuzz it once.
        fuzz = name == "read_status"
        sequence = b.ProtocolSessionReference("sequence", 0)
        frame = [
            b.Word("head", 0x5743, endian=">", fuzzable=fuzz),
            b.Size("length", block_name="frame", length=1, offset=2, fuzzable=fuzz),
            b.Byte("source", 1, fuzzable=fuzz),
            b.Byte("destination", 33, fuzzable=fuzz),
            b.Word("sequence", sequence, endian=">", fuzzable=fuzz),
            b.Byte("kind", kind, fuzzable=fuzz),
        ]
        check = b.Checksum("crc", block_name="frame", algorithm=crc, length=2, fuzzable=fuzz)
        return b.Request(name, children=[b.Block("frame", children=[*frame, *body]), check])

    made = [
        request(
            "connect",
            0x01,
            number("version", 8, 1, 1, 2),
            b.Size("size", block_name="operator", length=1),
            b.String("operator", "IXL", max_len=240),
        ),
        request("disconnect", 0x02, number("reason", 8, 0, 0, 2)),
        request("operation", 0x03, number("mode", 8, 2, 1, 3)),
        request("maintenance", 0x03, number("mode", 8, 3, 1, 3)),
        request("read_status", 0x04),
        request("read_events", 0x05, number("code", 16, 0), number("limit", 8, 4, 1, 16)),
        request("move_points", 0x10, number("points", 8, 0, 0, 7), number("to", 8, 0, 0, 1)),
        request("set_signal", 0x11, number("signal", 8, 0, 0, 7), number("aspect", 8, 0, 0, 2)),
        request(
            "set_route",
            0x12,
            number("first", 16, 110, 1, 999),
            number("last", 16, 240, 1, 999),
            number("points", 8, 0, 0, 7),
        ),
        request("release_route", 0x13, number("route", 32, b.ProtocolSessionReference("route", 0))),
        request(
            "set_current_limits",
            0x20,
            number("low", 16, 800, 100, 9000),
            number("high", 16, 4500, 100, 9000),
        ),
    ]
    for each in made:  # boofuzz would count them anew for every case, in a third of its time
        each.get_num_mutations = functools.cache(each.get_num_mutations)
    return {each.name: each for each in made}


class MatchedConnection(b.UDPSocketConnection):
    """A UDP connection that counts telegrams and skips late replies to earlier ones."""

    telegrams = 0

    def send(self, data: bytes) -> int:
        self.telegrams += 1
        self.sequence = data[5:7]
        return super().send(data)

    def recv(self, max_bytes: int) -> bytes:
        while (reply := super().recv(max_bytes)) and reply[5:7] != self.sequence:
            pass
        return reply


class DeviceMonitor(b.BaseMonitor):
    """Run the device, number the requests, and restart the device when it stops serving."""

    def __init__(self, command: list[str]) -> None:
        self.command = command
        self.connection = MatchedConnection(
            "127.0.0.1", 0, recv_timeout=REPLY_TIMEOUT, bind=("127.0.0.1", 0)
        )
        self.sequence = self.cases = self.restarts = 0
        self.deadline = 0.0
        self.start()

    def start(self) -> None:
        self.process = subprocess.Popen(self.command, stdout=subprocess.PIPE, text=True)
        line = self.process.stdout.readline()
        if not line:
            raise SystemExit(2)  # the device has said why
        self.connection.port = int(line.rpartition(":")[2])

    def stop(self) -> None:
        self.process.kill()
        self.process.communicate()

    def restart(self, **_: Any) -> None:
        self.restarts += 1
        self.stop()
        self.start()

    def pre_send(self, **_: Any) -> None:
        if time.monotonic() >= self.deadline:
            raise TimeUp
        self.cases += 1

    def fill_in(self, *_: Any, session: b.Session, test_case_context: Any, **__: Any) -> None:
        self.sequence = (self.sequence + 1) % 2**16
        reply = session.last_recv or b""
        route = int.from_bytes(reply[10:14]) if reply[7:8] == ROUTE_SET else 0
        test_case_context.session_variables.update(sequence=self.sequence, route=route)

    def post_send(self, session: b.Session, **_: Any) -> bool:
        reply = session.last_recv
        for _probe in range(PROBES):
            if reply or self.process.poll() is not None:
                break
            self.sequence = (self.sequence + 1) % 2**16
            read_status = b"WC\x0a\x01\x21" + self.sequence.to_bytes(2) + b"\x04"
            self.connection.send(read_status + crc(read_status))
            reply = self.connection.recv(256)
        return bool(reply) and reply[8:9] != NO_RESOURCES


def fuzz(device: DeviceMonitor, duration: float, seed: int) -> None:
    rng = random.Random(seed)
    session = b.Session(
        target=b.Target(device.connection, monitors=[device]),
        web_port=None,
        fuzz_loggers=[],
        db_filename=":memory:",
        fuzz_db_keep_only_n_pass_cases=1,
        receive_data_after_fuzz=True,
        reuse_target_connection=True,
        crash_threshold_request=10**9,  # give up on a field that crashes, never on its request
    )
    session.on_failure += device.restart  # a monitor's own restart is followed by a 3 s sleep
    nodes = requests(rng)
    paths = [path.split() for path in rng.sample(PATHS, len(PATHS))]
    for path in sorted(paths, key=len):
        before = nodes[path[-2]] if len(path) > 1 else session.root
        session.connect(before, nodes[path[-1]], callback=device.fill_in)

    end = device.deadline = time.monotonic() + duration
    with contextlib.suppress(TimeUp):
        session.fuzz(max_depth=1)
    for done, path in enumerate(paths):
        now = time.monotonic()
        device.deadline = now + (end - now) / (len(paths) - done)
        with contextlib.suppress(TimeUp):
            session.fuzz(name="->".join(path))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=60, help="in seconds (default: 60)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--bugs", default="all", help="all, none, or numbers such as 1,5")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        program, log = f"{folder}/device", Path(folder, "bugs.log")
        source = Path(__file__).with_name("device.c")
        subprocess.run(["cc", "-O2", "-o", program, source], check=True)
        device = DeviceMonitor([program, "0", "--bugs", options.bugs, "--log", str(log)])
        try:
            fuzz(device, options.duration, options.seed)
        finally:
            device.stop()
        result = {
            "triggered": sorted({int(bug) for bug in log.read_text().split()}),
            "cases": device.cases,
            "telegrams": device.connection.telegrams,
            "restarts": device.restarts,
        }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
