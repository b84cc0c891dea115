"""Reading captures and telegrams, beside tshark and Scapy."""

import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.measure import RAILNET, Row, Setting, growth, medians, program, timed

_SCAPY = """
import json, sys
from scapy.all import PcapReader
from railnet.export.scapy_layers import bind_scapy
layer = bind_scapy()["sab"]
for packet in PcapReader(sys.argv[1]):
    print(json.dumps(packet[layer].fields, default=str))
"""


def _capture(setting: Setting, codec: str, frames: int) -> Path:
    path = setting.folder / f"{codec}-{frames}.pcapng"
    if not path.exists():
        # In a process of its own, or its memory would count towards that of our children.
        timed([sys.executable, Path(__file__).with_name("traffic.py"), codec, str(frames), path])
    return path


def check(setting: Setting) -> Iterator[Row]:
    """`--strict` makes sure that all frames are recognised and sound."""
    tshark, frames = program("tshark"), setting.frames
    for codec in ("sab", "axle", "cbtc", "rasta"):
        path = _capture(setting, codec, frames)
        ours, peer = medians(
            setting, [*RAILNET, "check", path, "--strict"], [tshark, "-n", "-r", path]
        )
        ratio = ours.seconds / peer.seconds
        yield Row(
            f"`check`, {frames:,} {codec} frames",
            f"{ours.seconds:.1f} s",
            f"`tshark -n -r` {peer.seconds:.1f} s",
            f"{ratio:.2f} of its time",
            "1.50 at most",
            ratio <= 1.5,
        )


def tunnels(setting: Setting) -> Iterator[Row]:
    names = {"sab": "", "sab+gtp-u": "GTP-U", "sab+vxlan": "VXLAN"}
    paths = [_capture(setting, name, setting.frames) for name in names]
    plain, *others = medians(setting, *([*RAILNET, "check", path, "--strict"] for path in paths))
    for tunnel, ours in zip(list(names.values())[1:], others, strict=True):
        ratio = ours.seconds / plain.seconds
        yield Row(
            f"`check`, {setting.frames:,} sab frames in {tunnel}",
            f"{ours.seconds:.1f} s",
            f"the same with no tunnel {plain.seconds:.1f} s",
            f"{ratio:.2f} of its time",
            "2.00 at most",
            ratio <= 2,
        )


def stream(setting: Setting) -> Iterator[Row]:
    frames = setting.frames
    short, path = (_capture(setting, "genisys", each) for each in (frames // 10, frames))
    small, ours, peer = medians(
        setting,
        [*RAILNET, "check", short, "--strict"],
        [*RAILNET, "check", path, "--strict"],
        [program("tshark"), "-n", "-r", path],
    )
    ratio = ours.seconds / peer.seconds
    yield Row(
        f"`check`, {frames:,} genisys frames over TCP",
        f"{ours.seconds:.1f} s",
        f"`tshark -n -r` {peer.seconds:.1f} s",
        f"{ratio:.2f} of its time",
        "1.00 at most",
        ratio <= 1,
    )
    yield growth(f"`check`, {frames // 10:,} and {frames:,} frames over TCP", small, ours)


def inspect(setting: Setting) -> Iterator[Row]:
    frames, script = setting.frames // 10, setting.folder / "railnet.lua"
    script.write_bytes(subprocess.check_output([*RAILNET, "export", "wireshark"]))
    path = _capture(setting, "sab", frames)
    ours, *peers = medians(
        setting,
        [*RAILNET, "inspect", path, "--format", "jsonl"],
        [program("tshark"), "-n", "-X", f"lua_script:{script}", "-r", path, "-T", "ek"],
        [sys.executable, "-c", _SCAPY, path],
    )
    assert (ours.lines, peers[0].lines, peers[1].lines) == (frames, 2 * frames, frames)
    names = ("`tshark -T ek` with our dissector", 3), ("Scapy with our layers", 10)
    for (name, least), peer in zip(names, peers, strict=True):
        ratio = peer.seconds / ours.seconds
        yield Row(
            f"`inspect --format jsonl`, {frames:,} frames",
            f"{ours.seconds:.1f} s",
            f"{name} {peer.seconds:.1f} s",
            f"{ratio:.0f} times as fast",
            f"{least} times",
            ratio >= least,
        )


def decode(setting: Setting) -> Iterator[Row]:
    for codec, message in (("sab", "consent"), ("cbtc", "location-report")):
        telegram = subprocess.check_output(
            [*RAILNET, "encode", codec, message], text=True, stderr=subprocess.DEVNULL
        )
        command = [*RAILNET, "decode", codec, telegram]
        (ours,) = medians(replace(setting, repeats=5 * setting.repeats), command)
        seconds = f"{ours.seconds:.2f} s"
        yield Row(
            f"`decode {codec}`, start to finish", seconds, "", "", "0.3 s", ours.seconds < 0.3
        )


def scale(setting: Setting) -> Iterator[Row]:
    sizes = setting.frames // 10, setting.frames
    paths = [_capture(setting, "sab", frames) for frames in sizes]
    for command, limit in ((["check"], 150), (["inspect", "--format", "jsonl"], None)):
        small, large = medians(setting, *([*RAILNET, *command, path] for path in paths))
        yield growth(f"`{command[0]}`, {sizes[0]:,} and {sizes[1]:,} frames", small, large, limit)
