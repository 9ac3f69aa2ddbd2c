"""Builds a scenario's table file, here or on Dask, and keeps what is finished on the way."""

import itertools
import os
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from tqdm import tqdm

import mpqp
from explicit_aladin.base.work_folder import locked
from explicit_aladin.cluster.executor import DaskExecutor
from explicit_aladin.control.tables import TypeTable, read_tables, sampled_jobs, write_tables
from explicit_aladin.control.threads import SerialBlas
from explicit_aladin.precomputation import enumeration, extension, sampling
from explicit_aladin.precomputation.samplers import sampler
from explicit_aladin.precomputation.sampling import Job, Sample
from explicit_aladin.precomputation.saved_work import PrecomputeFolder
from explicit_aladin.scenario.scenario import Scenario, check_scenario
from mpqp.base import checks
from mpqp.base.cores import cores
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path, digest

if TYPE_CHECKING:
    from distributed import Client

# An enumeration is saved after this many seconds, and from then on at ever longer intervals, so
# that saving takes a bounded share of the time however large the solution grows.
_FIRST_CHECKPOINT = 5.0
_CHECKPOINT_GROWTH = 1.25


class Work(NamedTuple):
    """How many sampling jobs were run, taken over by `resume`, and already in the extended file."""

    run: int = 0
    resumed: int = 0
    skipped: int = 0


def precompute(
    scenario: Scenario,
    path: PathLike,
    workers: int | None = None,
    progress: bool = False,
    *,
    client: "Client | None" = None,
    resume: bool = False,
    extend: PathLike | None = None,
    runs: Sequence[PathLike] = (),
) -> Work:
    """Write the tables of the scenario's building types. They do not depend on the workers.

    Args:
        scenario: What `load_scenario` returned.
        path: The table file. An earlier one stays as it is until the new one is whole.
        workers: How many cores to use; by default all.
        progress: Whether to show a bar on a terminal.
        client: A Dask client, whose workers then do the jobs.
        resume: Use the finished work of a precompute to `path` that was cut short.
        extend: A table file to add to, which may be `path`. Days that it has seen are skipped.
        runs: Folders of finished runs, whose plans' regions are added.
    """
    check_scenario(scenario)
    if isinstance(runs, str | os.PathLike):
        raise InputError("runs must be a list of folders")
    workers = cores() if workers is None else checks.count("workers", workers)
    cluster = None if client is None else DaskExecutor(client)
    target = as_path("path", path)
    folder = PrecomputeFolder(target, scenario.fingerprint)
    types = {
        building_type.fingerprint: building_type for building_type in scenario.district.members
    }
    earlier = {} if extend is None else _earlier(extend, set(types))
    marks = set() if extend is None else sampled_jobs(extend)
    stored: Sample = {name: earlier[name].table for name in types if name in earlier}
    missed = extension.missed_regions(scenario.district, runs, stored)
    regions, work = sampling.merged(stored, missed), Work()
    with SerialBlas(), locked(folder.path, "precompute"), folder.opened(resume):
        if scenario.precompute.complete:
            solve = partial(_enumerate, folder, workers, cluster, progress)
            tables = enumeration.complete_tables(scenario, solve)
        else:
            jobs = sampling.jobs(scenario)
            marked = dict(zip(jobs, extension.job_marks(scenario, jobs), strict=True))
            due = [job for job in jobs if marked[job] not in marks]
            with closing(_samples(scenario, due, folder, workers, cluster)) as samples:
                regions = _union(regions, _bar(progress, samples, total=len(due), unit="job"))
            work = Work(
                len(due) - folder.samples_reused, folder.samples_reused, len(jobs) - len(due)
            )
            marks |= set(marked.values())
            tables = sampling.sampled_tables(scenario, regions, missed)
        for k, entry in enumerate(tables):
            name = entry.fingerprint
            if name in regions and scenario.precompute.complete:
                tables[k] = extension.enlarged(entry, types[name], regions[name])
            elif name in earlier and earlier[name].table.complete:
                tables[k] = extension.enlarged(earlier[name], types[name], entry.table)
        tables += extension.others(earlier, tables)
        write_tables(folder.path / target.name, tables, marks)
        folder.publish([target.name])
    return work


def _earlier(path: PathLike, fingerprints: set[str]) -> dict[str, TypeTable]:
    # All of it is read and verified, since the new file gets new checksums and may replace it.
    tables = {entry.fingerprint: entry for entry in read_tables(path, whole=True).values()}
    if not fingerprints & set(tables):
        raise InputError(
            f"{path} has none of this scenario's building types, so cannot be extended"
        )
    return tables


def _samples(
    scenario: Scenario,
    jobs: list[Job],
    folder: PrecomputeFolder,
    workers: int,
    cluster: DaskExecutor | None,
) -> Generator[Sample, None, None]:
    """Yield the jobs' samples in order, from the folder if they are there."""
    due = [job for job in jobs if not folder.piece("job", job).exists()]
    waiting = iter(due)
    running: dict[Job, Any] = {}
    with sampler(scenario, due, workers, cluster) as submit, ExitStack() as stack:
        stack.callback(lambda: [task.cancel() for task in running.values()])
        for job in jobs:
            slots = 2 * (workers if cluster is None else sum(cluster.nthreads().values()))
            for ahead in itertools.islice(waiting, max(slots - len(running), 0)):
                running[ahead] = submit(ahead)
            path = folder.piece("job", job)
            sample = None if job in running else folder.kept_sample(path)
            if sample is None:
                sample = (running.pop(job, None) or submit(job)).result()
                folder.keep_sample(path, sample)
            yield sample


def _union(total: Sample, samples: Iterator[Sample]) -> Sample:
    """Merge in order, and only when as much has come in as there is, which bounds the work."""
    parts = [total]
    for sample in samples:
        parts.append(sample)
        sizes = [sum(map(len, part.values())) for part in parts]
        if sum(sizes[1:]) >= sizes[0]:
            parts = [sampling.merged(*parts)]
    return sampling.merged(*parts)


def _enumerate(
    folder: PrecomputeFolder,
    threads: int,
    cluster: DaskExecutor | None,
    progress: bool,
    problem: mpqp.Problem,
) -> mpqp.Solution:
    """Solve a problem to its end, in stretches that are each saved."""
    path = folder.piece("enumeration", digest(problem.H, problem.f, problem.F, problem.b))
    solution, seconds = folder.kept_solution(path, problem), _FIRST_CHECKPOINT
    with _bar(progress, None, unit=" regions", leave=False) as bar:
        while solution is None or solution.status in ("time limit", "interrupted"):
            solution = mpqp.solve(
                problem,
                seconds,
                threads if cluster is None else None,
                resume=solution,
                client=cluster,
                progress=lambda regions, _: bar.update(regions - bar.n),
            )
            solution.save(path)
            if solution.status == "interrupted":
                raise KeyboardInterrupt
            seconds *= _CHECKPOINT_GROWTH
    return solution


def _bar(progress: bool, items: Any, **options: Any) -> Any:
    return tqdm(items, "precompute", disable=None if progress else True, **options)
