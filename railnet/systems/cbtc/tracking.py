"""Compares track circuits with location reports."""

from collections.abc import Iterator
from itertools import groupby, takewhile

from railnet.systems.cbtc.border import Border
from railnet.systems.cbtc.circuits import UNEQUIPPED, Circuit, CircuitEvent, Status
from railnet.systems.cbtc.failures import Failures
from railnet.systems.cbtc.register import READING_AGE, TrainRecord
from railnet.systems.cbtc.terms import Mode, TrackSpan
from railnet.units import MILLISECOND, NEVER

SIDES = (-1, 1)
_TOLERANCE = 200 * MILLISECOND


class Tracker:
    """Finds failed track circuits, and follows trains that do not report."""

    def __init__(
        self, circuits: list[Circuit], failures: Failures, records: dict[int, TrainRecord]
    ):
        self.circuits = circuits
        self.borders: dict[int, Border] = {}
        self.failures = failures
        self.options = failures.options
        self.records = records
        self.settling = self.options.circuit_delay + _TOLERANCE
        self.report_gap = 0
        """The longest time without a report before a train counts as silent."""

    def beside(self, index: int, side: int) -> Circuit | None:
        """The next circuit, which may be the next zone's."""
        if 0 <= index + side < len(self.circuits):
            return self.circuits[index + side]
        return border.circuit if (border := self.borders.get(side)) else None

    def end_circuit(self, side: int) -> Circuit:
        return self.circuits[0 if side < 0 else -1]

    def under(self, span: TrackSpan) -> list[Circuit]:
        return [each for each in self.circuits if each.span.overlaps(span)]

    def _ends_at(self, index: int) -> list[int]:
        return [side for side in SIDES if not 0 <= index + side < len(self.circuits)]

    def update(self, now: int) -> None:
        for record in self.records.values():
            if not record.silent:
                self._compare(record, now)
        for index, circuit in enumerate(self.circuits):
            if circuit.occupied:
                self._attribute(index, circuit, now)
            if now >= circuit.must_report_by:
                circuit.must_report_by = NEVER
                self.failures.apply(circuit, CircuitEvent.TRAIN_UNSEEN, "vacant under a train", now)
        self._release(now)
        threatened = self._spread(now)
        for record in self.records.values():
            if not record.unproved:
                self._sweep(record, threatened, now)
        for side, border in self.borders.items():
            border.note(self.end_circuit(side).vehicles, now)

    def set_occupied(self, circuit: Circuit, occupied: bool, now: int) -> None:
        circuit.occupied, circuit.changed_at, circuit.must_report_by = occupied, now, NEVER
        circuit.explained_at, circuit.in_doubt = -NEVER, False
        circuit.exposed_to.clear()
        circuit.lost &= circuit.failed or not occupied
        if not occupied:
            self.failures.apply(circuit, CircuitEvent.REPORTS_VACANT, "it reports vacant", now)
        elif self.options.nrb_proof == "any-train":
            self.failures.apply(circuit, CircuitEvent.REPORTS_TRAIN, "it reports occupied", now)

    # Equipped trains

    def _compare(self, record: TrainRecord, now: int) -> None:
        reach, shunted = record.reach(now), record.shunted
        for circuit in self.under(reach):
            if circuit.occupied:
                circuit.explained_at = now
            if not (record.location.integrity and circuit.span.overlaps(shunted)):
                continue
            if circuit.changed_at > record.sent_at - READING_AGE:
                continue  # The report is of a time before the circuit last changed.
            if not circuit.occupied:
                circuit.must_report_by = min(circuit.must_report_by, now + self.settling)
            elif circuit.changed_at > circuit.failed_at:
                self.failures.apply(
                    circuit, CircuitEvent.REPORTS_TRAIN, f"it shows {record.name}", now
                )
        for side, border in self.borders.items():
            if self.end_circuit(side).span.overlaps(reach):
                border.note({record.address}, now)

    def claim(self, record: TrainRecord, absent_at: int, now: int) -> None:
        """Attribute occupied circuits to a new train, unless they were occupied before it came."""
        for index, circuit in enumerate(self.circuits):
            if not (circuit.has_train and circuit.changed_at >= absent_at):
                continue
            if circuit.span.overlaps(record.shunted):
                circuit.explained_at = now
                circuit.vehicles.discard(UNEQUIPPED)
                for each in self.circuits[max(index - 1, 0) : index + 2]:
                    each.exposed_to.pop(UNEQUIPPED, None)
                for side in self.borders.keys() & self._ends_at(index):
                    self.borders[side].forget(UNEQUIPPED)
            elif circuit.span.overlaps(record.body):
                circuit.explained_at, circuit.presumed = now, True

    def place(self, record: TrainRecord, span: TrackSpan, now: int) -> None:
        """From now on, follow by track circuit a train that its reports do not account for."""
        showing = [each for each in self.under(span) if each.occupied or each.failed]
        for circuit in showing or self.under(record.shunted):
            self._put(circuit, {record.address}, record.location.direction, now)

    def presume_anywhere(self, addresses: set[int]) -> None:
        """Trains that missed the roll call may share a circuit with any other."""
        for circuit in self.circuits:
            if circuit.occupied:
                circuit.presumed |= not circuit.vehicles
                circuit.vehicles |= addresses

    def account_for(self, address: int, now: int) -> None:
        """The train is heard again, and is complete."""
        for circuit in self.circuits:
            circuit.exposed_to.pop(address, None)
            if address in circuit.vehicles:
                circuit.vehicles.remove(address)
                circuit.explained_at = now
                if circuit.failed and not circuit.vehicles:
                    self.failures.announce(circuit, "holds no car after all", now)

    # Trains that do not report

    def _put(self, circuit: Circuit, vehicles: set[int], heading: int, now: int) -> None:
        if circuit.failed:
            self.failures.presume(circuit, vehicles, heading, now)
            return
        if not (circuit.vehicles and circuit.presumed):
            circuit.presumed, circuit.heading = False, heading
        circuit.vehicles |= vehicles

    def _attribute(self, index: int, circuit: Circuit, now: int) -> None:
        """Decide whether a reporting train, another train or a failure occupies the circuit."""
        if circuit.status not in (Status.NORMAL, Status.ARB_MEMORY):
            return
        near = {
            side: each for side in SIDES if (each := self.beside(index, side)) and each.vehicles
        }
        for side, source in near.items():
            if source.heading != side:
                self._expose(circuit, source.vehicles, -side, now)
        circuit.in_doubt = False
        if now - circuit.explained_at <= self.settling:
            return
        if circuit.vehicles:
            circuit.presumed &= circuit.failed
            return
        coming = circuit.exposed_to
        if not coming and circuit.explained_at == -NEVER:
            coming = {v: -side for side, source in near.items() for v in source.vehicles}
        if not coming:
            self._occupied_by_nothing(index, circuit, now)
            return
        off_nrb = any(each.stray or each.status is Status.NRB for each in near.values())
        if off_nrb and self.options.lost_train != "tag-and-follow" and not self._ends_at(index):
            self.failures.apply(
                circuit, CircuitEvent.OCCUPIED_BY_NOTHING, "no train is followed here", now
            )
            circuit.stray = True
        self._put(circuit, set(coming), next(iter(coming.values())), now)

    def _expose(self, circuit: Circuit, vehicles: set[int], way: int, now: int) -> None:
        """These may come in from the next circuit. A silent train is presumed to have done so."""
        circuit.exposed_to |= dict.fromkeys(vehicles, way)
        if silent := {each for each in vehicles if self._may_run_into(each, circuit, way)}:
            self._put(circuit, silent, way, now)

    def _may_run_into(self, address: int, circuit: Circuit, way: int) -> bool:
        record = self.records.get(address)
        if record is None or not record.silent or record.location.direction != way:
            return False
        return circuit.span.overlaps(record.authority)

    def _occupied_by_nothing(self, index: int, circuit: Circuit, now: int) -> None:
        behind_train = circuit.explained_at != -NEVER
        for side in self._ends_at(index):
            border = self.borders.get(side)
            if border is None or not border.up:
                self._put(circuit, {UNEQUIPPED}, -side, now)  # It may be a train coming in.
                return
            if border.known_at < circuit.changed_at:
                circuit.in_doubt = True
                return
        why = "still occupied after its train has gone" if behind_train else "suddenly occupied"
        self.failures.apply(circuit, CircuitEvent.OCCUPIED_BY_NOTHING, why, now)
        if behind_train and not self.options.trust_integrity:
            self.failures.presume(circuit, {UNEQUIPPED}, 0, now)

    def _release(self, now: int) -> None:
        """Take trains off vacant circuits, if they can have moved to another circuit."""
        for circuit in self.circuits:
            if circuit.presumed and not (circuit.failed or circuit.occupied):
                circuit.vehicles.clear()
        for vehicle in sorted({v for circuit in self.circuits for v in circuit.vehicles}):
            for run in list(self._runs_of(vehicle)):
                circuits = [self.circuits[index] for index in run]
                vacant = [each for each in circuits if not (each.occupied or each.failed)]
                if len(vacant) == len(run) and not self._has_left(vehicle, run):
                    if self._may_yet_show(run, now):
                        continue
                    self._lose(vehicle, run, now)
                for circuit in vacant:
                    if not circuit.failed:
                        circuit.vehicles.discard(vehicle)

    def _runs_of(self, vehicle: int) -> Iterator[list[int]]:
        indexes = range(len(self.circuits))
        for holds, run in groupby(indexes, lambda index: vehicle in self.circuits[index].vehicles):
            if holds:
                yield list(run)

    def _has_left(self, vehicle: int, run: list[int]) -> bool:
        for index, side in ((run[0], -1), (run[-1], 1)):
            beyond, border = self.beside(index, side), self.borders.get(side)
            if side not in self._ends_at(index):
                continue
            if beyond is None or border is None or not border.up:
                return True
            outward = self.circuits[index].heading != -side
            if beyond.failed or (vehicle in beyond.vehicles and (outward or border.passing)):
                return True
        return False

    def _may_yet_show(self, run: list[int], now: int) -> bool:
        """Whether a report from the next zone or another train may still locate the train."""
        for index, side in ((run[0], -1), (run[-1], 1)):
            circuit, beyond = self.circuits[index], self.beside(index, side)
            if side in self._ends_at(index):
                waiting = self.borders[side].known_at < circuit.changed_at + self.settling
            else:
                recent = now - circuit.changed_at <= self.report_gap + self.settling
                waiting = bool(beyond and beyond.occupied and recent)
            if waiting and circuit.heading != -side:
                return True
        return False

    def _lose(self, vehicle: int, run: list[int], now: int) -> None:
        last = self.circuits[run[0]]
        last.lost = True
        self.failures.announce(last, "has lost a train that does not report", now)
        self.tag(range(max(run[0] - 1, 0), run[-1] + 2), {vehicle}, last, now)

    def tag(self, indexes: range, vehicles: set[int], last: Circuit, now: int) -> None:
        if self.options.lost_train == "alarm":
            return
        why = f"a train vanished from {last.name}"
        for circuit in self.circuits[indexes.start : indexes.stop]:
            self.failures.apply(circuit, CircuitEvent.TRAIN_UNSEEN, why, now)
        # A train longer than the NRB has shown up beyond it already, and been taken for an ARB.
        first = indexes[0]
        for circuit in self._failed_beyond(first, -1) + self._failed_beyond(first - 1, 1):
            self.failures.presume(circuit, vehicles, last.heading, now)

    def _failed_beyond(self, index: int, way: int) -> list[Circuit]:
        """The unbroken row of failed circuits that begins next to this one."""
        ahead = self.circuits[index + 1 :] if way > 0 else self.circuits[:index][::-1]
        return list(takewhile(lambda each: each.failed, ahead))

    def _spread(self, now: int) -> set[Circuit]:
        """A train beside failed circuits may be on any of them. Gives those circuits."""
        sources = [
            (i, side, c) for i, c in enumerate(self.circuits) if c.has_train for side in SIDES
        ]
        for side, border in self.borders.items():
            border.we_are_passing = False
            if border.passing and border.circuit and border.circuit.vehicles:
                sources.append((-1 if side < 0 else len(self.circuits), -side, border.circuit))
        threatened = set()
        for index, way, source in sources:
            row = self._failed_beyond(index, way)
            if way in self.borders and way in self._ends_at(index + way * len(row)):
                self.borders[way].we_are_passing = True
            for circuit in row:
                threatened.add(circuit)
                self.failures.presume(circuit, source.vehicles, way, now)
                circuit.sweepers = {
                    train: direction
                    for train, direction in circuit.sweepers.items()
                    if direction != way or source.vehicles == {train}
                }
        return threatened

    def _sweep(self, record: TrainRecord, threatened: set[Circuit], now: int) -> None:
        """Clear a presumed car from a circuit that a train has run through on sight."""
        location, address = record.location, record.address
        way = location.direction
        for index, circuit in enumerate(self.circuits):
            if not circuit.car:
                circuit.sweepers.clear()
            elif location.distance_to(circuit.span.entry(way)) > 0:
                circuit.sweepers[address] = way
            elif circuit.sweepers.get(address) == way and circuit not in threatened:
                beyond = self.beside(index, way)
                proved_empty = beyond and not (beyond.occupied or beyond.failed)
                room = location.distance_to(circuit.span.exit(way)) + 2 * location.error
                through = room < (self.options.shortest_train if proved_empty else 0)
                if through and record.mode is Mode.RESTRICTED:
                    circuit.vehicles.clear()
                    circuit.lost = False
                    self.failures.announce(circuit, f"is swept by {record.name}", now)
