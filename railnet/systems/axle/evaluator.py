"""The deciding device: sections and their track relays, from the telegrams of counting points."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any, NamedTuple

from railnet.errors import suggest
from railnet.signalling import LinkedDevice, Report, sealed_action
from railnet.systems.axle.counter import SELF_CHECK, Reading
from railnet.systems.axle.section import (
    SETTLE,
    Feed,
    Occupancy,
    Section,
    restore_by_hand,
    stood_still,
)
from railnet.text import find
from railnet.units import NEVER
from railnet.wire import Telegram


class _Pair(NamedTuple):
    """Two neighbouring sections, also counted as one to check the point between them."""

    point: str
    one: Section
    other: Section
    whole: Section


class SectionEvaluator(LinkedDevice):
    """Decides from the counts of its points whether each section is clear."""

    def __init__(self, name: str, *, polled: bool = False, settle: int = SETTLE) -> None:
        super().__init__(name)
        self.polled = polled
        self.settle = settle
        self.feeds: dict[str, Feed] = {}
        self.sections: dict[str, Section] = {}
        self.restorations = 0
        self.restored_at = -NEVER
        self.corrections = 0
        self._bounded_by: dict[str, list[Section]] = {}
        self._pairs: list[_Pair] = []

    def add_section(self, name: str, inward: Mapping[str, int], axles: int = 0) -> None:
        """`axles` stand in it while all its points still count 0."""
        section = self.sections[name] = self._section(name, inward, axles)
        for point in inward:
            self._bounded_by.setdefault(point, []).append(section)

    def _section(self, name: str, inward: Mapping[str, int], axles: int) -> Section:
        feeds = [self.feeds.setdefault(point, Feed(point)) for point in inward]
        section = Section(name, feeds, inward, self.settle)
        section.entered = axles
        return section

    def enable_self_check(self) -> None:
        """Check each point that lies between two of the sections added so far."""
        for point, sections in self._bounded_by.items():
            for one, other in combinations(sections, 2):
                if one.inward[point] != other.inward[point]:
                    outer = {**one.inward, **other.inward}
                    del outer[point]
                    whole = self._section("", outer, one.axles + other.axles)
                    self._pairs.append(_Pair(point, one, other, whole))

    def state(self) -> dict[str, Any]:
        sections = self.sections.items()
        return {
            "sections": {name: each.state for name, each in sections},
            "axles": {name: each.axles for name, each in sections},
            "relays": {name: each.state == Occupancy.CLEAR for name, each in sections},
            "restorations": self.restorations,
            "corrections": self.corrections,
        }

    def on_sections(self, now: int) -> None:
        """Counts have come, or a section has changed for another reason."""

    def report(self, peer: str, now: int) -> Report | None:
        sides = {
            "above" if section.inward[peer] > 0 else "below": section.state
            for section in self._bounded_by[peer]
        }
        return "poll" if self.polled else "sections", sides

    def on_telegram(self, peer: str, telegram: Telegram, now: int) -> None:
        if telegram.message != "counts":
            # It keeps the link up, so silence would not show that the counts have stopped.
            self._lose(peer, f"{peer} sent {telegram.message} instead of counts", now)
            return
        self.feeds[peer].update(Reading.of(telegram.fields), self.links[peer].sent_at, now)
        for section in self._bounded_by[peer]:
            section.review()
        for pair in self._pairs:
            if peer in pair.whole.inward:
                self._self_check(pair, now)
        self._announce(now)

    def on_link(self, peer: str, up: bool, now: int) -> None:
        if not up:
            self._lose(peer, f"{peer} fell silent", now)

    def _lose(self, point: str, fault: str, now: int) -> None:
        self.feeds[point].live = False
        self._disturb((each for each in self._counted() if point in each.inward), fault, now)

    def _counted(self) -> list[Section]:
        return [*self.sections.values(), *(pair.whole for pair in self._pairs)]

    def _disturb(self, sections: Iterable[Section], fault: str, now: int) -> None:
        for section in sections:
            section.disturb(fault)
        self._announce(now)

    def _announce(self, now: int) -> None:
        for section in self.sections.values():
            section.announce(self, now)
        self.on_sections(now)

    def _self_check(self, pair: _Pair, now: int) -> None:
        point, one, other, whole = pair
        whole.review()
        halves_clear = one.state == other.state == Occupancy.CLEAR
        if halves_clear == (whole.state == Occupancy.CLEAR):
            return
        feeds = [*whole.feeds, self.feeds[point]]
        if halves_clear:
            if stood_still(feeds, self.settle):
                whole.restore()
        elif one.holds_axles_from(point) or other.holds_axles_from(point):
            return  # A sensor can miss axles but not add any, so an outer point is wrong.
        elif (one.fault or other.fault) and stood_still(feeds, self.settle + SELF_CHECK):
            self.corrections += 1
            text = (
                f"self-check: the points around {one.name} and {other.name} prove both empty, "
                f"so {point} was at fault"
            )
            self.tell(now, "self-check", text, point=point)
            one.restore()
            other.restore()

    @sealed_action
    def restore(self, now: int, section: str = "") -> None:
        """Confirm that a section is empty; with no name, that every disturbed one is."""
        if not section:
            chosen = [each for each in self.sections.values() if each.fault]
        elif name := find(section, self.sections):
            chosen = [self.sections[name]]
        else:
            self.tell(now, "refused", f"no section {section!r}; {suggest(section, self.sections)}")
            return
        if restored := restore_by_hand(chosen, self, now):
            self.restorations += restored
            self.restored_at = now
        self._announce(now)

    def on_restart(self, now: int) -> None:
        """The counts are lost, which disturbs every section."""
        self._disturb(self._counted(), f"{self.name} restarted", now)
