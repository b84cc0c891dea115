"""The ATS's non-vital tracking of unequipped trains."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

from railnet.systems.cbtc.circuits import Status


@dataclass(slots=True)
class Indication:
    """One circuit on the operator's diagram."""

    name: str
    zone: str
    number: int
    entrance: bool
    """Trains may come into view here, and leave it."""
    status: Status = Status.NORMAL
    occupied: bool = False
    car: bool = False
    unequipped: bool = False
    lost: bool = False
    restricted_authority: bool = False
    taken_at: int = 0
    """When it last came to be `unequipped`."""

    @property
    def may_hold_train(self) -> bool:
        return self.unequipped or (self.car and self.status is not Status.NORMAL)


@dataclass(slots=True)
class Describer:
    """The label of one unequipped train, and the circuits that it may be on."""

    label: str
    run: range
    missing_since: int | None = None


class Describers:
    """The train describer: moves each unequipped train's label along the circuits."""

    def __init__(self, line: list[Indication], alarm: Callable[[str, str, int], None]) -> None:
        self.line = line
        self.trains: list[Describer] = []
        self._alarm = alarm
        self._labels = 0

    def update(self, now: int, patience: int, *, starting: bool) -> None:
        """`patience` is how much later one zone may report a train than another."""
        runs = self._runs()
        unclaimed = [run for run in runs if self._shows_train(run)]
        for train in list(self.trains):
            near = [r for r in runs if r.start <= train.run.stop and train.run.start <= r.stop]
            # Of two, the older keeps the label: so it sticks to an ARB that nobody has found.
            near.sort(key=lambda run: (run not in unclaimed, self._taken_at(run)))
            if near:
                train.run, train.missing_since = near[0], None
                unclaimed = [run for run in unclaimed if run != near[0]]
            else:
                self._miss(train, now, patience)
        for run in unclaimed:
            self._labels += 1
            self.trains.append(Describer(f"unequipped-{self._labels}", run))
            if not (starting or self._at_entrance(run)):
                text = f"an unknown train is on {self.line[run.start].name}"
                self._alarm("unknown-train", text, now)

    def _runs(self) -> list[range]:
        groups = groupby(range(len(self.line)), lambda index: self.line[index].may_hold_train)
        runs = [list(indexes) for holds, indexes in groups if holds]
        return [range(run[0], run[-1] + 1) for run in runs]

    def _shows_train(self, run: range) -> bool:
        return any(self.line[index].unequipped for index in run)

    def _taken_at(self, run: range) -> int:
        return min(self.line[index].taken_at for index in run)

    def _at_entrance(self, run: range) -> bool:
        return any(self.line[index].entrance for index in run)

    def _miss(self, train: Describer, now: int, patience: int) -> None:
        if train.missing_since is None:
            train.missing_since = now
        swept = all(self.line[index].status is not Status.NORMAL for index in train.run)
        if swept or self._at_entrance(train.run):
            self.trains.remove(train)
        elif now - train.missing_since > patience:
            self.trains.remove(train)
            text = f"{train.label} is lost; it was last on {self.line[train.run[-1]].name}"
            self._alarm("lost-train", text, now)
