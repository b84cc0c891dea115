"""Which runs a campaign is made of."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from itertools import product
from math import prod
from pathlib import Path

from railnet.campaign.fingerprint import plugin_digest
from railnet.campaign.jobs import Job
from railnet.campaign.sweep import MAX_POINTS, parse_sweep
from railnet.channel import parse_impairment
from railnet.documents import Document
from railnet.emulator import Scenario
from railnet.errors import RailnetError
from railnet.registry import plugin_files
from railnet.text import command_line
from railnet.wire import Codecs

MAX_RUNS = 1_000_000
Point = tuple[str, ...]
"""A value for each sweep."""


class Campaign:
    """The runs of one scenario, for each seed at each point of the sweeps."""

    def __init__(
        self,
        source: str,
        runs: int,
        *,
        seed: int | None = None,
        sweeps: Sequence[str] = (),
        impair: str = "",
        codec_files: Sequence[Path] = (),
        settings: Mapping[str, str] | None = None,
        random_faults: bool = False,
    ) -> None:
        """Each point is run with the same `runs` seeds, counted up from `seed`."""
        scenario = Scenario.load(source)
        self.name = scenario.name
        self.sweeps = [parse_sweep(text) for text in sweeps]
        if len({sweep.name for sweep in self.sweeps}) < len(self.sweeps):
            raise RailnetError("--sweep names the same thing twice")
        count = prod(len(sweep.values) for sweep in self.sweeps)
        if count > MAX_POINTS or count * runs > MAX_RUNS:
            raise RailnetError(f"a campaign has at most {MAX_POINTS} points and {MAX_RUNS} runs")
        first = scenario.spec.seed if seed is None else seed
        self.seeds = range(first, first + runs)
        self.random_faults = random_faults
        self._source = source
        self._codec_files = codec_files
        documents = [Document.load(path) for path in codec_files]
        self._codecs = Codecs(documents)
        self.baseline = Job(
            scenario=(scenario.top.document.name, scenario.top.document.text),
            definitions=tuple((each.name, each.text) for each in documents),
            settings=tuple((settings or {}).items()),
            impair="",
            seed=first,
            version=version("railnet"),
            clean=True,
            plugin_files=tuple(map(str, plugin_files)),
            plugin_digest=plugin_digest(),
        )
        """The scenario on clean links, against which delay is measured."""
        self.baseline.emulation()
        self.points = {
            point: self._at(point, impair)
            for point in product(*(sweep.values for sweep in self.sweeps))
        }

    def _at(self, point: Point, impair: str) -> Job:
        impairment, settings = parse_impairment(impair), dict(self.baseline.settings)
        try:
            for sweep, value in zip(self.sweeps, point, strict=True):
                if sweep.is_parameter:
                    settings[sweep.name] = value
                else:
                    impairment = impairment.overlaid(parse_impairment(f"{sweep.name} {value}"))
            job = replace(
                self.baseline, impair=str(impairment), settings=tuple(settings.items()), clean=False
            )
            job.emulation()  # Report a mistake now, not later in a worker.
        except RailnetError as error:
            raise RailnetError(f"--sweep at {self.label(point)}: {error}") from None
        return replace(job, random_faults=self.random_faults)

    def label(self, point: Point) -> str:
        pairs = zip(self.sweeps, point, strict=True)
        return ", ".join(f"{sweep.name} {value}" for sweep, value in pairs)

    def jobs_at(self, point: Point) -> Iterator[Job]:
        return (replace(self.points[point], seed=seed) for seed in self.seeds)

    def jobs(self) -> Iterator[Job]:
        yield self.baseline
        for point in self.points:
            yield from self.jobs_at(point)

    def __len__(self) -> int:
        return 1 + len(self.points) * len(self.seeds)

    def command(self, job: Job) -> str:
        """The command that repeats one run. Keys are left out; no outcome depends on them."""
        words = ["railnet", "run", self._source, "--seed", str(job.seed)]
        if job.random_faults:
            words = ["railnet", "campaign", *words[2:], "--runs", "1", "--random-faults"]
        if job.impair not in ("", "none"):
            words += ["--impair", job.impair]
        words += self._file_options(job)
        for key, value in job.settings:
            if not self._codecs.is_secret(key):
                words += ["--set", f"{key}={value}"]
        return command_line(words)

    def _file_options(self, job: Job) -> list[str]:
        words = [word for path in self._codec_files for word in ("--codec-file", str(path))]
        return words + [word for plugin in job.plugin_files for word in ("--plugin", plugin)]

    def failure_file(self, job: Job, folder: Path) -> Path:
        """Where the shrunk scenario of a run with random faults is saved."""
        return folder / "failures" / f"seed-{job.seed}-{job.key[:8]}.yaml"

    def failure_command(self, job: Job, folder: Path) -> str:
        path = str(self.failure_file(job, folder))
        path = f"./{path}" if path.startswith("-") else path
        return command_line(["railnet", "run", path, *self._file_options(job)])
