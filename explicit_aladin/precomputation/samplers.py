"""The places where sampling jobs run: this process, others on this machine, or Dask's workers."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any

from explicit_aladin.cluster.executor import DaskExecutor
from explicit_aladin.precomputation.sampling import Job, Sample, sample
from explicit_aladin.scenario.scenario import Scenario

# A step takes a millisecond or more, so these outlast the start of a process.
_STEPS_FOR_A_PROCESS = 1500

Submit = Callable[[Job], Any]
"""Starts a job, and returns something with `result()` and `cancel()`."""

_scenario: Scenario  # of a worker process


def sampler(
    scenario: Scenario, jobs: list[Job], workers: int, cluster: DaskExecutor | None
) -> AbstractContextManager[Submit]:
    if cluster is not None:
        return _on_dask(scenario, cluster)
    workers = min(workers, len(jobs), sum(len(job.steps) for job in jobs) // _STEPS_FOR_A_PROCESS)
    return _in_processes(scenario, workers) if workers > 1 else _here(scenario)


@contextmanager
def _on_dask(scenario: Scenario, cluster: DaskExecutor) -> Iterator[Submit]:
    yield partial(cluster.submit, sample, cluster.shared(scenario))


@contextmanager
def _here(scenario: Scenario) -> Iterator[Submit]:
    """A job runs when its result is asked for, in the caller's thread, where Ctrl-C reaches it."""
    yield lambda job: SimpleNamespace(result=partial(sample, scenario, job), cancel=lambda: None)


@contextmanager
def _in_processes(scenario: Scenario, workers: int) -> Iterator[Submit]:
    """Half of a job holds the GIL, which rules out threads.

    Unlike the standard library's processes, loky's neither fork nor run the caller's script again.
    """
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(workers, initializer=_settle, initargs=(scenario, os.getpid()))
    try:
        yield partial(pool.submit, _sample)
    except BrokenExecutor:
        raise ChildProcessError(
            "a worker process was killed. If memory ran out, use fewer workers"
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def _settle(scenario: Scenario, parent: int) -> None:
    global _scenario
    _scenario = scenario
    # Ctrl-C reaches the whole process group, and is for the parent to report.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot end its workers."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _sample(job: Job) -> Sample:
    return sample(_scenario, job)
