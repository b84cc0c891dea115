"""Runs on the virtual clock, with both captures and the event log written."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import RAILNET, Row, Setting, growth, medians


def _stations(setting: Setting, pairs: int, seconds: int) -> list[str | Path]:
    """Each pair is the two stations, track, link and first train of `sab-fibre`."""
    parts = {
        "tracks": "  line#: {length: 1300m}",
        "devices": "  west#: {type: sab-station, track: line#, at: 200m, operator: 2s}\n"
        "  east#: {type: sab-station, track: line#, at: 1100m, operator: 2s}",
        "links": "  fibre#: {between: [west#, east#], "
        "impair: delay 2ms 0.5ms loss 0.5% corrupt 0.2%}",
        "trains": "  T#: {track: line#, at: 190m, to: 1250m}",
    }
    lines = ["format: 1", f"duration: {seconds}s", "expect: [{finally: T0.arrived}]"]
    for key, part in parts.items():
        lines += [f"{key}:", *(part.replace("#", str(pair)) for pair in range(pairs))]
    path = setting.folder / f"stations-{pairs}-{seconds}.yaml"
    path.write_text("\n".join(lines))
    return [*RAILNET, "run", path, "--out", setting.folder / "run"]


def run(setting: Setting) -> Iterator[Row]:
    out = setting.folder / "run"
    bundled = [*RAILNET, "run", "sab-fibre", "--out", out]
    subprocess.run(bundled, check=True, capture_output=True)
    length = json.loads((out / "summary.json").read_text())["duration_ns"] / 1e9
    for work, seconds, command, target in (
        ("two SAB stations for an hour", 3600, _stations(setting, 1, 3600), 200),
        (f"`sab-fibre` ({length:.0f} s)", length, bundled, None),
    ):
        (ours,) = medians(setting, command)
        speed = seconds / ours.seconds
        yield Row(
            f"`run`, {work}",
            f"{ours.seconds:.1f} s",
            "real time",
            f"{speed:.0f} times as fast",
            f"{target} times" if target else "",
            speed >= target if target else None,
        )


def scale(setting: Setting) -> Iterator[Row]:
    longer = medians(setting, _stations(setting, 1, 600), _stations(setting, 1, 6000))
    yield growth("`run`, 600 and 6,000 s", *longer)
    wider = medians(setting, _stations(setting, 4, 120), _stations(setting, 40, 120))
    row = growth("`run`, 8 and 80 stations with a train for each pair", *wider)
    # Each link keeps a bounded past for replayed telegrams, so memory grows with the links.
    row.target, row.met = "linear time", wider[1].seconds <= 11 * wider[0].seconds
    yield row
