"""A track circuit as a zone controller believes it to be, and the table of its failures."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from railnet.systems.cbtc.options import Options
from railnet.systems.cbtc.terms import Mode, Restriction, TrackSpan
from railnet.units import NEVER

UNEQUIPPED = 0
"""Stands for the address of any train that has none."""


class Status(StrEnum):
    """Whether a track circuit works, or how it has failed."""

    NORMAL = "normal"
    ARB = "arb"
    """Always reporting block: occupied with no train on it."""
    ARB_MEMORY = "arb-memory"
    NRB = "nrb"
    """Never reporting block: vacant with a train on it."""
    NRB_MEMORY = "nrb-memory"
    DECLARED_FAILED = "declared-failed"


class CircuitEvent(StrEnum):
    """An observation or an order that may change a circuit's status."""

    OCCUPIED_BY_NOTHING = "occupied by nothing"
    TRAIN_UNSEEN = "train unseen"
    REPORTS_VACANT = "reports vacant"
    REPORTS_TRAIN = "reports train"
    RESET = "memory reset"
    DECLARE_FAILED = "declare failed"
    DECLARE_REPAIRED = "declare repaired"


# A pair that is not here changes nothing. A zone without memory gives RESET by itself.
# fmt: off
TRANSITIONS = {
    (Status.NORMAL,          CircuitEvent.OCCUPIED_BY_NOTHING): Status.ARB,
    (Status.NORMAL,          CircuitEvent.TRAIN_UNSEEN):        Status.NRB,
    (Status.NORMAL,          CircuitEvent.DECLARE_FAILED):      Status.DECLARED_FAILED,

    (Status.ARB,             CircuitEvent.REPORTS_VACANT):      Status.ARB_MEMORY,
    (Status.ARB,             CircuitEvent.DECLARE_FAILED):      Status.DECLARED_FAILED,

    (Status.ARB_MEMORY,      CircuitEvent.RESET):               Status.NORMAL,
    (Status.ARB_MEMORY,      CircuitEvent.OCCUPIED_BY_NOTHING): Status.ARB,
    (Status.ARB_MEMORY,      CircuitEvent.TRAIN_UNSEEN):        Status.NRB,
    (Status.ARB_MEMORY,      CircuitEvent.DECLARE_FAILED):      Status.DECLARED_FAILED,

    (Status.NRB,             CircuitEvent.REPORTS_TRAIN):       Status.NRB_MEMORY,

    (Status.NRB_MEMORY,      CircuitEvent.RESET):               Status.NORMAL,
    (Status.NRB_MEMORY,      CircuitEvent.TRAIN_UNSEEN):        Status.NRB,

    (Status.DECLARED_FAILED, CircuitEvent.DECLARE_REPAIRED):    Status.NORMAL,
}
# fmt: on

ARB_STATUSES = (Status.ARB, Status.ARB_MEMORY)
_MODE_OVER_ARB = {
    "forbidden": Mode.RESTRICTED,
    "manual": Mode.MANUAL,
    "automatic": Mode.AUTOMATIC,
    "full-speed": Mode.AUTOMATIC,
}


@dataclass(slots=True, eq=False)
class Circuit:
    """What a zone believes about one track circuit."""

    name: str
    span: TrackSpan
    status: Status = Status.NORMAL
    failed_at: int = 0
    occupied: bool = False
    """What it reports."""
    changed_at: int = 0
    restricted_authority: bool = False

    vehicles: set[int] = field(default_factory=set)
    """Trains that may be on it although no location report says so."""
    presumed: bool = False
    """The vehicles are not detected there, but nothing has proved that they have left."""
    heading: int = 0
    """The way that they were running; 0 if that is not known."""
    lost: bool = False
    stray: bool = False
    """Called ARB only because the zone does not follow a train off an NRB."""

    explained_at: int = -NEVER
    """When a reporting train could last have been on it, in its present occupancy."""
    exposed_to: dict[int, int] = field(default_factory=dict)
    """Vehicles, with their headings, that could have come onto it in its present occupancy."""
    in_doubt: bool = False
    """Occupied, and waiting for the next zone to say whether a train came from there."""
    must_report_by: int = NEVER
    sweepers: dict[int, int] = field(default_factory=dict)
    """Trains, with their directions, that nothing has followed since they were short of it."""

    @property
    def failed(self) -> bool:
        return self.status is not Status.NORMAL

    @property
    def indication(self) -> str:
        """Its failure if it has one, and otherwise what it reports."""
        report = "occupied" if self.occupied else "vacant"
        return self.status if self.failed else report

    @property
    def car(self) -> bool:
        return self.presumed and bool(self.vehicles)

    @property
    def has_train(self) -> bool:
        """A train that does not report is followed by this circuit's occupancy."""
        return bool(self.vehicles) and not self.presumed

    def restriction(self, options: Options, line_speed: float) -> Restriction | None:
        if not self.failed:
            return None
        allowed = self.restricted_authority or not options.restricted_authority
        is_open = self.status in ARB_STATUSES and allowed and not self.vehicles
        return Restriction(
            self.span,
            line_speed if options.arb_operation == "full-speed" else options.arb_speed,
            _MODE_OVER_ARB[options.arb_operation] if is_open else Mode.RESTRICTED,
            front_only=options.enforcement == "front",
            service_brake=options.brake == "service",
            failed_circuit=True,
        )

    def fields(self) -> dict[str, Any]:
        """What both the ATS and the next zone are told."""
        flags = {"occupied": self.occupied, "car": self.car, "lost": self.lost}
        return {"status": self.status.value, **flags}

    def state(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "occupied": self.occupied,
            "car": self.car,
            "train": self.has_train,
            "restricted_authority": self.restricted_authority,
        }
