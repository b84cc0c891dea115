"""What the fuzzer finds."""

import re
import traceback
from pathlib import Path
from typing import Literal

from msgspec import Struct

from railnet.text import shorten

Oracle = Literal["crash", "hang", "liveness", "invalid-reply", "accepted", "invariant"]


class Fault(Struct, frozen=True):
    oracle: Oracle
    group: str
    """The same for faults that probably have the same cause."""
    text: str

    @property
    def key(self) -> str:
        return f"{self.oracle}: {self.group}" if self.group else self.oracle


def without_numbers(text: str) -> str:
    return re.sub(r"0x[0-9a-fA-F]+|\d+", "N", text)


def fault_of(error: BaseException) -> Fault:
    """A failed `assert` is a broken invariant, and any other exception a crash."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{Path(frame.filename).name}:{frame.lineno}"
    said = shorten(str(error), 200)
    if isinstance(error, AssertionError):
        return Fault("invariant", place, f"{said or 'an assertion fails'} ({place})")
    name = type(error).__name__
    return Fault("crash", f"{name} at {place}", f"{name} at {place}: {said}")
