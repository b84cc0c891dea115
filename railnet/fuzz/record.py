"""What a fuzzing run keeps on disk: its progress, and a file for each failure."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from railnet.capture import CaptureWriter, Flow
from railnet.capture.records import VIRTUAL_EPOCH
from railnet.errors import RailnetError
from railnet.files import write_whole
from railnet.fuzz.cases import FuzzMessage
from railnet.fuzz.conversation import Entry
from railnet.fuzz.faults import Fault
from railnet.fuzz.targets.base import Life
from railnet.text import encoding_of

FORMAT = 1
_LARGEST = 64 << 20
_Stored = TypeVar("_Stored")


class Failure(Struct):
    fault: Fault
    case: int
    """The first that showed it."""
    hits: int = 1
    confirmed: bool = False
    """It came again on a target that was started afresh."""
    telegrams: list[str] = []
    capture: str = ""
    command: str = ""


class FuzzResult(Struct, kw_only=True):
    format: int = FORMAT
    options: str
    """A digest of what the cases and their outcomes depend on."""
    codec: str
    target: str
    seed: int
    cases: int = 0
    telegrams: int = 0
    seconds: float = 0
    ended: str = ""
    """Why it stopped before its last case."""
    finished: bool = False
    oracles: list[str] = []
    """Those that could have fired."""
    notes: list[str] = []
    outcomes: dict[str, int] = {}
    kinds: dict[str, int] = {}
    messages: dict[str, int] = {}
    fields: dict[str, int] = {}
    states: list[str] = []
    failures: list[Failure] = []

    @property
    def verdict(self) -> str:
        if self.failures:
            return "failed"
        return "passed" if "hang" in self.oracles and self.finished else "inconclusive"


class SavedCase(Struct, kw_only=True, forbid_unknown_fields=True):
    """Holds the telegrams themselves, so that it outlives any change in how cases are made."""

    format: int = FORMAT
    codec: str
    fault: Fault
    life: Life
    shots: list[FuzzMessage]


def save(path: Path, value: Struct) -> None:
    plain = msgspec.to_builtins(value, builtin_types=(bytes,))
    write_whole(path, json.dumps(plain, indent=1, default=bytes.hex) + "\n")


def load(path: Path, kind: type[_Stored]) -> _Stored:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
        if len(data) > _LARGEST:
            raise ValueError(f"larger than the limit of {_LARGEST >> 20} MiB")
        plain = json.loads(data.decode(encoding_of(data)), object_hook=_with_bytes)
        if not isinstance(plain, dict) or plain.get("format") != FORMAT:
            raise ValueError(f"not a file of railnet fuzz in format {FORMAT}")
        return msgspec.convert(plain, kind, builtin_types=(bytes,))
    except OSError as error:
        raise RailnetError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise RailnetError(f"{path}: {error}") from None


def _with_bytes(mapping: dict[str, Any]) -> dict[str, Any]:
    hexes = (key for key in ("data", "mask") if isinstance(mapping.get(key), str))
    return mapping | {key: bytes.fromhex(mapping[key]) for key in hexes}


def write_capture(path: Path, log: Iterable[Entry], flows: tuple[Flow, Flow]) -> None:
    start = None
    with CaptureWriter(path) as writer:
        for entry in log:
            start = entry.time if start is None else start
            time = VIRTUAL_EPOCH + entry.time - start
            writer.write(time, flows[entry.is_reply], entry.payload, entry.note or None)
