"""One run of a campaign, with all that a worker on another machine needs for it."""

from dataclasses import astuple, dataclass, replace
from functools import lru_cache
from statistics import fmean
from threading import Lock

import msgspec

from railnet import registry
from railnet.campaign.fingerprint import CODE_DIGEST, digest, plugin_digest
from railnet.campaign.search.search import FaultSearch, SearchOutcome, first_problem
from railnet.documents import Document
from railnet.emulator import Emulation, Scenario
from railnet.errors import RailnetError
from railnet.units import NEVER
from railnet.wire import Codecs

File = tuple[str, str]
"""A name and a text."""
_LOADING = Lock()
_SEEDS_PER_REFERENCE = 10


@dataclass(frozen=True)
class Job:
    """The inputs of one run."""

    scenario: File
    definitions: tuple[File, ...]
    settings: tuple[tuple[str, str], ...]
    impair: str
    seed: int
    version: str
    clean: bool
    """Leave out the impairments that the scenario gives its links."""
    plugin_files: tuple[str, ...] = ()
    plugin_digest: str = ""
    code_digest: str = CODE_DIGEST
    random_faults: bool = False

    @property
    def reference(self) -> "Job":
        """The run that random faults are added to. Several seeds share one, to save time."""
        seed = max(self.seed - self.seed % _SEEDS_PER_REFERENCE, 1)
        return replace(self, seed=seed, random_faults=False)

    @property
    def key(self) -> str:
        """Differs whenever the outcome could, so a stored outcome is never used for another job."""
        return digest(astuple(self))

    def emulation(self) -> Emulation:
        if self.code_digest != CODE_DIGEST:
            raise RailnetError(
                "a worker's railnet differs from the one that the campaign began with, in its "
                "code or its built-in definitions"
            )
        with _LOADING:
            self._load_plugins()
            scenario, codecs = _loaded(self.scenario, self.definitions, self.plugin_digest)
        if self.clean:
            scenario = scenario.with_links(impair="")
        settings = dict(self.settings)
        return Emulation(
            scenario, seed=self.seed, impair=self.impair, codecs=codecs, settings=settings
        )

    def _load_plugins(self) -> None:
        if plugin_digest() == self.plugin_digest:
            return
        # A cluster's worker may still have those of an earlier campaign.
        registry.plugin_files.clear()
        _loaded.cache_clear()
        _search.cache_clear()
        for path in self.plugin_files:
            registry.load_plugin(path)
        if plugin_digest() != self.plugin_digest:
            raise RailnetError("a worker's plug-ins differ from those that the campaign began with")


class Outcome(msgspec.Struct):
    """The result of one run."""

    passed: bool
    violations: int
    problem: str
    """The first violation or unmet expectation."""
    availability: float
    """The share of the time in which links could carry a command, over all directions."""
    arrivals: dict[str, int | None]
    duration: int
    slow_links: dict[str, str] = {}
    search: SearchOutcome | None = None
    """Only with random faults."""

    @property
    def failed(self) -> bool:
        """A run that could not be judged has neither passed nor failed."""
        return bool(self.problem) if self.search else not self.passed


@lru_cache(maxsize=1)
def _loaded(
    scenario: File, definitions: tuple[File, ...], _plugins: str
) -> tuple[Scenario, Codecs]:
    name, text = scenario
    return Scenario.parse(text, name), Codecs(Document.parse(t, n) for n, t in definitions)


@lru_cache(maxsize=2)
def _search(reference: Job) -> FaultSearch:
    emulation = reference.emulation()
    _, codecs = _loaded(reference.scenario, reference.definitions, reference.plugin_digest)
    return FaultSearch(emulation, dict(reference.settings), codecs)


def perform(job: Job) -> Outcome:
    with registry.plugin_errors():
        emulation = job.emulation()  # Also makes sure of this worker's code and plug-ins.
        if job.random_faults:
            return _perform_with_faults(job)
        emulation.advance(NEVER)
    return _outcome(emulation)


def _perform_with_faults(job: Job) -> Outcome:
    search = _search(job.reference)
    emulation, found = search.attempt(job.seed)
    outcome = _outcome(emulation)
    outcome.search, outcome.slow_links, outcome.problem = found, search.slow_links, ""
    if found.broken:
        outcome.problem = f"{found.broken}: {found.problem}"
    elif found.without_faults:
        outcome.problem = f"with no random faults, {found.without_faults}"
    outcome.passed = not (outcome.problem or found.not_judged)
    return outcome


def _outcome(emulation: Emulation) -> Outcome:
    return Outcome(
        passed=emulation.passed,
        violations=emulation.violation_count,
        problem=first_problem(emulation),
        availability=fmean([way.available_share(emulation.now) for way in emulation.ways] or [1]),
        arrivals={name: train.arrived_at for name, train in emulation.world.trains.items()},
        duration=int(emulation.now),
        slow_links=emulation.slow_links,
    )
