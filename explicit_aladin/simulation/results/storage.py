"""Writes results.h5, in the layout of docs/results.md."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.penalties import Penalties
from explicit_aladin.model.signals import output_units, unstated
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.simulation.results.detail import detailed
from mpqp.base.files import PathLike
from mpqp.base.hdf5 import create_hdf5

Arrays: TypeAlias = dict[str, NDArray[Any]]

FORMAT = "explicit-aladin results"
VERSION = 1

# What the folder of a run holds, and the file that marks one that is unfinished.
RESULTS, SUMMARY, PLOT, PAGE = "results.h5", "summary.json", "plot.png", "report.html"
UNFINISHED = Path("unfinished", "checkpoints.json")

CASES = COORDINATED, UNCOORDINATED = "coordinated", "uncoordinated"
THERMOSTAT = "thermostat"
ALL_CASES = *CASES, THERMOSTAT
# The ending of each case's keys in summary.json.
SUFFIXES = {COORDINATED: "", UNCOORDINATED: "_uncoordinated", THERMOSTAT: "_thermostat"}
MATRICES = "A", "B", "C", "D", "Q", "R", "F"
# The arrays that hold the first fields of each plan's `Settings`.
SETTINGS = "free_error", "lower", "upper", "penalty", "effective_price"
SCHEDULED = "input_cost", "F"  # the settings that are kept only where some plans had a schedule

# Chunks are narrow, so that one building can be read without unpacking the whole fleet.
_CHUNK_COLUMNS = 256
_CHUNK_ENTRIES = 2**15
_FILTERS = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}


def write_results(
    path: PathLike,
    scenario: Scenario,
    attributes: Mapping[str, str],
    cases: Mapping[str, Iterable[Arrays]],
) -> None:
    """Write what describes the run, and stream each case's blocks of steps in after it."""
    with create_hdf5(path, FORMAT, VERSION) as file:
        file.attrs.update(attributes)
        _describe(file, scenario)
        for case, blocks in cases.items():
            group, start = file.create_group(case), 0
            datasets: dict[str, h5py.Dataset] = {}
            for block in blocks:
                for name, values in block.items():
                    if name not in datasets:
                        shape = len(scenario.steps), *values.shape[1:]
                        datasets[name] = _create(group, name, shape, values.dtype)
                    datasets[name][start : start + len(values)] = values
                start += len(block["voltage"])


def _describe(file: h5py.File, scenario: Scenario) -> None:
    district, steps = scenario.district, scenario.steps
    file.attrs.update(
        scenario=scenario.name,
        fingerprint=scenario.fingerprint,
        step_minutes=scenario.step_minutes,
        horizon=district.horizon,
        mu=district.mu,
        firmness=Penalties.of(district).firmness,
        intervals_in_a_step=scenario.intervals.parts,
    )
    if district.blocking:
        file.attrs["blocking"] = district.blocking
    if scenario.feedback:
        file.attrs["feedback"] = 1
    planned = range(steps.start, steps.stop + district.horizon - 1)
    _numbers(file, "time", scenario.times[planned].astype("datetime64[s]").astype(np.int64))
    if scenario.timezone is not None:
        file.attrs["timezone"] = str(scenario.timezone)
        offsets = [(scenario.time(k).utcoffset() or timedelta()).total_seconds() for k in planned]
        _numbers(file, "utc_offset", np.array(offsets, np.int32))
    _numbers(file, "price", scenario.price[steps])
    _numbers(file, "base", scenario.voltage[steps])
    for name in ("name", "unit"):
        _strings(file, f"limits/{name}", [getattr(limit, name) for limit in scenario.limits])
    for name in ("lower", "upper", "margin"):
        values = [getattr(limit, name) for limit in scenario.limits]
        _numbers(file, f"limits/{name}", np.array(values, float))
    _strings(file, "types", [building_type.name for building_type in district.members])
    _describe_buildings(file, scenario)
    _describe_tariffs(file, scenario)


def _describe_tariffs(file: h5py.File, scenario: Scenario) -> None:
    """Write each distinct pair of import and export prices once, if any building has its own."""
    groups, steps = scenario.groups, scenario.steps
    if all(group.prices is None and not group.demand_charge for group in groups):
        return
    plain = np.tile(scenario.price[:, None], 3)
    own = [plain if group.prices is None else group.prices for group in groups]
    distinct = {id(prices): prices for prices in own}
    for column, name in enumerate(("import", "export"), 1):
        columns = [prices[steps, column] for prices in distinct.values()]
        _numbers(file, f"tariffs/{name}", np.column_stack(columns))
    by_group: dict[str, list[float]] = {
        "tariff": [list(distinct).index(id(prices)) for prices in own],
        "demand_charge": [g.demand_charge.price if g.demand_charge else 0.0 for g in groups],
    }
    for name, values in by_group.items():
        _numbers(file, f"buildings/{name}", np.repeat(values, [len(g.buildings) for g in groups]))


def _describe_buildings(file: h5py.File, scenario: Scenario) -> None:
    buildings, types = scenario.district.buildings, scenario.district.types
    models: dict[Any, int] = {}
    numbers: list[int] = []
    devices = {group.buildings.start: group.devices for group in scenario.groups}
    for building, building_type in zip(buildings, types, strict=True):
        key = building_type, building.zones, building.inputs, building.units
        if key not in models:
            group = file.create_group(f"models/{models.setdefault(key, len(models))}")
            group.attrs.update(type=building_type.name, fingerprint=building_type.fingerprint)
            _strings(group, "zones", building.zones)
            _strings(group, "inputs", building.inputs)
            if unstated(building.signals):
                _strings(group, "units", output_units(building.signals))
            if added := devices.get(len(numbers)):
                _numbers(group, "origins", added.origins)
            for name in MATRICES:
                _numbers(group, name, getattr(building, name))
            _numbers(group, "physical", building.is_physical.astype(np.int8))
            _numbers(group, "metered", building.metered)
        numbers.append(models[key])
    chosen = detailed(scenario.district)
    _strings(file, "buildings/name", [building.name for building in buildings])
    _numbers(file, "buildings/model", np.array(numbers, np.int32))
    _numbers(file, "buildings/G", scenario.district.G)
    _numbers(file, "buildings/detailed", np.array(chosen, np.int32))
    for name in ("u_min", "u_max", "input_cost"):
        by_input = [getattr(buildings[number], name) for number in chosen]
        _numbers(file, f"buildings/{name}", np.concatenate(by_input))


def _strings(group: h5py.Group, name: str, values: Sequence[str]) -> None:
    # Strings of fixed length can carry a checksum, and those of variable length cannot.
    encoded = np.array([value.encode() for value in values])
    _numbers(group, name, encoded.astype(h5py.string_dtype("utf-8", encoded.itemsize)))


def _numbers(group: h5py.Group, name: str, values: NDArray[Any]) -> None:
    _create(group, name, values.shape, values.dtype)[...] = values


def _create(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: Any) -> h5py.Dataset:
    row = [min(length, _CHUNK_COLUMNS) for length in shape[1:]]
    chunks = min(shape[0], max(_CHUNK_ENTRIES // math.prod(row), 1)), *row
    # Without a cache, a full disk shows at the write that meets it, and not when h5py cleans up.
    return group.create_dataset(name, shape, dtype, chunks=chunks, rdcc_nbytes=1, **_FILTERS)
