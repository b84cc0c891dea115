"""Fuzz a receiver that is written in Python."""

import inspect
import sys
import time
from collections.abc import AsyncGenerator, Callable, Coroutine, Generator
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from runpy import run_path
from typing import Any

from railnet.errors import RailnetError, suggest
from railnet.fuzz.coverage import PythonCoverage
from railnet.fuzz.targets.base import FuzzTarget, Reaction, StartConditions
from railnet.fuzz.targets.watchdog import Watchdog
from railnet.text import shorten
from railnet.units import MILLISECOND, SECOND
from railnet.wire import Codec


def load_callable(reference: str) -> Callable[..., Any]:
    """Load `package.module:name` or `path/file.py:name`."""
    home, _, name = reference.rpartition(":")
    if not (home and name):
        raise RailnetError(f"--call takes module:name or file.py:name, not {shorten(reference)!r}")
    is_file = home.lower().endswith(".py")
    sys.path.insert(0, str((Path(home).parent if is_file else Path()).resolve()))
    try:
        names = run_path(home, run_name=Path(home).stem) if is_file else vars(import_module(home))
    except Exception as error:
        raise RailnetError(f"cannot load {home}: {type(error).__name__}: {error}") from None
    if not callable(found := names.get(name)):
        known = [key for key, each in names.items() if callable(each) and key[0] != "_"]
        raise RailnetError(f"{home} has no function or class {name!r}; {suggest(name, known)}")
    return found  # type: ignore[no-any-return]


class FunctionTarget(FuzzTarget):
    """Calls a function with each telegram, or an instance of a class, which can be restarted."""

    cases_per_round = 500
    acceptance_hint = "Acceptance is not checked. Let the receiver return True or False."

    def __init__(self, receiver: Callable[..., Any], patience: int) -> None:
        super().__init__()
        self.name = getattr(receiver, "__name__", type(receiver).__name__)
        self.restartable = inspect.isclass(receiver)
        self._given = self._receiver = receiver
        self._now = 0
        self.start(StartConditions())
        if not callable(self._receiver):
            raise RailnetError(f"{self.name} needs a method __call__(self, payload)")
        with suppress(ValueError, TypeError):  # Built-in functions may have no signature.
            self.virtual = "now" in inspect.signature(self._receiver).parameters
        self._watchdog = Watchdog(patience)
        self.coverage = self._tracer = PythonCoverage(receiver)

    def start(self, start: StartConditions) -> None:
        if self.restartable:
            self._now = 0
            try:
                self._receiver = self._given()
            except Exception as error:
                raise RailnetError(
                    f"{self.name}() raises {type(error).__name__}: {error}"
                ) from None

    def now(self) -> int:
        return self._now if self.virtual else time.perf_counter_ns()

    def send(self, payload: bytes) -> Reaction | None:
        extra = {"now": self._now} if self.virtual else {}
        work = partial(self._tracer.call, self._receiver, payload, **extra)
        result = self._watchdog.call(work, self.on_fault)
        self._now += MILLISECOND
        match result:
            case None | Reaction():
                return result
            case bool():
                return Reaction(result)
            case bytes() | bytearray():
                return Reaction(replies=[bytes(result)])
            case list() if result and all(isinstance(each, bytes) for each in result):
                return Reaction(replies=result)
            case Coroutine() | Generator() | AsyncGenerator():
                getattr(result, "close", bool)()
                raise RailnetError(
                    f"{self.name} uses async or yield, so calling it runs none of its code; "
                    "wrap it in a plain function"
                )
        return None

    def wait(self, duration: int, until: Callable[[], bool] = bool) -> None:
        if not until():
            self._now += duration
            if not self.virtual:
                time.sleep(duration / SECOND)

    def close(self) -> None:
        self._watchdog.close()


def decoder_target(codec: Codec, patience: int) -> FuzzTarget:
    """The target for a codec that no emulated device speaks."""

    def decoder(payload: bytes) -> None:
        quick, (general, _) = codec.decode_sound(payload), codec.explain(payload)
        # Compared as text, since NaN is not equal to itself.
        assert repr(quick) == repr(general if general.valid else None), "the decoders disagree"

    target = FunctionTarget(decoder, patience)
    target.name, target.coverage = "railnet's decoder", None
    target.acceptance_hint = f"No emulated device speaks {codec.name}. Use --to or --call."
    return target
