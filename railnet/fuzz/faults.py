"""The faults that the oracles report."""

import traceback
from pathlib import Path
from typing import Literal

from msgspec import Struct

from railnet.text import shorten

Oracle = Literal["crash", "hang", "liveness", "invalid-reply", "accepted", "invariant"]


class Fault(Struct, frozen=True):
    """Something that the target did wrong, and the oracle that found it."""

    oracle: Oracle
    group: str
    """The same for faults that probably have the same cause."""
    text: str
    allow: str = ""
    """The rule that `--allow` would have to name to waive it, if there is one."""

    @property
    def key(self) -> str:
        return f"{self.oracle}: {self.group}" if self.group else self.oracle

    @property
    def is_outage(self) -> bool:
        return self.is_unresponsive or self.oracle == "crash"

    @property
    def is_unresponsive(self) -> bool:
        return self.oracle in ("hang", "liveness")


WRAP_FAULT = Fault(
    "liveness",
    "counter wrap",
    "accepts no telegram after the sequence number or time stamp has wrapped",
)


def fault_of(error: BaseException) -> Fault:
    """A failed `assert` is a broken invariant, and any other exception a crash."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{Path(frame.filename).name}:{frame.lineno}"
    text = shorten(str(error), 200)
    if isinstance(error, AssertionError):
        return Fault("invariant", place, f"{text or 'an assertion fails'} ({place})")
    name = type(error).__name__
    return Fault("crash", f"{name} at {place}", f"{name} at {place}: {text}")
