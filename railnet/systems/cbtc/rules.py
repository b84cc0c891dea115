"""A train moves as fast as it says and stays within its authority; zones hand it over in turn."""

from msgspec import Struct
from msgspec.structs import replace

from railnet.bounded import BoundedDict
from railnet.links.safety.endpoint import STAMPS
from railnet.systems.cbtc.register import MAX_ACCELERATION
from railnet.systems.cbtc.terms import direction_of
from railnet.units import NEVER, SECOND
from railnet.validate.procedures.base import Procedure
from railnet.validate.record import CapturedTelegram
from railnet.validate.verdict.rules import Rule
from railnet.wire import Fields

RULES = {
    "location-jump": Rule("error", None, "A train moved further than its speed allows"),
    "authority-overrun": Rule("error", None, "A train passed its limit of authority"),
    "hand-over-without-offer": Rule("error", None, "A zone accepted a train that was not offered"),
}
EVIDENCE = {
    **dict.fromkeys(("location-jump", "authority-overrun"), ("front",)),
    "hand-over-without-offer": ("accepted",),
}

_WEAKEST_BRAKING = 0.5
"""In m/s2, and less than that of any metro train."""
_OFFERS_KEPT = 8


class _Location(Struct, gc=False):
    time: int
    stamp: int
    front: float
    error: float
    speed: float
    way: int
    middle: float
    """Unlike the front, it stays where it is when the train changes ends."""

    def is_beyond(self, limit: float) -> bool:
        return (self.front - limit) * self.way > self.error


class _Authority(Struct, gc=False):
    time: int
    limit: float
    way: int
    located_at: float


class CbtcProcedure(Procedure):
    """Checks location reports, movement authorities and hand-overs between zones."""

    codec = "cbtc"
    MESSAGES = frozenset({"registration", "location-report", "movement-authority", "border"})
    FIELDS = frozenset(
        {"front", "error", "speed", "train_length", "direction", "mode", "timestamp"}
        | {"limit", "located_at", "offered", "accepted"}
    )

    def start(self) -> None:
        self.location: _Location | None = None
        self.authority: _Authority | None = None
        self._before_jump: _Location | None = None
        self._too_late: float | None = None
        """The previous limit, if the authority was shortened too late for the train to stop."""
        self._accepted: int | None = None
        self._offers: dict[int, int] = BoundedDict(_OFFERS_KEPT)
        self._offers_since = NEVER
        self._offers_until = -NEVER

    def interrupt(self) -> None:
        """A train can go only so far, however long it is not heard."""
        location = self.location
        self.forget()
        self.location = location

    def hear(self, record: CapturedTelegram) -> None:
        message, fields = record.telegram.message, record.telegram.fields
        self.may_fall_silent = message == "deregistration"
        if message in ("location-report", "registration"):
            self._locate(fields, record)
        elif message == "movement-authority":
            self._grant(fields, record)
        elif message == "border":
            self._hand_over(fields, record)
        else:
            self.location = self.authority = None

    # From the train

    def _locate(self, fields: Fields, record: CapturedTelegram) -> None:
        way, front, last = direction_of(fields), fields["front"], self.location
        middle = front - way * fields["train_length"] / 2
        now, stamp = self.time_of(record), fields["timestamp"]
        here = _Location(now, stamp, front, fields["error"], fields["speed"], way, middle)
        self.location, before_jump, self._before_jump = here, self._before_jump, None
        if last is None or self._can_reach(last, here):
            if fields["mode"] != "restricted":
                zone = self.peer_for(record, "the train's authority") if here.speed else self.peer
                if zone:
                    self._judge_limit(last, here, zone, record)
        elif before_jump is None or not self._can_reach(before_jump, here):
            self._before_jump = last  # One wrong report is one fault, not a jump there and back.
            text = (
                f"the front went from {last.front} m to {front} m in "
                f"{self._seconds(last, here):.1f} s, at {max(last.speed, here.speed)} m/s"
            )
            self.accuse(record, "location-jump", text)

    @staticmethod
    def _seconds(last: _Location, here: _Location) -> float:
        return max((here.time - last.time) / SECOND, (here.stamp - last.stamp) % STAMPS / 1000)

    def _can_reach(self, last: _Location, here: _Location) -> bool:
        moved = here.front - last.front if here.way == last.way else here.middle - last.middle
        if abs(moved) <= here.speed * self.cycle / SECOND + last.error + here.error:
            return True  # The usual case, tested first because it is cheap.
        # A report may be of a reading that was taken up to a cycle earlier.
        seconds = self._seconds(last, here) + self.cycle / SECOND
        speed = max(last.speed, here.speed) + MAX_ACCELERATION * seconds / 2
        return abs(moved) <= speed * seconds + last.error + here.error

    def _judge_limit(
        self,
        last: _Location | None,
        here: _Location,
        zone: "CbtcProcedure",
        record: CapturedTelegram,
    ) -> None:
        given = zone.authority
        if given is None or given.way != here.way or abs(here.time - given.time) > self.timeout:
            return
        limit = given.limit if zone._too_late is None else zone._too_late
        if not here.is_beyond(limit):
            return
        last = last or replace(here, front=given.located_at)
        if last.way == here.way and not last.is_beyond(limit):
            text = f"the front is at {here.front} m, past its limit of authority at {limit} m"
            self.accuse(record, "authority-overrun", text)

    # From the zone controller

    def _grant(self, fields: Fields, record: CapturedTelegram) -> None:
        old, way, limit = self.authority, direction_of(fields), fields["limit"]
        self.authority = _Authority(self.time_of(record), limit, way, fields["located_at"])
        if old is None or old.way != way:
            self._too_late = None
            return
        earlier = old.limit if self._too_late is None else self._too_late
        self._too_late = None
        if (earlier - limit) * way > 0 and (train := self.peer) and (at := train.location):
            stop = at.speed * self.timeout / SECOND + at.speed**2 / (2 * _WEAKEST_BRAKING)
            if at.speed and (limit - at.front) * way < stop:
                self._too_late = earlier

    # Between zone controllers

    def _hand_over(self, fields: Fields, record: CapturedTelegram) -> None:
        now, train = self.time_of(record), fields["accepted"]
        is_new = train and self._accepted not in (None, train)
        if is_new and (neighbour := self.peer_for(record, "the hand-over")):
            earliest = self._offers_until - self.timeout - self.cycle
            is_watched = neighbour._offers_since < earliest < neighbour._offers_until
            if is_watched and neighbour._offers.get(train, -NEVER) < earliest:
                text = f"train {train} is accepted, but the other zone has not offered it"
                self.accuse(record, "hand-over-without-offer", text)
        self._accepted = train
        self._offers_since, self._offers_until = min(self._offers_since, now), now
        self._offers.pop(fields["offered"], None)
        self._offers[fields["offered"]] = now


PROCEDURES = [CbtcProcedure]
