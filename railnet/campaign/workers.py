"""Hands a campaign's runs to this machine's cores, or to a Dask cluster."""

import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

from railnet.campaign.fingerprint import CODE_DIGEST
from railnet.campaign.jobs import Job, Outcome, perform
from railnet.campaign.journal import CampaignJournal
from railnet.campaign.plan import Campaign
from railnet.errors import RailnetError

CLUSTER_PATIENCE = 10
"""Seconds to wait for the scheduler, and then for its first worker."""
_QUEUED_PER_WORKER = 3
_RESUME = "the same command resumes the campaign"


@dataclass(frozen=True)
class Workers:
    """The processes that perform runs."""

    executor: Executor
    count: Callable[[], int]
    """How many there are now; a cluster can grow and shrink."""


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _code_digest() -> str:
    return CODE_DIGEST


@contextmanager
def workers(jobs: int | None = None, cluster: str | None = None) -> Iterator[Workers]:
    if cluster is not None:
        if jobs is not None:
            raise RailnetError("--jobs is for this machine; a cluster has its own workers")
        with _cluster(cluster) as remote:
            yield remote
        return
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = jobs or usable or 1
    if sys.platform == "win32":
        count = min(count, 61)  # Its process pool refuses more.
    # Forking is unsafe beside the progress bar's thread.
    pool = ProcessPoolExecutor(count, get_context("spawn"), _ignore_interrupts)
    try:
        yield Workers(pool, lambda: count)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise RailnetError(
            "--cluster needs Dask: install railnet with its [cluster] extra"
        ) from None
    # They log tracebacks for a lost peer. The client's logger has a level of its own.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CLUSTER_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RailnetError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    lost = f"lost the Dask scheduler at {address}; {_RESUME}"
    with client:
        try:
            client.wait_for_workers(1, timeout=CLUSTER_PATIENCE)
            digests = client.run(_code_digest)
        except (ImportError, AttributeError, OSError) as error:
            if client.status != "running":
                raise RailnetError(lost) from None
            raise RailnetError(f"{address} has no worker with this railnet: {error}") from None
        if others := [worker for worker, theirs in digests.items() if theirs != CODE_DIGEST]:
            raise RailnetError(
                f"the worker at {others[0]} runs other code or built-in definitions than this "
                "railnet; install the same one there, and restart the worker"
            )
        try:
            yield Workers(client.get_executor(pure=False), lambda: sum(client.nthreads().values()))
        except Exception:
            # A client that has lost its scheduler raises errors of any type.
            if client.status == "running":
                raise
            raise RailnetError(lost) from None


def carry_out(
    campaign: Campaign, folder: Path, pool: Workers, on_progress: Callable[[int], None]
) -> dict[str, Outcome]:
    """Outcomes by job key. Those already in the folder's journal are not run again."""
    with CampaignJournal(folder) as journal:
        running: dict[Future[Outcome], Job] = {}
        done = 0

        def gather() -> None:
            nonlocal done
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job = running.pop(future)
                journal.add(job.key, future.result())
                done += 1
                on_progress(done)

        try:
            for job in campaign.jobs():
                if job.key in journal.outcomes:
                    done += 1
                    on_progress(done)
                    continue
                running[pool.executor.submit(perform, job)] = job
                while len(running) >= _QUEUED_PER_WORKER * max(pool.count(), 1):
                    gather()
            while running:
                gather()
        except (BrokenExecutor, CancelledError, OSError) as error:
            text = f"the workers were lost after {done} runs ({str(error) or type(error).__name__})"
            raise RailnetError(f"{text}; {_RESUME}") from None
        return journal.outcomes
