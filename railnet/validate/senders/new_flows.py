"""Tells a sender that has changed its port or host from a second channel or a second link."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

from railnet.validate.record import CapturedTelegram, DirectionKey, host_of
from railnet.validate.stages import Batch
from railnet.validate.streams.roles import NEAR, RUN, RolesByCodec

_LATER = 256

# How much two flows have in common.
_NOTHING, _ONE_END, _BOTH_HOSTS, _ALL_BUT_DST_PORT, _ALL_BUT_SRC_PORT = range(5)


@dataclass(eq=False, slots=True)
class FollowedSender:
    """One direction of a link, and the flow that carries it now."""

    direction: DirectionKey
    """Named after its first flow."""
    flow: DirectionKey
    last: CapturedTelegram
    first_frame: int
    moved_in: int
    """The frame in which it took this flow."""
    short_flows: int = 0
    """How many flows in a row carried only one of its telegrams."""
    moves: int = 0

    @property
    def is_roaming(self) -> bool:
        return self.short_flows >= 2 or self.moves >= NEAR


class _AlikeTelegrams:
    """Telegrams of one codec with the same address fields, in order, and indexed by their ends."""

    def __init__(self) -> None:
        self.places: list[int] = []
        self.telegrams: list[tuple[DirectionKey, CapturedTelegram]] = []
        self._by_end: defaultdict[str, list[int]] = defaultdict(list)

    def add(self, place: int, flow: DirectionKey, record: CapturedTelegram) -> None:
        for end in {flow.src, flow.dst}:
            self._by_end[end].append(len(self.places))
        self.places.append(place)
        self.telegrams.append((flow, record))

    def with_end(
        self, end: str, start: int, stop: int
    ) -> list[tuple[DirectionKey, CapturedTelegram]]:
        """Those of `telegrams[start:stop]` that come from this address or go to it."""
        found = self._by_end.get(end, [])
        within = found[bisect_left(found, start) : bisect_left(found, stop)]
        return [self.telegrams[each] for each in within]


class NearbyTelegrams:
    """The telegrams around a new flow, sorted by codec and address fields when first needed."""

    def __init__(self, records: Batch, roles: RolesByCodec, before: Batch, *, is_all: bool) -> None:
        self.is_all = is_all
        """The capture ends with these."""
        self._records, self.roles, self._offset = before + records, roles, len(before)
        self._groups: defaultdict[Any, _AlikeTelegrams] = defaultdict(_AlikeTelegrams)

    def around(self, index: int, flow: DirectionKey) -> tuple[_AlikeTelegrams, int]:
        """The telegrams with the same address fields as this one, and where the later begin."""
        if not self._groups:
            for at, record in enumerate(self._records):
                roles = self.roles[record.codec]
                if not record.datagram.copy and roles.is_readable(record):
                    own = roles.direction_of(record)
                    self._groups[record.codec.name, own[2:]].add(at, own, record)
        index += self._offset
        group = self._groups[self._records[index].codec.name, flow[2:]]
        return group, bisect_right(group.places, index)


class _NewFlow:
    """Decides whether the first telegram of a flow is from a sender that is already followed."""

    def __init__(
        self, record: CapturedTelegram, flow: DirectionKey, index: int, nearby: NearbyTelegrams
    ) -> None:
        self._record, self._flow, self._roles = record, flow, nearby.roles[record.codec]
        self._alike, self._at = nearby.around(index, flow)
        self._later = self._alike.telegrams[self._at : self._at + _LATER]
        self._is_named = flow.source is not None or flow.destination is not None
        self._sees_enough = nearby.is_all or len(self._later) >= RUN

    def is_from(self, sender: FollowedSender) -> bool:
        flow, old = self._flow, sender.flow
        common = _in_common(flow, old)
        new_count, old_count = self._count_later(flow, old), self._count_later(old, flow)
        lasts = new_count >= 2
        early_by = (sender.last.elapsed_ns or 0) - (self._record.elapsed_ns or 0)
        if early_by > self._roles.tolerance and lasts and not self.runs_on_from(sender.last):
            return False  # Recorded at the same time, and appended.
        if old_count and common >= _ALL_BUT_DST_PORT and self._takes_turns(old):
            return True
        may_be_channel = old_count > 0 if lasts else common != _ALL_BUT_SRC_PORT
        if may_be_channel and self._is_channel_copy(sender):
            return False
        # One telegram of the old flow may still have been on its way.
        if old_count == 0 or (old_count == 1 and lasts):
            is_same_link = common >= (_ONE_END if self._is_named else _BOTH_HOSTS)
            return (is_same_link and self._sees_enough) or self.runs_on_from(sender.last)
        # The receiver gets both flows, so a stray or replayed telegram acts on this link.
        if flow.dst != old.dst or not (self._is_named or common == _ALL_BUT_SRC_PORT):
            return False
        return self._is_replay(sender.last) if lasts else self._roles.is_ordered

    def runs_on_from(self, last: CapturedTelegram) -> bool:
        """Whether the number and the time stamp are what that sender would have reached by now."""
        roles = self._roles
        before = roles.seen(last, None)
        seen = roles.seen(self._record, before)
        pause, ahead = (
            roles.pause(seen, before),
            (seen.sequence - before.sequence) % roles.sequences,
        )
        if roles.timestamp:
            lag = abs(roles.signed(pause - (seen.stamp - before.stamp)))
            is_on_time = lag <= min(roles.timeout, roles.longest_delay)
            is_overtaken = ahead > roles.sequences - NEAR
            return is_on_time and (is_overtaken or 0 < ahead <= NEAR + roles.most_sent_in(pause))
        expected = pause // roles.cycle if roles.cycle else 0
        return bool(roles.sequence) and ahead > 0 and abs(ahead - expected) <= 2 + expected // 50

    def distance_from(self, last: CapturedTelegram) -> tuple[bool, int]:
        """A key that sorts first the sender whose next telegram this is most likely to be."""
        roles = self._roles
        before = roles.seen(last, None)
        steps = (roles.seen(self._record, before).sequence - before.sequence - 1) % roles.sequences
        return not self.runs_on_from(last), steps

    def _count_later(self, one: DirectionKey, other: DirectionKey) -> int:
        """How many later telegrams have an end that `one` has and `other` has not."""
        src = one.src if one.src != other.src else None
        dst = one.dst if one.dst != other.dst else None
        hosts = host_of(one.src), host_of(one.dst)
        later = partial(self._alike.with_end, start=self._at, stop=self._at + _LATER)
        found = [each for each, _ in later(src) if each.src == src] if src is not None else []
        if dst is not None:
            found += (each for each, _ in later(dst) if each.dst == dst and each.src != src)
        return sum((host_of(each.src), host_of(each.dst)) == hosts for each in found)

    def _is_channel_copy(self, sender: FollowedSender) -> bool:
        """Whether that sender's flow carries the same telegram at about the same time."""
        record, roles = self._record, self._roles
        near = self._alike.with_end(sender.flow.src, self._at - 1 - _LATER, self._at + _LATER)
        beside = (each for flow, each in near if flow == sender.flow)
        return roles.is_ordered and any(
            each.datagram.payload == record.datagram.payload
            and abs((each.elapsed_ns or 0) - (record.elapsed_ns or 0)) <= roles.timeout
            for each in (sender.last, *beside)
        )

    def _takes_turns(self, old: DirectionKey) -> bool:
        """Whether several flows carry one sequence between them, as from a pool of ports."""
        roles = self._roles
        turns = [
            (flow, roles.seen(record, None))
            for flow, record in [(self._flow, self._record), *self._later[: 4 * NEAR]]
            if flow in (old, self._flow) or _in_common(flow, old) >= _ALL_BUT_DST_PORT
        ]
        numbers = {seen.sequence for _, seen in turns}
        if len({(flow, seen.sequence) for flow, seen in turns}) > len(numbers) * 9 / 8:
            return False
        in_turn = sum(roles.is_next(seen, last) for (_, last), (_, seen) in pairwise(turns))
        return len(turns) > RUN and 4 * in_turn >= 3 * (len(turns) - 1)

    def _is_replay(self, last: CapturedTelegram) -> bool:
        """Whether it is from that sender's past. Without time stamps nothing can show that."""
        record, roles = self._record, self._roles
        seen, live = roles.seen(record, None), roles.seen(last, None)
        age = roles.signed(live.stamp - seen.stamp)
        if age <= 0:
            return False
        earlier = self._alike.telegrams[: self._at - 1]
        if any(each.datagram.payload == record.datagram.payload for _, each in earlier):
            return True
        behind = (live.sequence - seen.sequence) % roles.sequences
        is_own_past = (
            0 < behind <= NEAR + roles.most_sent_in(round(age)) and age < roles.stamps / 64
        )
        return self._is_named and age > roles.timeout and is_own_past


def find_sender(
    alike: list[FollowedSender], record: CapturedTelegram, index: int, nearby: NearbyTelegrams
) -> FollowedSender | None:
    """Which of these senders, if any, sent the first telegram of a flow."""
    flow = nearby.roles[record.codec].direction_of(record)
    ranked = sorted(
        ((_in_common(flow, each.flow), each) for each in alike if _may_move(each.flow, flow)),
        key=lambda pair: (pair[0], pair[1].last.datagram.frame),
        reverse=True,
    )
    close = [sender for common, sender in ranked if common >= _ALL_BUT_DST_PORT]
    if len(close) == 1 and close[0].is_roaming:
        return close[0]
    if owner := next((each for each in alike if each.direction == flow), None):
        return owner
    if not ranked:
        return None
    newcomer = _NewFlow(record, flow, index, nearby)
    close.sort(key=lambda each: newcomer.distance_from(each.last))
    others = (sender for _, sender in ranked[len(close) : NEAR])
    return next(filter(newcomer.is_from, (*close[:NEAR], *others)), None)


def _may_move(old: DirectionKey, new: DirectionKey) -> bool:
    is_reverse = bool(new.dst) and (new.src == old.dst or new.dst == old.src)
    return new.topic == old.topic and not is_reverse


def _in_common(one: DirectionKey, other: DirectionKey) -> int:
    same_src, same_dst = one.src == other.src, one.dst == other.dst
    if (host_of(one.src), host_of(one.dst)) != (host_of(other.src), host_of(other.dst)):
        return _ONE_END if same_src or same_dst else _NOTHING
    return _ALL_BUT_SRC_PORT if same_dst else _ALL_BUT_DST_PORT if same_src else _BOTH_HOSTS
