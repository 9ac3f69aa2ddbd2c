"""Builds a table file: laws for the types with few moves, and pattern tables for others."""

import math
import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from tqdm import tqdm

from explicit_aladin.aladin.threads import SerialBlas
from explicit_aladin.base.work_folder import locked
from explicit_aladin.cluster.executor import DaskExecutor
from explicit_aladin.controller import PAPER_METHODS, check_method
from explicit_aladin.local.tables.file import Stored, sampled_jobs, write_tables
from explicit_aladin.local.tables.law_sizes import too_large, with_laws
from explicit_aladin.local.tables.law_table import LawTable
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from explicit_aladin.precomputation import extension, laws
from explicit_aladin.precomputation.pattern_tables import PatternTables, Work
from explicit_aladin.precomputation.saved_work import PrecomputeFolder
from explicit_aladin.scenario.scenario import Scenario
from mpqp.base import checks
from mpqp.base.cores import cores
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path

if TYPE_CHECKING:
    from distributed import Client


def precompute(
    scenario: Scenario | District,
    path: PathLike,
    workers: int | None = None,
    progress: bool = False,
    *,
    method: str = "aladin",
    client: "Client | None" = None,
    resume: bool = False,
    extend: PathLike | None = None,
    runs: Sequence[PathLike] = (),
) -> Work:
    """Write the laws and pattern tables of the building types. They do not depend on the workers.

    Args:
        scenario: What `load_scenario` returned, or a `District` whose types can all have laws.
        path: The table file. An earlier one stays as it is until the new one is whole.
        workers: How many cores to use; by default all.
        progress: Whether to show a bar on a terminal.
        method: The controller's. For "aladin-paper" and "aladin-fixed", Ψ and ξ* are stored too.
        client: A Dask client, whose workers then do the sampling.
        resume: Use the finished sampling of a precompute to `path` that was cut short.
        extend: A table file to add to, which may be `path`. Days that it has seen are skipped.
        runs: Folders of finished runs, whose plans' patterns are added to the pattern tables.
    """
    if not isinstance(scenario, Scenario | District):
        raise InputError(
            "scenario must come from load_scenario or be a District, not be a "
            f"{type(scenario).__name__}"
        )
    check_method(method, None)
    if isinstance(runs, str | os.PathLike):
        raise InputError("runs must be a list of folders")
    district = scenario if isinstance(scenario, District) else scenario.district
    workers = cores() if workers is None else checks.count("workers", workers)
    cluster = None if client is None else DaskExecutor(client)
    target = as_path("path", path)
    folder = PrecomputeFolder(target, getattr(scenario, "fingerprint", ""))
    fingerprints = [building_type.fingerprint for building_type in district.tabled_types]
    for cause in dict.fromkeys(filter(None, (kind.why_no_form for kind in district.members))):
        first, *others = (kind.name for kind in district.members if kind.why_no_form == cause)
        note = f"'{first}' gets no table, and needs none: {cause}"
        note += f". The same holds for {len(others)} more of the types" * bool(others)
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    earlier = {} if extend is None else extension.earlier_tables(extend, district)
    marks = set() if extend is None else sampled_jobs(extend)
    served = [name for name, table in earlier.items() if isinstance(table, LawTable)]
    if isinstance(scenario, District):
        chosen = with_laws(district, True, served, math.inf)
    else:
        chosen = with_laws(district, scenario.precompute.complete, served)

    def pattern_tables(having_laws: Sequence[BuildingType]) -> PatternTables | None:
        others = [kind for kind in district.tabled_types if kind not in having_laws]
        if isinstance(scenario, Scenario):
            return PatternTables(scenario, others, earlier, marks, runs) if others or runs else None
        if others:
            cause = f"the law of '{others[0].name}' could not be completed"
            cause = cause if others[0] in chosen else too_large(district, others[0])
            raise InputError(f"{cause}. A pattern table can be sampled, but only from a scenario")
        return None

    with SerialBlas():
        builder, work = pattern_tables(chosen), Work()
        with locked(folder.path, "precompute"), folder.opened(resume):
            tables: dict[str, Stored] = {}
            for kind in tqdm(
                chosen, "laws", unit="type", disable=not (progress and chosen) or None
            ):
                before = earlier.get(kind.fingerprint)
                if table := laws.law_table(
                    district, kind, method in PAPER_METHODS, before, workers
                ):
                    tables[kind.fingerprint] = table
            if len(tables) < len(chosen):
                builder = pattern_tables([kind for kind in chosen if kind.fingerprint in tables])
            if builder is not None and len(tables) < len(fingerprints):
                sampled, work = builder.build(folder, workers, cluster, progress)
                tables |= {table.fingerprint: table for table in sampled}
                marks = builder.marks
            own = [tables[fingerprint] for fingerprint in fingerprints]
            write_tables(folder.path / target.name, own + extension.others(earlier, own), marks)
            folder.publish([target.name])
    return work
