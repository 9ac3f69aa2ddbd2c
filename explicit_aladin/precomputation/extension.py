"""Adds to a table file: the days that it has not seen, and the regions that runs missed."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from explicit_aladin.control.tables import TypeTable
from explicit_aladin.control.threads import SerialBlas
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from explicit_aladin.precomputation.sampling import Job, Sample, merged
from explicit_aladin.results.run import load_run
from explicit_aladin.scenario.scenario import Scenario
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, digest
from mpqp.tables.active_sets import ActiveSets
from mpqp.tables.table import Table


def job_marks(scenario: Scenario, jobs: Iterable[Job]) -> list[int]:
    """Return for each job a number that stays the same as long as its buildings and days do."""
    district = scenario.district
    fingerprints = "".join(building_type.fingerprint for building_type in district.members)
    bounds = [x for b in district.buildings for x in (b.y_ref, b.y_min, b.y_max, b.u_min, b.u_max)]
    setting = digest(
        _bytes(fingerprints), np.concatenate(bounds), district.G, district.v_min, district.v_max
    )
    series = [scenario.price, scenario.voltage]
    for group in scenario.groups:
        series += [group.disturbance, *group.schedules.values()]
    return [
        int(
            digest(
                _bytes(f"{setting} {scenario.seed} {job.repeat}"),
                *(values[job.steps.start : job.steps.stop] for values in series),
            )[:16],
            16,
        )
        for job in jobs
    ]


def _bytes(text: str) -> memoryview:
    return memoryview(text.encode())


def missed_regions(district: District, folders: Iterable[PathLike], stored: Sample) -> Sample:
    """Return the regions of the runs' plans that are not among those `stored`."""
    met = merged(*(_regions_of_run(district, folder) for folder in folders))
    return {
        name: sets.take(
            np.flatnonzero(~np.isin(sets.key, stored[name].key if name in stored else []))
        )
        for name, sets in met.items()
    }


def _regions_of_run(district: District, folder: PathLike) -> Sample:
    run = load_run(folder)
    types = {building_type.fingerprint: building_type for building_type in district.members}
    parts = []
    for number in run.detailed:
        if (building_type := types.get(run.fingerprint(number))) is not None:
            # The kernel's form ends in N rows of power, which are never active.
            padding = [(0, 0), (0, building_type.horizon)]
            activity, multipliers = run.plans(number)
            states = np.pad(activity.reshape(run.steps, -1), padding)
            scaled = np.pad(multipliers.reshape(run.steps, -1), padding) / building_type.form.scale
            parts.append({building_type.fingerprint: ActiveSets.of(states, scaled)})
    if not parts:
        raise InputError(f"the run in {folder} has none of this scenario's building types")
    return merged(*parts)


def enlarged(entry: TypeTable, building_type: BuildingType, regions: ActiveSets) -> TypeTable:
    """Return an enumerated table with more regions. It is as complete as it was."""
    extra = regions.take(np.flatnonzero(~np.isin(regions.key, entry.table.key)))
    if not len(extra):
        return entry
    with SerialBlas():
        table = Table.build(
            building_type.form, ActiveSets.merged([entry.table, extra]), building_type.horizon
        )
    return replace(entry, table=replace(table, complete=entry.table.complete))


def others(earlier: dict[str, TypeTable], tables: list[TypeTable]) -> list[TypeTable]:
    """Return the earlier file's types that the scenario does not have, under names of their own."""
    fingerprints, names = {t.fingerprint for t in tables}, {t.name for t in tables}
    return [
        replace(entry, name=f"{entry.name} ({key[:8]})") if entry.name in names else entry
        for key, entry in earlier.items()
        if key not in fingerprints
    ]
