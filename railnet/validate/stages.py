"""Passes telegrams on in batches, and looks ahead only where something is unusual."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

from railnet.errors import RailnetError
from railnet.validate.record import CapturedTelegram

BATCH = 256
LOOK_AHEAD = 1024
"""How many of the following telegrams are known when an unusual one is examined."""

T = TypeVar("T")
Batch = list[CapturedTelegram]


def in_batches(items: Iterator[T], size: int = BATCH) -> Iterator[list[T]]:
    """What precedes damage in a file, or Ctrl-C, is still passed on before the error."""
    while True:
        batch: list[T] = []
        try:
            batch.extend(islice(items, size))
        except (RailnetError, KeyboardInterrupt):
            if batch:
                yield batch
            raise
        if not batch:
            return
        yield batch


class LookAheadStage(ABC):
    """One step in preparing the telegrams of a capture for the rules."""

    @abstractmethod
    def handle_usual(self, batch: Batch) -> bool:
        """Deal with a batch quickly. False if it must be examined."""

    @abstractmethod
    def examine(self, records: Batch, ready: int) -> None:
        """Deal with the first `ready` records. The rest are evidence, and will come again."""

    def run(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        pending: Batch = []
        for batch in batches:
            if not pending and self.handle_usual(batch):
                yield batch
                continue
            pending += batch
            if len(pending) >= 2 * LOOK_AHEAD:
                self.examine(pending, len(pending) - LOOK_AHEAD)
                yield pending[:-LOOK_AHEAD]
                pending = pending[-LOOK_AHEAD:]
                if self.handle_usual(pending):
                    yield pending
                    pending = []
        if pending:
            self.examine(pending, len(pending))
            yield pending
