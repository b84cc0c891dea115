"""Helpers for tests that run scenarios on the virtual clock."""

from railnet.emulator import Emulation, Observer, Scenario
from railnet.units import NEVER, Duration


class Run(Observer):
    """A scenario given as YAML text (or a bundled name) with all its events kept."""

    def __init__(self, source, **options):
        scenario = Scenario.parse(source) if "\n" in source else Scenario.load(source)
        self.emulation = Emulation(scenario, **options)
        self.emulation.network.observers.append(self)
        self.events = []

    def event(self, event):
        self.events.append(event)

    def to(self, time):
        self.emulation.advance(Duration.parse(time))
        return self

    def wait(self, duration):
        self.emulation.advance(self.emulation.now + Duration.parse(duration))
        return self

    def finish(self):
        self.emulation.advance(NEVER)
        return self

    def do(self, *commands):
        for command in commands:
            self.emulation.command(command)
        return self

    def __getitem__(self, name):
        return self.emulation.state()[name]

    def of_kind(self, kind, source=None):
        return [e for e in self.events if e.kind == kind and source in (None, e.source)]

    @property
    def broken(self):
        """The names of the invariants that were violated."""
        return {event.data["invariant"] for event in self.emulation.violations}

    @property
    def unmet(self):
        return [f"{e.text}: {e.why}" for e in self.emulation.expectations if not e.met]
