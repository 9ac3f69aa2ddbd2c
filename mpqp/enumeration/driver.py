"""`solve`: runs the walk over active sets within the caller's limits, here or on a cluster."""

import math
import os
import time
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mpqp.base import checks
from mpqp.base.cores import cores
from mpqp.base.errors import InputError
from mpqp.base.names import listing
from mpqp.enumeration import seeds
from mpqp.enumeration.affine import NoSolution
from mpqp.enumeration.branching import Search
from mpqp.enumeration.standard_form import StandardForm, standardise
from mpqp.enumeration.stiffness import is_too_stiff
from mpqp.enumeration.walk import NO_LIMIT, Batch, Walk, explore
from mpqp.partition import COMPLETE, Branching, Checkpoint, Frame, Partition
from mpqp.problem import Problem, check_problem, without_noise_rows
from mpqp.solution import Solution

# Rough operations in a batch: some milliseconds on a thread, and a tenth of a second on a cluster.
_THREAD_BATCH = 2e7
_CLUSTER_BATCH = 4e8
# How often the walk is restarted behind its dead ends before the doubt is left standing.
_REPAIRS = 8
_STIFF = (
    "H has so little curvature in some direction that regions may be missing or x inexact. If it "
    "holds a small regularisation, leave that out: a singular H is solved exactly. If a "
    "parameter's range is far wider than it needs to be, narrow it"
)
_NOISY = (
    "taking {} for zero, as all its entries are the size of rounding errors. If such a row is "
    "real, scale it up"
)


def solve(
    problem: Problem,
    time_limit: float | None = None,
    workers: int | None = None,
    *,
    region_limit: int | None = None,
    resume: Solution | None = None,
    client: Any = None,
    progress: Callable[[int, int], object] | None = None,
) -> Solution:
    """Find the critical regions of a problem, and the affine law of each.

    Where the optimum is not unique, the law gives the one of least Euclidean norm. The result is
    the same for any number of workers. After a limit or Ctrl-C it holds what was found, `complete`
    is False and `status` says why.

    Args:
        problem: The problem.
        time_limit: Seconds for this call.
        workers: Threads; by default one for each core. With `client`, the batches in flight are
            twice this, and by default twice the cluster's threads.
        region_limit: The most regions to return, counting those of `resume`. With binary
            variables, it stops the search once more than these are the best so far.
        resume: An incomplete solution of the same problem to go on from.
        client: A Dask client or a `concurrent.futures` executor to run the batches on.
        progress: Called after each batch with the numbers of regions found and of active sets
            waiting. With binary variables, it is called after each node with the numbers of
            regions and of open nodes.
    """
    check_problem(problem)
    deadline = time.monotonic() + _seconds(time_limit)
    most = NO_LIMIT if region_limit is None else checks.count("region_limit", region_limit)
    if client is not None and not hasattr(client, "submit"):
        raise InputError(f"client must be a Dask client or an executor, not {client!r}")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, not {progress!r}")
    workers = _threads(client) if workers is None else checks.count("workers", workers)
    if resume is not None:
        if not isinstance(resume, Solution) or resume.problem != problem:
            raise InputError("resume must be a solution of the same problem")
        if resume.complete:
            return resume
    cleared, noisy = without_noise_rows(problem)
    if noisy:
        warnings.warn(_NOISY.format(listing(noisy)), RuntimeWarning, stacklevel=2)
    settings = _Settings(client, workers, deadline, min(most, NO_LIMIT), progress)
    solution, stiff = (_branch if problem.binary else _enumerate)(cleared, settings, resume)
    if stiff:
        warnings.warn(_STIFF, RuntimeWarning, stacklevel=2)
    return replace(solution, problem=problem) if noisy else solution


class _Settings(NamedTuple):
    """Where a solve runs, when it stops and whom it tells."""

    client: Any
    workers: int
    deadline: float
    most: int
    progress: Callable[[int, int], object] | None


def _enumerate(
    problem: Problem, settings: _Settings, resume: Solution | None
) -> tuple[Solution, bool]:
    """Solve a continuous problem, and say whether H is to blame for a doubt."""
    try:
        form = standardise(problem)
    except NoSolution as reason:
        return _without_regions(problem, str(reason)), False
    walk = _begin(form, resume)
    runner = _Runner(walk, *settings)
    try:
        status = _cover(walk, runner)
    except KeyboardInterrupt:
        status = "interrupted"
    finally:
        runner.close()
    partition = walk.partition()
    stiff = status in ("complete", "numerical doubt") and is_too_stiff(form, problem.H)
    status = "numerical doubt" if stiff else status
    checkpoint = None if status == "complete" else walk.checkpoint()
    return Solution(problem, status, partition, form.frame, checkpoint), stiff


def _branch(
    problem: Problem, settings: _Settings, resume: Solution | None
) -> tuple[Solution, bool]:
    """Solve a problem with binary variables, and say whether H is to blame for a doubt."""
    blamed = False

    def solver(part: Problem, most: int, earlier: Solution | None) -> Solution:
        nonlocal blamed
        solution, stiff = _enumerate(part, settings._replace(most=most, progress=None), earlier)
        blamed |= stiff
        return solution

    search = Search(problem, solver, settings.deadline, settings.most)
    if resume is not None and isinstance(resume.checkpoint, Branching):
        search.restore(resume.checkpoint, resume.partition)
    best = search.incumbents
    try:
        status = search.run(settings.progress)
        partition = best.finished() if status == "complete" else best.partition()
    except KeyboardInterrupt:
        status, partition = "interrupted", best.partition()
    checkpoint = None if status in COMPLETE else search.checkpoint()
    solution = Solution(problem, status, partition, best.frame, checkpoint)
    return solution, blamed and status == "numerical doubt"


def _cover(walk: Walk, runner: "_Runner") -> str:
    """Walk from a first region until no facet leads anywhere new, and return the status."""
    guesses = seeds.first_guesses(walk.form)
    repairs = 0
    while not (limit := runner.drain()):
        if walk.regions == 0:
            key = next(guesses, None)
            if key is None:
                return "numerical doubt"
            walk.queue.add(key)
            continue
        gaps = seeds.gaps(walk)
        if not gaps:
            return "numerical doubt" if walk.failed() else "complete"
        for center, step in gaps:
            # Right at the facet the point solver may be as unsure as the walk was.
            for stretch in (1, 100, 10_000):
                walk.queue.add(b"".join(seeds.guesses(walk.form, center + stretch * step)))
        repairs += 1
        if walk.examined == len(walk.queue) or repairs > _REPAIRS:
            return (
                "numerical doubt"
                if walk.failed() or seeds.reach_inward(walk.form, gaps)
                else "complete"
            )
    return limit


class _Runner:
    """Works through the queue in batches: on this thread while it is short, else in parallel."""

    def __init__(
        self,
        walk: Walk,
        client: Any,
        workers: int,
        deadline: float,
        most: int,
        progress: Callable[[int, int], object] | None,
    ) -> None:
        self.walk, self.client, self.workers = walk, client, workers
        self.deadline, self.most, self.progress = deadline, most, progress
        self.pool: ThreadPoolExecutor | None = None
        self.running: deque[Any] = deque()
        (m, n), p = walk.form.A.shape, len(walk.form.inside)
        work = 2000 + (m + 2 * p) * (p + 1) * (n + 8 * p) + n**3
        self.largest = math.ceil((_THREAD_BATCH if client is None else _CLUSTER_BATCH) / work)
        self.smallest = math.ceil(self.largest / 16)

    def drain(self) -> str | None:
        """Empty the queue, or return the limit that came first."""
        walk = self.walk
        sent = walk.examined
        while walk.examined < len(walk.queue):
            if time.monotonic() >= self.deadline:
                return "time limit"
            sent = self._send(sent)
            room = max(0, self.most - walk.regions)
            batch = self._receive() if self.running else None
            if batch is None and self.running:
                return "time limit"
            if batch is None or len(batch.counts) // 4 > room:
                count = self.largest if batch is None else len(batch.verdicts)
                alone = self.client is None and self.workers == 1
                if not walk.advance(count, room, NO_LIMIT if alone else self.smallest):
                    return "region limit"
                sent = max(sent, walk.examined)
            else:
                walk.merge(batch)
            if self.progress is not None:
                self.progress(walk.regions, len(walk.queue) - walk.examined)
        return None

    def close(self) -> None:
        """Abandon the batches that are still out."""
        for future in self.running:
            future.cancel()
        if self.pool is not None:
            self.pool.shutdown()

    def _send(self, sent: int) -> int:
        """Keep every worker supplied, and return the place up to which the queue is handed out."""
        queue, slots = self.walk.queue, 2 * self.workers
        if self.client is None and self.workers == 1:
            return sent
        while len(self.running) < slots and len(queue) - sent >= self.smallest:
            size = min(max((len(queue) - sent) // slots, self.smallest), self.largest)
            if self.client is None and self.pool is None:
                self.pool = ThreadPoolExecutor(self.workers, "mpqp")
            executor: Any = self.pool if self.client is None else self.client
            task = _Task(self.walk.form, queue.between(sent, sent + size), sent)
            self.running.append(executor.submit(task))
            sent += size
        return sent

    def _receive(self) -> Batch | None:
        """Wait for the oldest batch, but not beyond the deadline."""
        wait = None if self.deadline == math.inf else max(0.01, self.deadline - time.monotonic())
        try:
            batch: Batch = self.running[0].result(timeout=wait)
        except TimeoutError:
            return None
        self.running.popleft()
        return batch


class _Task:
    """One batch as a callable, so that no executor looks into its arguments."""

    def __init__(self, form: StandardForm, keys: Any, first: int) -> None:
        self.arguments = form, keys, first
        # Dask names a task by its contents, and would take a resumed one for the one it cancelled.
        self.mark = os.urandom(8)

    def __call__(self) -> Batch:
        return explore(*self.arguments, NO_LIMIT)


def _begin(form: StandardForm, resume: Solution | None) -> Walk:
    walk = Walk(form)
    if resume is None or not isinstance(resume.checkpoint, Checkpoint):
        return walk
    same_frame = all(
        ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-9, atol=0)
        for ours, theirs in zip(form.frame, resume.frame, strict=True)
    )
    if same_frame and np.array_equal(form.rows, resume.checkpoint.rows):
        walk.restore(resume.checkpoint, resume.partition)
    else:
        message = "resume comes from a machine or release that presolves differently: starting anew"
        warnings.warn(message, stacklevel=4)
    return walk


def _without_regions(problem: Problem, status: str) -> Solution:
    p = problem.n_parameters
    partition = Partition.empty(problem.n_variables, problem.n_rows, p)
    return Solution(problem, status, partition, Frame.plain(p))


def _seconds(time_limit: float | None) -> float:
    if time_limit is None:
        return math.inf
    seconds = float(checks.array("time_limit", time_limit, (), infinite=True))
    if seconds < 0:
        raise InputError(f"time_limit must not be negative, but is {seconds:g}")
    return seconds if seconds < 1e9 else math.inf


def _threads(client: Any) -> int:
    if hasattr(client, "nthreads"):
        return max(1, sum(client.nthreads().values()))
    return cores()
