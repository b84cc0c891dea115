"""What a zone knows of the next one, all of it from border telegrams."""

from dataclasses import dataclass, field

from railnet.systems.cbtc.circuits import Circuit, Status
from railnet.systems.cbtc.terms import AuthorityLimit, Restriction
from railnet.units import NEVER
from railnet.wire import Fields


@dataclass(slots=True, eq=False)
class Border:
    """The state of the neighbouring zone on one side."""

    peer: str
    side: int
    """1 if the other zone is above this one, -1 if below."""
    circuit: Circuit | None
    """The other zone's circuit at the border, as last reported."""
    memory: int
    """How long a train is still reported after it has left our circuit at the border."""
    up: bool = False
    known_at: int = -NEVER
    passing: bool = False
    accepted: int = 0
    limit: AuthorityLimit | None = None
    restrictions: tuple[Restriction, ...] = ()
    offered: int = 0
    """The train that the other zone offers to this one."""

    we_are_passing: bool = False
    _seen: dict[int, int] = field(default_factory=dict)

    def read(self, fields: Fields, sent_at: int, accounted_for: set[int]) -> None:
        """`accounted_for` are the trains whose own location reports are used instead."""
        self.up, self.known_at = True, sent_at
        self.offered, self.accepted = fields["offered"], fields["accepted"]
        self.limit = AuthorityLimit.read(fields)
        self.restrictions = tuple(map(Restriction.read, fields["restrictions"]))
        if circuit := self.circuit:
            circuit.status, circuit.occupied = Status(fields["status"]), fields["occupied"]
            circuit.vehicles = set(fields["vehicles"]) - accounted_for
            circuit.presumed, circuit.lost = fields["car"], fields["lost"]
            circuit.heading = self.side if fields["receding"] else -self.side
            self.passing = fields["passing"]

    def lose(self) -> None:
        """Restrictions and a presumed car are kept; permissions are not."""
        self.up, self.passing, self.offered, self.accepted = False, False, 0, 0
        if self.circuit and not self.circuit.presumed:
            self.circuit.vehicles.clear()

    def note(self, addresses: set[int], now: int) -> None:
        self._seen |= dict.fromkeys(addresses, now)

    def forget(self, address: int) -> None:
        self._seen.pop(address, None)

    def seen_lately(self, now: int) -> list[int]:
        """The trains seen within `memory`, so that lost telegrams cannot hide one."""
        self._seen = {each: at for each, at in self._seen.items() if now - at <= self.memory}
        return sorted(self._seen)
