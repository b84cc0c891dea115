"""Measures railnet beside its peers, and prints the table of docs/performance.md.

Exits with 1 if a target is missed. Everything that is sent stays on loopback.
"""

import argparse
import platform
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import emulating, fuzzing, reading, sending
from benchmarks.measure import Missing, Row, Setting

BENCHMARKS = {
    "check": reading.check,
    "tunnels": reading.tunnels,
    "stream": reading.stream,
    "inspect": reading.inspect,
    "decode": reading.decode,
    "fuzz": fuzzing.no_replies,
    "fuzz-replies": fuzzing.replies,
    "fuzz-rasta": fuzzing.rasta,
    "fuzz-healthy": fuzzing.healthy,
    "fuzz-bugs": fuzzing.bugs,
    "proxy": sending.proxy,
    "replay": sending.replay,
    "run": emulating.run,
    "scale-frames": reading.scale,
    "scale-run": emulating.scale,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--frames", type=int, default=1_000_000, help="in a large capture")
    parser.add_argument("--repeats", type=int, default=3, help="of which the median counts")
    parser.add_argument("--seconds", type=float, default=60, help="of a search for bugs")
    parser.add_argument("--seeds", type=int, default=5, help="of the search for bugs")
    parser.add_argument("--jobs", type=int, default=1, help="searches at the same time")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is named {unknown.pop()}")

    print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}\n")
    print("| Work | railnet | Peer | Outcome | Target | Met |\n|---|---|---|---|---|---|")
    rows: list[Row] = []
    with TemporaryDirectory() as folder:
        setting = Setting(
            Path(folder),
            arguments.frames,
            arguments.repeats,
            arguments.seconds,
            arguments.seeds,
            arguments.jobs,
        )
        for name in arguments.names or BENCHMARKS:
            try:
                for row in BENCHMARKS[name](setting):
                    rows.append(row)
                    print(row, flush=True)
            except Missing as missing:
                print(f"| {name} | not measured: needs {missing} | | | | |", flush=True)
    return int(any(row.met is False for row in rows))


if __name__ == "__main__":
    sys.exit(main())
