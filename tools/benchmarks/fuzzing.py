"""The fuzzer beside boofuzz and a bare ping-pong: bugs found, and rates. All on loopback."""

import importlib.util
import json
import socket
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.measure import RAILNET, Missing, Row, Setting, medians, program

DEVICE = Path(__file__).with_name("device")
BUGS = 12
_WAYSIDE = "--codec", "wayside", "--codec-file", DEVICE / "device.yaml"
_BOOFUZZ = """
import sys
import boofuzz as b
port, cases = sys.argv[1:]
sizes = [b.Word, b.Byte, b.Word, b.Word, b.Word, b.Word, b.DWord, b.DWord, b.Word, b.Byte, b.Byte]
fields = [size(f"field{index}", 1, endian=">") for index, size in enumerate(sizes)]
code = b.Checksum("code", block_name="body", algorithm="crc32", endian=">")
session = b.Session(
    target=b.Target(b.UDPSocketConnection("127.0.0.1", int(port))),
    index_end=int(cases), web_port=None, keep_web_open=False, fuzz_loggers=[],
    db_filename=":memory:", receive_data_after_each_request=False, reuse_target_connection=True,
)
session.connect(b.Request("sab", children=[b.Block("body", children=fields), code]))
session.fuzz()
assert session.num_cases_actually_fuzzed == int(cases)
"""
_READER = """
import socket, sys
port = socket.socket(fileno=int(sys.argv[1]))
while True:
    port.recv(2048)
"""
_PING_PONG = """
import binascii, socket, sys, time
port, seconds = int(sys.argv[1]), float(sys.argv[2])
out = socket.socket(type=socket.SOCK_DGRAM)
out.connect(("127.0.0.1", port))
read_status = b"WC\\x0a\\x01\\x21\\x00\\x01\\x04"
read_status += binascii.crc_hqx(read_status, 0xFFFF).to_bytes(2)
count, start = 0, time.perf_counter()
while time.perf_counter() < start + seconds:
    for _ in range(100):
        out.send(read_status)
        out.recv(256)
    count += 100
print(count / (time.perf_counter() - start))
"""


def _needs_boofuzz() -> None:
    if importlib.util.find_spec("boofuzz") is None:
        raise Missing("boofuzz")


def _free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _built(setting: Setting) -> Path:
    if not (path := setting.folder / "device").exists():
        subprocess.run([program("cc"), "-O2", "-o", path, DEVICE / "device.c"], check=True)
    return path


def _fuzz(*arguments: Any) -> subprocess.CompletedProcess[str]:
    done = subprocess.run([*RAILNET, "fuzz", *map(str, arguments)], capture_output=True, text=True)
    if done.returncode > 1:
        sys.exit(f"fuzz {arguments} exits with {done.returncode}:\n{done.stderr}")
    return done


def _result(*arguments: Any) -> dict[str, Any]:
    return json.loads(_fuzz(*arguments, "--format", "json").stdout)


def _on_device(device: Path, options: str) -> tuple[Any, ...]:
    port = _free_port()
    return *_WAYSIDE, "--to", f"udp://127.0.0.1:{port}", "--run", f"{device} {port} {options}"


def _found_by_railnet(setting: Setting, seed: int) -> set[int]:
    """A bug counts if a reported failure strikes it when it is rerun, and fails with it alone."""
    device, out = _built(setting), setting.folder / f"bugs{seed}"
    limits = "--seed", seed, "--duration", f"{setting.seconds}s", "--out", out
    found, log = set[int](), setting.folder / f"strikes{seed}.log"
    for failure in _result(*_on_device(device, "--bugs all"), *limits)["failures"]:
        rerun = "--rerun", Path(failure["capture"]).with_suffix(".json"), "--out", out
        log.write_text("")
        _fuzz(*_on_device(device, f"--bugs all --log {log}"), *rerun)
        for bug in {int(each) for each in log.read_text().split()} - found:
            alone = _fuzz(*_on_device(device, f"--bugs {bug}"), *rerun)
            if f"FAILED: {failure['fault']['oracle']}" in alone.stdout:
                found.add(bug)
    return found


def _struck_by_boofuzz(setting: Setting, seed: int) -> set[int]:
    """A bug counts if it was struck at all, whether or not boofuzz noticed."""
    limits = "--duration", str(setting.seconds), "--seed", str(seed)
    output = subprocess.check_output([sys.executable, DEVICE / "run_boofuzz.py", *limits])
    return set(json.loads(output.splitlines()[-1])["triggered"])


def bugs(setting: Setting) -> Iterator[Row]:
    _needs_boofuzz()
    _built(setting)
    seeds = range(1, setting.seeds + 1)
    with ThreadPoolExecutor(setting.jobs) as pool:
        ours = list(pool.map(partial(_found_by_railnet, setting), seeds))
        theirs = list(pool.map(partial(_struck_by_boofuzz, setting), seeds))
    for seed, one, other in zip(seeds, ours, theirs, strict=True):
        missed = (sorted(set(range(1, BUGS + 1)) - each) for each in (one, other))
        print("seed {}: railnet misses {}, boofuzz {}".format(seed, *missed), file=sys.stderr)
    counts = [[len(each) for each in runs] for runs in (ours, theirs)]
    yield Row(
        f"`fuzz`, bugs found of {BUGS} in {setting.seconds:g} s, for each seed",
        ", ".join(map(str, counts[0])),
        f"boofuzz {', '.join(map(str, counts[1]))}",
        f"median {median(counts[0]):g} against {median(counts[1]):g}",
        "all but one",
        min(counts[0]) >= BUGS - 1,
    )


def healthy(setting: Setting) -> Iterator[Row]:
    device, verdicts = _built(setting), []
    for index, line in enumerate(("", "--delay 0-30", "--loss 10", "--delay 0-30 --loss 10")):
        limits = "--duration", f"{setting.seconds / 6}s", "--out", setting.folder / f"well{index}"
        options = *_on_device(device, f"--bugs none {line}"), "--accepted", "result == accepted"
        verdicts.append(_result(*options, *limits)["verdict"])
    work = "`fuzz`, a healthy device: prompt, with jitter, with loss, with both"
    yield Row(work, ", ".join(verdicts), "", "", "no false alarm", set(verdicts) == {"passed"})


def replies(setting: Setting) -> Iterator[Row]:
    device, seconds, rounds = _built(setting), setting.seconds / 4, []
    for index in range(setting.repeats):
        port = _free_port()
        with subprocess.Popen([device, str(port), "--bugs", "none"], stdout=subprocess.PIPE) as run:
            try:
                run.stdout.readline()
                bare = subprocess.check_output([sys.executable, "-c", _PING_PONG, str(port), "2"])
                limits = "--duration", f"{seconds}s", "--out", setting.folder / f"rate{index}"
                result = _result(*_WAYSIDE, "--to", f"udp://127.0.0.1:{port}", *limits)
            finally:
                run.kill()
        rounds.append((result["telegrams"] / result["seconds"], float(bare)))
    ours, peer = map(median, zip(*rounds, strict=True))
    rates = f"{ours:,.0f} telegrams/s", f"Python ping-pong {peer:,.0f}/s"
    work = "`fuzz`, a device that answers at once"
    yield Row(work, *rates, f"{ours / peer:.2f} of its rate", "0.25", ours >= peer / 4)


def rasta(setting: Setting) -> Iterator[Row]:
    """Against `railnet node`, at default timers. Its start counts in the time."""
    for codec, kind, least in ("sci", "SCI", 100), ("rasta", "link", 10):
        url = f"udp://127.0.0.1:{_free_port()}"
        node = subprocess.list2cmdline([*RAILNET, "node", "eulynx-tds", "counter"])
        target = "--codec", codec, "--to", url, "--run", f"{node} --listen channel1={url}"
        limits = "--duration", f"{setting.seconds / 3}s", "--out", setting.folder / codec
        result = _result(*target, *limits)
        link, rate = result["layers"]["rasta"], result["cases"] / result["seconds"]
        share = link["confirmed"] / link["sent with the start-ups"] if codec == "sci" else 1
        outcome = result["verdict"] + f", {share:.1%} confirmed" * (codec == "sci")
        is_met = rate * share >= least and result["verdict"] == "passed"
        work = f"`fuzz` through RaSTA, {kind} cases"
        yield Row(work, f"{rate:,.0f} cases/s", "", outcome, f"{least}/s", is_met)


def no_replies(setting: Setting) -> Iterator[Row]:
    """Both send SAB telegrams under a good CRC to a port that a process reads and never answers."""
    _needs_boofuzz()
    counts = round(2500 * setting.seconds), round(200 * setting.seconds)
    with socket.socket(type=socket.SOCK_DGRAM) as sink:
        sink.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 << 20)
        sink.bind(("127.0.0.1", 0))
        port, number = sink.getsockname()[1], sink.fileno()
        options = "--to", f"udp://127.0.0.1:{port}", "--out", setting.folder / "silent"
        with subprocess.Popen(
            [sys.executable, "-c", _READER, str(number)], pass_fds=[number]
        ) as run:
            try:
                timings = medians(
                    setting,
                    [*RAILNET, "fuzz", "--codec", "sab", *options, "--cases", str(counts[0])],
                    [sys.executable, "-c", _BOOFUZZ, str(port), str(counts[1])],
                )
            finally:
                run.kill()
    ours, peer = (count / each.seconds for count, each in zip(counts, timings, strict=True))
    rates = f"{ours:,.0f} cases/s", f"boofuzz, its log in memory, {peer:,.0f} cases/s"
    work = "`fuzz` over UDP, read and not answered"
    yield Row(work, *rates, f"{ours / peer:.1f} times as many", "10 times", ours >= 10 * peer)
