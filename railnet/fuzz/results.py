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
    learned: bool = False
    """Its case owes something to the target's replies, so `--case` does not give it."""
    length: int = 0
    """How many telegrams the saved case has; `telegrams` lists at most 1,000."""
    cause: str = ""
    trigger: str = ""
    """The same for failures that have the same cause."""
    output: list[str] = []
    """The last lines that the target wrote."""


class StateChange(Struct):
    """How often a message drew a result in one state of the target, and the state after it."""

    before: str
    message: str
    result: str
    after: str
    count: int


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
    doubts: list[Failure] = []
    """Seen once, and neither confirmed nor refuted."""
    unreached: str = ""
    """Why the cases may not have reached the application, although the target replied."""
    layers: dict[str, dict[str, int]] = {}
    """For each layer, how much was shown to reach it."""
    learned: dict[str, int] = {}
    transitions: list[StateChange] = []

    @property
    def verdict(self) -> str:
        if self.failures:
            return "failed"
        is_judged = "hang" in self.oracles and self.finished and not self.doubts
        return "passed" if is_judged and not self.unreached else "inconclusive"


class SavedCase(Struct, kw_only=True, forbid_unknown_fields=True):
    """A failure for `--rerun`. It holds the telegrams, so it does not depend on the generator."""

    format: int = FORMAT
    codec: str
    fault: Fault
    start: StartConditions = field(name="life")
    messages: list[FuzzMessage] = field(name="shots")
    opening: list[FuzzMessage] = []
    attempts: list[list[FuzzMessage]] = []
    """For a fault that is a refusal: the valid sequences that are refused."""


class SavedStep(Struct, array_like=True):
    """A step in corpus.json: its message name, its telegram, and the valid one it was made from."""

    name: str
    message: FuzzMessage
    valid: FuzzMessage | None = None
    wrong: str = ""


class SavedEntry(Struct):
    """A sequence in corpus.json."""

    key: str
    answer: str
    state: str
    is_goal: bool
    steps: list[int]
    """Places in the list of steps, as many sequences share them."""


class SavedLearning(Struct):
    """What was learnt of one receiver. For each sweep: where it began, and how much is done."""

    steps: list[SavedStep] = []
    entries: list[SavedEntry] = []
    sweeps: dict[str, tuple[int, int]] = {}


class SavedCorpus(Struct, kw_only=True):
    """What a later run against the same target goes on from, as stored in corpus.json."""

    format: int = FORMAT
    options: str
    receivers: dict[str, SavedLearning] = {}
    failures: list[list[FuzzMessage]] = []
    """They are sent first, so that a run does not pass while they still fail."""


def save(path: Path, value: Struct, *, indent: int | None = 1) -> None:
    plain = msgspec.to_builtins(value, builtin_types=(bytes,))
    write_whole(path, json.dumps(plain, indent=indent, default=bytes.hex) + "\n")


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
    if isinstance(insert := mapping.get("insert"), list) and isinstance(
        insert[-1:] and insert[-1], str
    ):
        mapping["insert"] = [*insert[:-1], bytes.fromhex(insert[-1])]
    return mapping | {key: bytes.fromhex(mapping[key]) for key in hexes}


def write_capture(path: Path, log: Iterable[LoggedTelegram], flows: tuple[Flow, Flow]) -> None:
    start = None
    with CaptureWriter(path) as writer:
        for entry in log:
            start = entry.time if start is None else start
            time = VIRTUAL_EPOCH + entry.time - start
            writer.write(time, flows[entry.is_reply], entry.payload, entry.note or None)
