"""Rewrite the sample captures from short virtual runs: make captures"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import railnet
from railnet.units import Duration

FOLDER = Path(__file__).parents[1] / "captures"
# Scenario: how much of it, and the name for each of its captures.
SAMPLES = {
    "demo": ("6s", {"sent": "clean", "capture": "impaired"}),
    "eulynx-tds": ("15s", {"capture": "rasta"}),
}

if __name__ == "__main__":
    for name, (length, files) in SAMPLES.items():
        scenario = railnet.Scenario.load(name).with_keys(duration=Duration.parse(length))
        with TemporaryDirectory() as out:
            railnet.run(scenario, out=out)
            for made, kept in files.items():
                print(shutil.copy(Path(out, f"{made}.pcapng"), FOLDER / f"{kept}.pcapng"))
