"""Runs a scenario from start to end, on either clock, and writes its files."""

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from railnet.emulator.emulation import Emulation
from railnet.emulator.network import Observer
from railnet.emulator.recorder import Recorder
from railnet.emulator.scenario import Scenario
from railnet.emulator.summary import summarise
from railnet.errors import RailnetError
from railnet.interrupts import on_interrupt
from railnet.signalling import Event
from railnet.units import SECOND
from railnet.wire import Codecs


@dataclass(frozen=True)
class RunResult:
    """The verdict of a run, with its summary."""

    passed: bool
    """Every invariant and every expectation held."""
    summary: dict[str, Any]
    """As in `summary.json`."""


@dataclass
class _Listener(Observer):
    on_event: Callable[[Event], None]

    def event(self, event: Event) -> None:
        self.on_event(event)


def run(
    scenario: Scenario | str | Path,
    *,
    seed: int | None = None,
    realtime: bool = False,
    impair: str = "",
    out: str | Path | None = None,
    pcap: bool = False,
    captures: bool = True,
    broker: str | None = None,
    codecs: Codecs | None = None,
    settings: Mapping[str, str] | None = None,
    on_event: Callable[[Event], None] | None = None,
) -> RunResult:
    """Run a scenario. SIGINT and SIGTERM end the run cleanly.

    Files are written only if `out` names a folder; with `captures=False`, only the event log and
    the summary.
    """
    if pcap and not captures:
        raise RailnetError("--pcap chooses the format of the captures; leave out --no-captures")
    if broker is not None and not realtime:
        raise RailnetError("a broker is used only in real time; add --realtime")
    if broker is not None and not broker.lower().startswith("mqtt"):
        raise RailnetError("a broker is given like mqtt://host:port or mqtts://host:port")
    if not isinstance(scenario, Scenario):
        scenario = Scenario.load(scenario)
    emulation = Emulation(scenario, seed=seed, impair=impair, codecs=codecs, settings=settings)
    if on_event is not None:
        emulation.network.observers.append(_Listener(on_event))
    stop = threading.Event()
    recorder: Recorder | None = None

    def start() -> None:
        # Only once the links are open, so that a run that cannot start leaves old files alone.
        nonlocal recorder
        if out is None:
            return
        recorder = files.enter_context(Recorder(Path(out), emulation, pcap=pcap, captures=captures))
        emulation.network.observers.insert(0, recorder)
        if realtime:
            recorder.epoch = time.time_ns()

    def flush() -> None:
        if recorder is not None:
            recorder.flush()

    with on_interrupt(stop.set), ExitStack() as files:
        if realtime:
            _run_in_real_time(emulation, broker, start, flush, stop)
        else:
            start()
            while not emulation.finished and not stop.is_set():
                emulation.advance(emulation.now + SECOND)
        emulation.finish(interrupted=True)
        summary = summarise(emulation, realtime=realtime)
        if recorder is not None:
            recorder.flush()
            recorder.write_summary(summary)
    return RunResult(emulation.passed, summary)


def _run_in_real_time(
    emulation: Emulation,
    broker: str | None,
    on_start: Callable[[], None],
    on_second: Callable[[], None],
    stopped_early: threading.Event,
) -> None:
    from railnet import transports
    from railnet.emulator.realtime import RealTime

    async def drive() -> None:
        with transports.stop_on_signals() as stop:
            if stopped_early.is_set():  # While the transports were being imported.
                stop.set()
            await RealTime(emulation, broker).run(stop, on_start, on_second)

    transports.run(drive())
