"""Builds a scenario's table file, here or on Dask, and keeps what is finished on the way."""

import itertools
import os
from collections.abc import Generator, Iterable, Sequence
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from tqdm import tqdm

from explicit_aladin.base.work_folder import locked
from explicit_aladin.cluster.executor import DaskExecutor
from explicit_aladin.control.threads import SerialBlas
from explicit_aladin.model.zones import ZoneForm
from explicit_aladin.precomputation import extension, sampling
from explicit_aladin.precomputation.samplers import sampler
from explicit_aladin.precomputation.sampling import Job, Sample
from explicit_aladin.precomputation.saved_work import PrecomputeFolder
from explicit_aladin.precomputation.selection import most_useful
from explicit_aladin.scenario.scenario import Scenario, check_scenario
from explicit_aladin.tables.file import Stored, by_zone, sampled_jobs, write_tables
from explicit_aladin.tables.patterns import MOST_PATTERNS, Patterns
from explicit_aladin.tables.type_table import TypeTable
from mpqp.base import checks
from mpqp.base.cores import cores
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path

if TYPE_CHECKING:
    from distributed import Client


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
        runs: Folders of finished runs, whose plans' patterns are added.
    """
    check_scenario(scenario)
    if isinstance(runs, str | os.PathLike):
        raise InputError("runs must be a list of folders")
    workers = cores() if workers is None else checks.count("workers", workers)
    cluster = None if client is None else DaskExecutor(client)
    target = as_path("path", path)
    folder = PrecomputeFolder(target, scenario.fingerprint)
    fingerprints = [building_type.fingerprint for building_type in scenario.district.members]
    earlier = {} if extend is None else extension.earlier_tables(extend, fingerprints)
    marks = set() if extend is None else sampled_jobs(extend)
    with SerialBlas():
        forms, stored, complete = _starting_point(scenario, earlier)
        missed = extension.missed_patterns(forms, runs, stored)
        # Complete tables are sampled only for the multipliers that `inspect` shows.
        jobs = sampling.jobs(scenario, forms, once=complete == forms.keys())
        marked = dict(zip(jobs, extension.job_marks(scenario, jobs), strict=True))
        due = [job for job in jobs if marked[job] not in marks]
        with locked(folder.path, "precompute"), folder.opened(resume):
            with closing(_samples(scenario, due, folder, workers, cluster)) as samples:
                hidden = None if progress else True
                bar = tqdm(samples, "precompute", len(due), unit="job", disable=hidden)
                met = _union(sampling.merged(stored, missed), bar)
            tables = _tables(
                scenario, forms, met, missed, {name: stored[name] for name in complete}
            )
            kept = [*tables, *extension.others(earlier, tables)]
            write_tables(folder.path / target.name, kept, marks | set(marked.values()))
            folder.publish([target.name])
    return Work(len(due) - folder.samples_reused, folder.samples_reused, len(jobs) - len(due))


def _starting_point(
    scenario: Scenario, earlier: dict[str, Stored]
) -> tuple[dict[str, ZoneForm], Sample, set[str]]:
    """Return each type's zones and its patterns before sampling, and which types have them all."""
    settings, forms, patterns, complete = scenario.precompute, {}, {}, set()
    for building_type in scenario.district.members:
        name = building_type.fingerprint
        table = by_zone(earlier[name], building_type) if name in earlier else None
        enumerates = settings.complete and not (table is not None and table.complete)
        if enumerates and (every := Patterns.every(building_type)) is not None:
            forms[name], patterns[name] = building_type.as_one_zone(), every
            complete.add(name)
        elif enumerates and settings.free_response is None and settings.price is None:
            raise InputError(
                f"precompute.complete: '{building_type.name}' has more than {MOST_PATTERNS:,} "
                "patterns of active constraints. Shorten the horizon, or leave `complete` out to "
                "sample them"
            )
        elif table is None:
            forms[name] = building_type.by_zone()
            patterns[name] = Patterns.free(forms[name])
        else:
            forms[name], patterns[name] = building_type.by_zone(table.zone_of), table.patterns
            complete |= {name} if table.complete else set()
    return forms, patterns, complete


def _tables(
    scenario: Scenario, forms: dict[str, ZoneForm], met: Sample, first: Sample, complete: Sample
) -> list[TypeTable]:
    district, settings = scenario.district, scenario.precompute
    sampled = {name: form for name, form in forms.items() if name not in complete}
    kept = most_useful(district, sampled, met, first, settings.max_megabytes) if sampled else {}
    tables = []
    for building_type in district.members:
        name = building_type.fingerprint
        if name in complete:
            # The kernel takes a pattern that a complete table has to be independent.
            own = met[name].take(np.isin(met[name].key, complete[name].key))
            coverage = "every pattern, for any bounds, prices and states"
        else:
            own = kept[name]
            coverage = (
                f"{np.count_nonzero(own.visits):,} patterns that their zones needed in closed "
                f"loop, and {np.count_nonzero(own.visits == 0):,} that similar zones did"
            ) + "; a complete table would be too large" * settings.complete
        tables.append(TypeTable.build(building_type, forms[name], own, coverage, name in complete))
    return tables


def _samples(
    scenario: Scenario,
    jobs: list[Job],
    folder: PrecomputeFolder,
    workers: int,
    cluster: DaskExecutor | None,
) -> Generator[Sample, None, None]:
    """Yield the jobs' samples in order, from the folder if they are there."""
    due = [job for job in jobs if not folder.piece(job).exists()]
    waiting = iter(due)
    running: dict[Job, Any] = {}
    with sampler(scenario, due, workers, cluster) as submit, ExitStack() as stack:
        stack.callback(lambda: [task.cancel() for task in running.values()])
        for job in jobs:
            slots = 2 * (workers if cluster is None else sum(cluster.nthreads().values()))
            for ahead in itertools.islice(waiting, max(slots - len(running), 0)):
                running[ahead] = submit(ahead)
            path = folder.piece(job)
            sample = None if job in running else folder.kept_sample(path)
            if sample is None:
                sample = (running.pop(job, None) or submit(job)).result()
                folder.keep_sample(path, sample)
            yield sample


def _union(total: Sample, samples: Iterable[Sample]) -> Sample:
    """Merge in order, and only when as much has come in as there is, which bounds the work."""
    parts = [total]
    for sample in samples:
        parts.append(sample)
        sizes = [sum(map(len, part.values())) for part in parts]
        if sum(sizes[1:]) >= sizes[0]:
            parts = [sampling.merged(*parts)]
    return sampling.merged(*parts)
