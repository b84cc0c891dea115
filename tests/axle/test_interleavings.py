"""Every interleaving of buttons, trains, loss, delay, outage and restart, on the real machines.

A wire holds the last report that was heard and the newest `depth` different ones sent since. The
receiver may hear any of them next and so lose those before it: loss and delay, in the order that
the safety layer keeps.
"""

from collections import defaultdict, deque
from functools import cache, partial
from typing import NamedTuple

import pytest
from matrix import sampled
from runs import Run

from railnet.signalling import sab
from railnet.systems.axle import Block, Input, Word, procedure
from railnet.systems.axle.procedure import End, work_post
from railnet.systems.sab import stepanov


class Hazard(Exception):
    pass


def explore(model):
    """Gives the states reached, and those from which the trains can no longer all get through."""
    came_by, sources = {model.start: None}, defaultdict(list)
    queue = deque(came_by)
    while queue:
        state = queue.popleft()
        if hazard := model.hazard(state):
            steps = []
            while came_by[state]:
                state, step = came_by[state]
                steps.append(" ".join(map(str, step)))
            raise Hazard(f"{hazard} after: {'; '.join(reversed(steps))}")
        for step, following in model.moves(state):
            sources[following].append(state)
            if following not in came_by:
                came_by[following] = state, step
                queue.append(following)
    hopeful = [state for state in came_by if model.all_through(state)]
    stuck = came_by.keys() - hopeful
    for state in hopeful:
        fresh = stuck.intersection(sources[state])
        stuck -= fresh
        hopeful += fresh
    return came_by.keys(), stuck


def put(items, index, item):
    return (*items[:index], item, *items[index + 1 :])


class State(NamedTuple):
    """Section k has ends 2k (low) and 2k + 1 (high); wire i leaves end i."""

    ends: tuple
    wires: tuple
    up: tuple
    """How many trains have passed each station or post going up."""
    down: tuple


class Line:
    def __init__(self, posts, up, down, depth, end, report):
        self.nodes, self.up, self.down, self.depth = posts + 2, up, down, depth
        ends = tuple(end(index % 2 == 1) for index in range(2 * posts + 2))
        self.start = State(ends, ((report,),) * len(ends), (0,) * self.nodes, (0,) * self.nodes)

    def said(self, wire, report):
        return wire if wire[-1] == report else (wire[0], *(*wire[1:], report)[-self.depth :])

    def trains_in(self, state, section):
        up, down = state.up, state.down
        return up[section] - up[section + 1], down[section + 1] - down[section]

    def hazard(self, state):
        trains = [self.trains_in(state, section) for section in range(self.nodes - 1)]
        if any(up + down > 1 for up, down in trains):
            return "two trains in one section"
        if any(up for up, _ in trains) and any(down for _, down in trains):
            return "opposing trains on the line"
        return None

    def all_through(self, state):
        return (state.up[-1], state.down[0]) == (self.up, self.down)

    def train_moves(self, state):
        """Each node that a train has reached, with the ends that it would leave and enter."""
        last = self.nodes - 1
        for node in range(self.nodes):
            below, above = 2 * node - 1 if node else None, 2 * node if node < last else None
            if state.up[node] < (state.up[node - 1] if node else self.up):
                moved = state._replace(up=put(state.up, node, state.up[node] + 1))
                yield ("a train passes", node, "going up"), moved, below, above
            if state.down[node] < (state.down[node + 1] if node < last else self.down):
                moved = state._replace(down=put(state.down, node, state.down[node] + 1))
                yield ("a train passes", node, "going down"), moved, above, below


class Mbsab(Line):
    """A section shows clear when the counts in hand balance.

    With `outages` it may do so any time later, and may show disturbed at any time.
    With `restarts` a station or post may restart at any time, also as a train passes it uncounted.
    """

    BUTTONS = (
        Input.GIVE_CONSENT,
        Input.CANCEL_CONSENT,
        Input.OPEN_SIGNAL,
        Input.WITHDRAW_DEPARTURE,
    )

    def __init__(self, posts, up, down, depth, outages=True, restarts=True):
        start = partial(End, clear=not outages)
        super().__init__(posts, up, down, depth, start, (Word.IDLE, (0, 0)))
        self.outages, self.restarts = outages, restarts
        self.after, self.knowing = cache(End.after), cache(End.knowing)
        self.work_post = cache(work_post)

    def count(self, state, index):
        node = (index + 1) // 2
        return state.up[node], state.down[node]

    def balanced(self, state, index):
        (up, down), (far_up, far_down) = self.count(state, index), state.wires[index ^ 1][0][1]
        return up - down == far_up - far_down

    def changed(self, state, index, end):
        ends, wires = list(state.ends), list(state.wires)
        ends[index] = end
        touched = [index]
        if 0 < index < len(ends) - 1:
            touched = low, high = (index, index + 1) if index % 2 else (index - 1, index)
            ends[low], ends[high] = self.work_post(ends[low], ends[high])
        for each in touched:
            wires[each] = self.said(wires[each], (ends[each].word, self.count(state, each)))
        return State(tuple(ends), tuple(wires), state.up, state.down)

    def moves(self, state):
        for index, end in enumerate(state.ends):
            at_station = index in (0, len(state.ends) - 1)
            for button in self.BUTTONS if at_station else ():
                if (pressed := self.after(end, button)) != end:
                    yield (index, "presses", button), self.changed(state, index, pressed)
            wire = state.wires[index ^ 1]
            for lost, (word, count) in enumerate(wire):
                heard = state._replace(wires=put(state.wires, index ^ 1, wire[lost:]))
                still_clear = end.clear and count == wire[0][1]
                clear = still_clear if self.outages else self.balanced(heard, index)
                knowing = self.knowing(end, word, clear)
                yield (index, "hears", word), self.changed(heard, index, knowing)
            if self.outages and (end.clear or self.balanced(state, index)):
                step = index, "is disturbed" if end.clear else "shows clear"
                yield step, self.changed(state, index, self.knowing(end, end.heard, not end.clear))
        for node in range(self.nodes) if self.restarts else ():
            ends = [index for index in (2 * node - 1, 2 * node) if 0 <= index < len(state.ends)]
            # Without a departure, a restart is only an outage.
            if any(state.ends[index].block == Block.DEPARTURE_GIVEN for index in ends):
                yield (node, "restarts"), self.passed(state, dict.fromkeys(ends, Input.COUNT_LOST))
        for step, moved, leaves, enters in self.train_moves(state):
            # A train that has seen green may be unable to stop when the signal drops.
            if enters is None or state.ends[enters].block == Block.DEPARTURE_GIVEN:
                yield step, self.passed(moved, {leaves: Input.AXLE_IN, enters: Input.AXLE_OUT})
                if self.restarts:
                    unseen = dict.fromkeys((leaves, enters), Input.COUNT_LOST)
                    yield (*step, "as it restarts"), self.passed(moved, unseen)

    def passed(self, state, inputs):
        inputs.pop(None, None)
        for index, given in inputs.items():
            end = state.ends[index]
            end = self.after(self.knowing(end, end.heard, False), given)
            state = state._replace(ends=put(state.ends, index, end))
        return self.changed(state, index, end)


class Sab(Line):
    """Drives two real stations; an end is a station's block state and the word at its output."""

    BUTTONS = (sab.Input.GIVE_CONSENT, sab.Input.OPEN_SIGNAL, sab.Input.CONFIRM_ARRIVAL)

    def __init__(self, up, down, buttons=BUTTONS):
        super().__init__(0, up, down, 4, lambda _: (sab.Block.FREE, None), sab.Word.IDLE)
        self.stations = [each.device for each in Run("sab-fibre").emulation.equipment.values()]
        self.buttons = buttons

    def changed(self, state, index, heard, given=None):
        station = self.stations[index]
        station.block, station.heard = state.ends[index][0], heard
        station.coder = state.wires[index][-1]
        if given == "restart":
            for link in station.links.values():
                link.up = heard is not None
            station.restart(0)
        elif given:
            station.apply(given, 0)
        else:
            station.on_heard(0)
        station.events.clear()
        return state._replace(
            ends=put(state.ends, index, (station.block, station.heard)),
            wires=put(state.wires, index, self.said(state.wires[index], station.coder)),
        )

    def moves(self, state):
        for index, (_, heard) in enumerate(state.ends):
            for button in self.buttons:
                yield (index, "presses", button), self.changed(state, index, heard, button)
            yield (index, "loses the link"), self.changed(state, index, None)
            yield (index, "restarts"), self.changed(state, index, heard, "restart")
            wire = state.wires[index ^ 1]
            for lost, word in enumerate(wire):
                rest = state._replace(wires=put(state.wires, index ^ 1, wire[lost:]))
                yield (index, "hears", word), self.changed(rest, index, word)
        for step, moved, leaves, enters in self.train_moves(state):
            if enters is None:
                yield step, self.changed(moved, leaves, state.ends[leaves][1], sab.Input.TRAIN_CAME)
            elif state.ends[enters][0] == sab.Block.DEPARTURE_GIVEN:
                yield step, self.changed(moved, enters, state.ends[enters][1], sab.Input.TRAIN_LEFT)


@pytest.mark.slow
def test_mbsab_never_gives_two_trains_the_line_and_never_sticks():
    states, stuck = explore(Mbsab(posts=0, up=3, down=3, depth=8))
    assert {end.block for state in states for end in state.ends} == set(Block)
    assert (len(states), stuck) == (11_248, set())


@pytest.mark.long
def test_a_block_post_keeps_trains_apart_and_never_sticks():
    model = Mbsab(posts=1, up=2, down=1, depth=2, outages=False, restarts=False)
    states, stuck = explore(model)
    assert any(model.trains_in(s, 0) == model.trains_in(s, 1) == (1, 0) for s in states)
    assert (len(states), stuck) == (18_230, set())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("up", "down", "count"), sampled([(2, 0, 8957), (1, 1, 15_500)], (2, 0, 8957))
)
def test_a_line_with_a_post_is_safe_through_restarts(up, down, count):
    states, stuck = explore(Mbsab(posts=1, up=up, down=down, depth=1, outages=False))
    assert (len(states), stuck) == (count, set())


@pytest.mark.slow
def test_sab_never_gives_two_trains_the_line():
    model = Sab(up=3, down=3)
    states, stuck = explore(model)
    assert {block for state in states for block, _ in state.ends} == set(sab.Block)
    assert len(states) == 4372
    # Consent cannot be taken back from a station that has no train left to send.
    assert all(state.up[0] == 3 or state.down[1] == 3 for state in stuck)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        pytest.param(
            (Block.CONSENT_GIVEN, Word.CONSENT),
            Block.CONSENT_RECEIVED,
            id="both stations yield",
        ),
        pytest.param(
            (Block.CANCELLING, Word.IDLE),
            Block.FREE,
            id="a cancellation is not waited for",
        ),
    ],
)
def test_a_weakened_mbsab_is_caught(monkeypatch, key, value):
    monkeypatch.setitem(procedure.ON_WORD, key, value)
    with pytest.raises(Hazard, match="two trains in one section"):
        explore(Mbsab(posts=0, up=2, down=2, depth=2))


def test_an_mbsab_that_keeps_its_departure_through_a_restart_is_caught(monkeypatch):
    monkeypatch.delitem(procedure.ON_INPUT, (Block.DEPARTURE_GIVEN, Input.COUNT_LOST))
    with pytest.raises(Hazard, match=r"two trains in one section .* as it restarts"):
        explore(Mbsab(posts=0, up=2, down=0, depth=2))


def test_a_machine_that_can_stick_is_caught(monkeypatch):
    monkeypatch.delitem(procedure.ON_WORD, (Block.CANCELLING, Word.TRAIN_SENT))
    _, stuck = explore(Mbsab(posts=0, up=2, down=0, depth=2))
    assert stuck


def test_a_post_that_consents_without_the_line_ahead_is_caught(monkeypatch):
    careless = ({Block.FREE}, set(Block), Input.GIVE_CONSENT, None)
    monkeypatch.setattr(procedure, "POST_RULES", [careless])
    with pytest.raises(Hazard, match="opposing trains"):
        explore(Mbsab(posts=1, up=1, down=1, depth=1, outages=False, restarts=False))


def test_a_weakened_sab_is_caught(monkeypatch):
    key = sab.Block.CONSENT_GIVEN, sab.Word.CONSENT
    monkeypatch.setitem(stepanov.ON_WORD, key, sab.Block.CONSENT_RECEIVED)
    with pytest.raises(Hazard, match="two trains in one section"):
        explore(Sab(up=1, down=1))


def test_the_sealed_sab_buttons_are_as_dangerous_as_their_seals_say():
    with pytest.raises(Hazard, match="emergency-arrival"):
        explore(Sab(up=2, down=0, buttons=(*Sab.BUTTONS, sab.Input.EMERGENCY_ARRIVAL)))
