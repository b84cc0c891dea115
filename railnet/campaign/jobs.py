"""One run of a campaign, with all that a worker on another machine needs for it."""

import hashlib
from dataclasses import astuple, dataclass
from functools import lru_cache
from statistics import fmean

import msgspec

from railnet.documents import Document
from railnet.emulator import Emulation, Scenario
from railnet.units import NEVER
from railnet.wire import Codecs

File = tuple[str, str]
"""A name and a text."""


@dataclass(frozen=True)
class Job:
    scenario: File
    definitions: tuple[File, ...]
    settings: tuple[tuple[str, str], ...]
    impair: str
    seed: int
    version: str
    clean: bool
    """Leave out the impairments that the scenario gives its links."""

    @property
    def key(self) -> str:
        """Differs whenever the outcome could, so a stored outcome is never used for another job."""
        return hashlib.sha256(repr(astuple(self)).encode()).hexdigest()[:32]

    def emulation(self) -> Emulation:
        scenario, codecs = _loaded(self.scenario, self.definitions)
        if self.clean:
            scenario = scenario.with_links(impair="")
        settings = dict(self.settings)
        return Emulation(
            scenario, seed=self.seed, impair=self.impair, codecs=codecs, settings=settings
        )


class Outcome(msgspec.Struct):
    passed: bool
    violations: int
    problem: str
    """The first violation or unmet expectation."""
    availability: float
    """The share of the time that links were up, averaged over their directions."""
    arrivals: dict[str, int | None]
    duration: int


@lru_cache(maxsize=1)
def _loaded(scenario: File, definitions: tuple[File, ...]) -> tuple[Scenario, Codecs]:
    name, text = scenario
    return Scenario.parse(text, name), Codecs(Document.parse(t, n) for n, t in definitions)


def perform(job: Job) -> Outcome:
    emulation = job.emulation()
    emulation.advance(NEVER)
    problems = [f"{each.data['invariant']}: {each.text}" for each in emulation.violations]
    problems += [f"not met: {each.text}" for each in emulation.expectations if not each.met]
    return Outcome(
        passed=emulation.passed,
        violations=emulation.violation_count,
        problem=problems[0] if problems else "",
        availability=fmean([way.steps_up / emulation.steps for way in emulation.ways] or [1]),
        arrivals={name: train.arrived_at for name, train in emulation.world.trains.items()},
        duration=int(emulation.now),
    )
