"""Runs whole commands, as a user would, and times them."""

import os
import shutil
import subprocess
import sys
import time
from dataclasses import astuple, dataclass
from pathlib import Path
from tempfile import TemporaryFile

RAILNET = [sys.executable, "-m", "railnet"]


class Missing(Exception):
    """A peer that is not installed, or a right that we lack."""


@dataclass
class Setting:
    folder: Path
    frames: int
    repeats: int
    seconds: float = 60
    """Of one search for bugs. The other runs of the fuzzer take a part of it."""
    seeds: int = 5
    jobs: int = 1


@dataclass
class Row:
    work: str
    ours: str
    peer: str
    outcome: str
    target: str
    met: bool | None

    def __str__(self) -> str:
        met = {True: "yes", False: "**no**", None: ""}[self.met]
        return f"| {' | '.join((*astuple(self)[:-1], met))} |"


@dataclass(order=True)
class Timing:
    seconds: float
    megabytes: float
    lines: int
    """Of its output, by which a caller makes sure that the work was done."""


def program(name: str) -> str:
    if (path := shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")) is None:
        raise Missing(name)
    return path


def timed(command: list[str | Path]) -> Timing:
    """From start to finish, with the output going to a file."""
    with TemporaryFile() as output, TemporaryFile() as errors:
        start = time.perf_counter()
        child = subprocess.Popen(command, stdout=output, stderr=errors)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            errors.seek(0)
            sys.exit(f"{command} exits with {child.returncode}:\n{errors.read()[-2000:].decode()}")
        output.seek(0)
        return Timing(seconds, usage.ru_maxrss / 1024, sum(1 for _ in output))


def medians(setting: Setting, *commands: list[str | Path]) -> list[Timing]:
    """The commands take turns, so that a slow spell of the machine falls on all of them."""
    rounds = [[timed(command) for command in commands] for _ in range(setting.repeats)]
    return [sorted(each)[len(each) // 2] for each in zip(*rounds, strict=True)]


def growth(work: str, small: Timing, large: Timing, most_megabytes: float | None = None) -> Row:
    """Ten times the work may take eleven times as long, for noise, and a tenth more memory."""
    ratio, limit = large.seconds / small.seconds, 1.1 * small.megabytes
    return Row(
        work,
        f"{small.seconds:.1f} s, {small.megabytes:.0f} MB; {large.seconds:.1f} s, "
        f"{large.megabytes:.0f} MB",
        "",
        f"{ratio:.1f} times as long",
        "linear time, flat memory" + f", under {most_megabytes} MB" * bool(most_megabytes),
        ratio <= 11 and large.megabytes <= min(limit, most_megabytes or limit),
    )
