"""Stores outcomes as they come in, so that an interrupted campaign can resume."""

from pathlib import Path
from typing import Self

import msgspec

from railnet.campaign.fingerprint import CODE_DIGEST
from railnet.campaign.jobs import Outcome
from railnet.errors import RailnetError
from railnet.files import append_whole

FORMAT = 1


class _Line(msgspec.Struct):
    format: int
    key: str = ""
    outcome: msgspec.Raw = msgspec.Raw()
    code: str = ""


class CampaignJournal:
    """The file `journal.jsonl`, with one outcome on each line."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "journal.jsonl"
        self.outcomes: dict[str, Outcome] = {}
        self.from_other_code = 0
        """How many of the outcomes another railnet stored. No job has their keys."""
        folder.mkdir(parents=True, exist_ok=True)
        self._file = self._path.open("a+b", buffering=0)
        try:
            self._read()
        except RailnetError:
            self._file.close()
            raise

    def _read(self) -> None:
        whole = 0
        with self._path.open("rb") as lines:
            for number, text in enumerate(lines, start=1):
                if not text.endswith(b"\n"):
                    self._file.truncate(whole)  # Cut off in mid-write; that run is done again.
                    return
                whole += len(text)
                try:
                    line = msgspec.json.decode(text, type=_Line)
                    if line.format > FORMAT:
                        raise ValueError(f"this railnet reads format {FORMAT}, not {line.format}")
                    self.outcomes[line.key] = msgspec.json.decode(line.outcome, type=Outcome)
                    self.from_other_code += line.code != CODE_DIGEST
                except (ValueError, msgspec.DecodeError) as error:
                    raise RailnetError(
                        f"{self._path}:{number}: {error}; use another --out"
                    ) from None

    def add(self, key: str, outcome: Outcome) -> None:
        line = _Line(FORMAT, key, msgspec.Raw(msgspec.json.encode(outcome)), CODE_DIGEST)
        append_whole(self._file, msgspec.json.encode(line) + b"\n")
        self.outcomes[key] = outcome

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
