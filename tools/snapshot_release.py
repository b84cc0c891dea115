"""Record a release for tests/compatibility: python tools/snapshot_release.py CHECKOUT

Writes the interface of the code in CHECKOUT, and small files that this code stores, to a folder
that is named after its commit.
"""

import hashlib
import inspect
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

CHECKOUT = Path(sys.argv[1]).resolve()
FOLDER = Path(__file__).resolve().parents[1] / "tests" / "compatibility"
COMMIT = subprocess.check_output(["git", "-C", CHECKOUT, "rev-parse", "HEAD"], text=True)
STORED = FOLDER / COMMIT[:7]
sys.path[:0] = [str(CHECKOUT), str(FOLDER)]

import interface  # noqa: E402

import railnet  # noqa: E402

# Not exported by a package, but public functions and routes return or take them.
ALSO_PUBLIC = [
    "railnet.fuzz.faults:Fault",
    "railnet.fuzz.record:Failure",
    "railnet.validate.verdict.report:Entry",
    "railnet.views.panel.server:Order",
]


def write_json(path, value):
    path.write_text(json.dumps(value, indent=1) + "\n", encoding="utf-8")


def shown_in_the_manual():
    for page in [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/**/*.md"))]:
        text = page.read_text(encoding="utf-8")
        for module, names in re.findall(r"from (railnet[\w.]*) import (\([^)]*|.+)", text):
            yield from (f"{module}:{name}" for name in re.findall(r"\w+", names))
        for module, name in re.findall(r"`(railnet(?:\.\w+)+)\.(\w+)", text):
            yield f"{module}:{name}"
        for module, names in re.findall(r"from `(railnet[\w.]*)`: ([^|]*)", text):
            yield from (f"{module}:{name}" for name in re.findall(r"`(\w+)`", names))


def describe_interface():
    found = pkgutil.walk_packages(railnet.__path__, "railnet.")
    modules = [railnet, *(import_module(each.name) for each in found if "__" not in each.name)]
    exports = {each.__name__: each.__all__ for each in modules if "__all__" in vars(each)}
    paths = [f"{package}:{name}" for package, names in exports.items() for name in names]
    names = {}
    for path in [*paths, *shown_in_the_manual(), *ALSO_PUBLIC]:
        value = interface.resolve(path)
        names[path] = {"": interface.parameters(value)}
        if inspect.isclass(value):
            names[path] |= interface.members(value)
    return {
        "modules": [each.__name__ for each in modules],
        "exports": {package: " ".join(names) for package, names in exports.items()},
        "names": names,
        "commands": interface.commands(),
        "routes": interface.routes(),
    }


def command(line, stdin=b""):
    done = subprocess.run(
        [sys.executable, "-m", "railnet", *line.split()],
        cwd=STORED,
        env=os.environ | {"PYTHONPATH": str(CHECKOUT)},
        input=stdin,
        capture_output=True,
    )
    assert done.returncode in (0, 1), done.stderr
    return done.stdout


def run_bundled_scenarios():
    """What each run gave, and the last telegram of each message in them."""
    runs, telegrams = {}, {}
    for name in railnet.bundled_scenarios():
        with TemporaryDirectory() as out:
            summary = railnet.run(name, out=out).summary
            runs[name] = {
                "subjects": " ".join(railnet.Emulation(railnet.Scenario.load(name)).state()),
                "expectations": len(summary["expectations"]),
            }
            for file in ("sent.pcapng", "capture.pcapng"):
                runs[name][file] = hashlib.sha256(Path(out, file).read_bytes()).hexdigest()
            for record in railnet.read_telegrams(Path(out, "sent.pcapng")):
                telegrams[record.telegram.codec, record.telegram.message] = record.telegram.payload
    return runs, telegrams


def store_telegrams(seen):
    """Each message of each definition, as `decode` shows it."""
    own = "--codec-file definitions/vendor.yaml --set vendor.key=secret"
    with (STORED / "telegrams.jsonl").open("wb") as rows:
        for codec in railnet.Codecs([STORED / "definitions/vendor.yaml"], {"vendor.key": "secret"}):
            payloads = [
                seen.get((codec.name, name)) or codec.encode(name, {}) for name in codec.messages
            ]
            lines = "\n".join(each.hex() for each in payloads).encode()
            rows.write(command(f"decode {codec.name} - --format jsonl {own}", lines))


def store_files():
    shutil.rmtree(STORED, ignore_errors=True)
    shutil.copytree(CHECKOUT / "codecs", STORED / "definitions")
    shutil.copy(CHECKOUT / "tests/wire/vendor.yaml", STORED / "definitions")
    for path in CHECKOUT.glob("railnet/systems/*/definitions/*.yaml"):
        shutil.copy(path, STORED / "definitions")
    (STORED / "scenarios").mkdir()
    for path in railnet.bundled_scenarios().values():
        shutil.copy(path, STORED / "scenarios")
    runs, telegrams = run_bundled_scenarios()
    write_json(STORED / "runs.json", runs)
    store_telegrams(telegrams)

    for name, duration, options in (("demo", "1s", ""), ("eulynx-tds", "3s", "--pcap")):
        text = railnet.bundled_scenarios()[name].read_text(encoding="utf-8")
        short = re.sub(r"(?m)^duration: .*", f"duration: {duration}", text)
        (STORED / f"short-{name}.yaml").write_text(short, encoding="utf-8")
        command(f"run short-{name}.yaml --out {name} {options}")
        capture = next((STORED / name).glob("capture.*")).name
        (STORED / name / "check.json").write_bytes(command(f"check {name}/{capture} --format json"))
    command("campaign short-demo.yaml --runs 2 --sweep loss=0,20% --jobs 1 --out campaign")
    (STORED / "campaign/plot.svg").unlink()

    shutil.copy(CHECKOUT / "tests/receivers.py", STORED)
    for name in ("CorrectsErrors", "TakesRepeats", "TakesStale", "TrustsTheLength"):
        command(f"fuzz --codec sab --call receivers.py:{name} --cases 400 --out fuzzing")
        (STORED / "fuzz").mkdir(exist_ok=True)
        min(STORED.glob("fuzzing/failures/*.json")).rename(STORED / "fuzz" / f"{name}.json")
        shutil.rmtree(STORED / "fuzzing")
    command("fuzz --codec sab --call receivers.py:Sound --cases 300 --out fuzzing")
    (STORED / "fuzzing/corpus.json").rename(STORED / "corpus.json")
    shutil.rmtree(STORED / "fuzzing")
    (STORED / "receivers.py").unlink()
    shutil.rmtree(STORED / "__pycache__", ignore_errors=True)


if __name__ == "__main__":
    store_files()
    write_json(STORED / "interface.json", describe_interface())
