"""The files of a fuzzing run: its result, and a saved case and a capture for each failure."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct, field

from railnet.capture import CaptureWriter, Flow
from railnet.capture.records import VIRTUAL_EPOCH
from railnet.errors import RailnetError
from railnet.files import write_whole
from railnet.fuzz.cases import FuzzMessage
from railnet.fuzz.conversation import LoggedTelegram
from railnet.fuzz.faults import Fault
from railnet.fuzz.targets.base import StartConditions
from railnet.text import encoding_of

FORMAT = 1
_MAX_BYTES = 64 << 20
_Stored = TypeVar("_Stored")


class Failure(Struct):
    """A fault as it is reported: where it was first seen, how often, and how to repeat it."""

    fault: Fault
    case: int
    hits: int = 1
    confirmed: bool = False
    """It happened again on a restarted target."""
    telegrams: list[str] = []
    capture: str = ""
    command: str = ""


class FuzzResult(Struct, kw_only=True):
    """The counts, coverage and failures of a run, as stored in result.json."""

    format: int = FORMAT
    options: str
    """A digest of the options. A run is resumed only if they are the same."""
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
    """Those that could be checked on this target."""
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
    """A failure for `--rerun`. It holds the telegrams, so it does not depend on the generator."""

    format: int = FORMAT
    codec: str
    fault: Fault
    start: StartConditions = field(name="life")
    messages: list[FuzzMessage] = field(name="shots")


def save(path: Path, value: Struct) -> None:
    plain = msgspec.to_builtins(value, builtin_types=(bytes,))
    write_whole(path, json.dumps(plain, indent=1, default=bytes.hex) + "\n")


def load(path: Path, kind: type[_Stored]) -> _Stored:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise ValueError(f"larger than the limit of {_MAX_BYTES >> 20} MiB")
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


def write_capture(path: Path, log: Iterable[LoggedTelegram], flows: tuple[Flow, Flow]) -> None:
    start = None
    with CaptureWriter(path) as writer:
        for entry in log:
            start = entry.time if start is None else start
            time = VIRTUAL_EPOCH + entry.time - start
            writer.write(time, flows[entry.is_reply], entry.payload, entry.note or None)
