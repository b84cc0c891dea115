import gc
import io
import os
import shutil
import signal
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import browser
import matrix
import pytest
import warm
from hypothesis import HealthCheck, settings
from live.bench import Process

import railnet
from railnet.cli import main

settings.register_profile(
    "railnet",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("railnet")

GC_THRESHOLD = 300_000
# These start other programs or run a whole scenario.
SLOW_FIXTURES = {"program", "start", "capped", "bundled_run"}


def pytest_addoption(parser):
    parser.addoption("--cold", action="store_true", help="start each program afresh, with no fork")


def pytest_configure(config):
    if config.getoption("cold"):
        warm.is_enabled = False
    matrix.is_long = "not long" not in config.getoption("markexpr")
    warm.start()


def pytest_unconfigure():
    warm.stop()


def pytest_collectstart():
    gc.disable()  # Nearly all that is made now stays to the end.


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects.
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker("slow")


def pytest_collection_finish():
    # Otherwise the garbage collector walks all tests and libraries again and again.
    gc.freeze()
    gc.set_threshold(GC_THRESHOLD)
    gc.enable()


@pytest.fixture(scope="session")
def program():
    """Find an outside program; without it a test skips on a user's machine and fails in CI."""

    def find(name):
        path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
        if path is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        return path

    return find


@pytest.fixture(scope="session")
def chromium(program):
    """One for all tests, because it is slow to start. Use it through `browser.visit`."""
    # The shell has no windows to set up, and takes half the time.
    executable = shutil.which("chromium-headless-shell") or program("chromium")
    with browser.launched(executable) as launched:
        yield launched


@pytest.fixture(scope="session")
def foreign_captures():
    """Captures made by other software, which are kept beside the project and not in it."""
    folder = Path(__file__).parents[2] / "shared" / "captures"
    if not folder.is_dir():
        pytest.skip("no captures from other software beside the checkout")
    return folder


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run the `railnet` command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, stdin=b""):
        if "campaign" in arguments:
            warm.fork_workers()
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(stdin))))
        with pytest.raises(SystemExit) as leaving:
            main([str(argument) for argument in arguments])
        gc.set_threshold(GC_THRESHOLD)  # The command sets its own.
        return Outcome(leaving.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def start():
    """Start a `railnet` command as a process of its own; it is killed when the test ends."""
    with ExitStack() as processes:

        def make(*arguments):
            made = Process(arguments)
            processes.callback(made.stop, signal.SIGKILL)
            return made

        yield make


@pytest.fixture(scope="session")
def bundled_run(tmp_path_factory):
    """The output folder of a bundled scenario. It is shared by all tests, so do not change it."""
    shared = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        shared = shared.parent

    def folder_of(name):
        folder = shared / f"bundled-{name}"
        if not folder.exists():
            made = tmp_path_factory.mktemp(name)
            railnet.run(name, out=made)
            with suppress(OSError):  # Another worker was faster.
                made.rename(folder)
        return folder

    return folder_of
