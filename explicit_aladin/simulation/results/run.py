"""Reads the results of a finished run."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from explicit_aladin.base.names import fold, suggestion
from explicit_aladin.model.activity import ActiveConstraint, active_constraints
from explicit_aladin.model.building import Building
from explicit_aladin.model.devices import SHORTFALLS, Origin
from explicit_aladin.model.district import District
from explicit_aladin.model.group import BANDS
from explicit_aladin.model.pieces import Settings
from explicit_aladin.model.region import CriticalRegion, critical_region
from explicit_aladin.model.signals import Signal, typed_signals
from explicit_aladin.simulation.results.storage import (
    ALL_CASES,
    COORDINATED,
    FORMAT,
    MATRICES,
    RESULTS,
    SCHEDULED,
    SETTINGS,
    SUMMARY,
    UNCOORDINATED,
    UNFINISHED,
    VERSION,
)
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path
from mpqp.base.hdf5 import open_arrays, open_hdf5

if TYPE_CHECKING:
    import pandas as pd

_ALL = slice(None)
_EPOCH = datetime(1970, 1, 1)
_BLOCK_ENTRIES = 2**20
_typed_signals = lru_cache(typed_signals)


class StoredLimit(NamedTuple):
    """A coupling row. The controller planned `margin` inside `lower` and `upper`."""

    name: str
    unit: str
    lower: float
    upper: float
    margin: float


class StoredModel(NamedTuple):
    """What buildings of one type and with the same names for zones and inputs share."""

    number: int
    kind: str
    fingerprint: str
    zones: tuple[str, ...]
    inputs: tuple[str, ...]
    units: tuple[str, ...] | None  # of the outputs, if their names do not tell
    origins: tuple[int, ...]  # the `Origin` of each signal

    def signals_from(self, *origins: Origin) -> list[Signal]:
        return [row for row, own in zip(self.signals, self.origins, strict=True) if own in origins]

    @property
    def signals(self) -> tuple[Signal, ...]:
        return _typed_signals(self.zones, self.inputs, self.units)


def load_run(path: PathLike) -> "Run":
    """Open the folder that a run wrote, or its results.h5."""
    given = as_path("path", path)
    if given.is_dir() and not (given / RESULTS).exists():
        _refuse_unfinished(given)
        raise InputError(f"{given} holds no run: it has no {RESULTS}")
    return Run(given / RESULTS if given.is_dir() else given)


def _refuse_unfinished(folder: Path) -> None:
    if (folder / UNFINISHED).exists():
        raise InputError(f"the run in {folder} is unfinished: go on with `run --resume`")


class Run:
    """A finished run. Its arrays stay on disk until they are asked for.

    A `building` is a name or an index. Steps count from the start of the run.

    Attributes:
        path: The file results.h5.
        scenario, method, step_minutes, horizon, mu: What was run.
        plant: "linear", "energyplus" or the name of a user's own.
        steps: How many steps.
        buildings, types: Their names.
        limits: The coupling rows, each with name, unit, lower, upper and margin.
        detailed: The indices of the buildings whose zones, inputs and plans were kept.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._datasets: Callable[[str], h5py.Dataset] | None = None
        with open_hdf5(path, FORMAT, VERSION) as file:
            self.attributes: dict[str, Any] = dict(file.attrs)
            self.scenario: str = file.attrs["scenario"]
            self.method: str = file.attrs["method"]
            self.plant: str = file.attrs.get("plant", "linear")
            self.parts = int(file.attrs.get("intervals_in_a_step", 1))
            self.step_minutes, self.mu = float(file.attrs["step_minutes"]), float(file.attrs["mu"])
            self.horizon, self.steps = int(file.attrs["horizon"]), len(file["price"])
            self._blocking = file.attrs.get("blocking")
            self._has_regions = "penalty" in file[COORDINATED]
            self._has_input_costs = "input_cost" in file["buildings"]
            self._has_kinds = "physical" in file["models/0"]
            self._scheduled = [name for name in SCHEDULED if name in file[COORDINATED]]
            self.has_tariffs = "tariffs" in file
            self.shortfalls = [name for name in SHORTFALLS.values() if name in file[COORDINATED]]
            self.buildings = _strings(file["buildings/name"])
            self.types = _strings(file["types"])
            self.detailed: tuple[int, ...] = tuple(file["buildings/detailed"][()].tolist())
            columns = [_strings(file[f"limits/{name}"]) for name in StoredLimit._fields[:2]]
            columns += [file[f"limits/{name}"][()].tolist() for name in StoredLimit._fields[2:]]
            self.limits = tuple(map(StoredLimit._make, zip(*columns, strict=True)))
            models = {
                int(key): StoredModel(
                    int(key),
                    group.attrs["type"],
                    group.attrs["fingerprint"],
                    _strings(group["zones"]),
                    _strings(group["inputs"]),
                    _strings(group["units"]) if "units" in group else None,
                    tuple(group["origins"][()].tolist())
                    if "origins" in group
                    else (Origin.OWN,) * (len(group["zones"]) + len(group["inputs"])),
                )
                for key, group in file["models"].items()
            }
            self._models = [models[number] for number in file["buildings/model"][()].tolist()]
            self._seconds = file["time"][()]
            self._offsets = file["utc_offset"][()] if "utc_offset" in file else None

    def __repr__(self) -> str:
        return f"Run({self.scenario!r}, buildings={len(self.buildings)}, steps={self.steps})"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        path = self.path.with_name(SUMMARY)
        try:
            return dict(json.loads(path.read_bytes()))
        except FileNotFoundError:
            _refuse_unfinished(path.parent)
            raise
        except (ValueError, TypeError) as error:
            raise InputError(f"{path} is truncated or damaged: {error}") from None

    @cached_property
    def times(self) -> list[datetime]:
        """When each step starts, in local time. The last plan's horizon is included."""
        times = [_EPOCH + timedelta(seconds=second) for second in self._seconds.tolist()]
        if self._offsets is None:
            return times
        shifts = (timedelta(seconds=offset) for offset in self._offsets.tolist())
        return [(t + s).replace(tzinfo=timezone(s)) for t, s in zip(times, shifts, strict=True)]

    def read(self, name: str, *index: Any) -> NDArray[Any]:
        """Return an array of results.h5, such as "coordinated/voltage", or a part of it."""
        if self._datasets is not None:
            return np.asarray(self._datasets(name)[index])
        with open_arrays(self.path) as file:
            if not isinstance(file.get(name), h5py.Dataset):
                raise InputError(f"{self.path} has no array '{name}'")
            return np.asarray(file[name][index])

    @contextmanager
    def kept_open(self) -> Iterator[None]:
        """Spare many small reads the opening of the file, and the unpacking of the same chunks."""
        with h5py.File(self.path, "r") as file:
            self._datasets = cache(file.__getitem__)
            try:
                yield
            finally:
                self._datasets = None

    def in_intervals(self, case: str) -> Array:
        """Return the limits' values in the plant's own time steps: (steps, parts, limits)."""
        if self.parts > 1:
            return self.read(f"{case}/interval_voltage")
        return self.read(f"{case}/voltage")[:, None]

    def spans(self, width: int) -> Iterator[slice]:
        """Cut the run into stretches in which `width` numbers a step take little memory."""
        length = max(_BLOCK_ENTRIES // max(width, 1), 1)
        return (slice(k, min(k + length, self.steps)) for k in range(0, self.steps, length))

    def power(self, building: int | str, coordinated: bool = True) -> Array:
        """Return a building's electric power in kW, of shape (steps,)."""
        return self.read(f"{_case(coordinated)}/power", _ALL, self.index(building))

    def outputs(self, building: int | str, coordinated: bool = True) -> Array:
        """Return a building's temperatures, of shape (steps, ny)."""
        return self.read(f"{_case(coordinated)}/outputs", _ALL, self.columns(building, "zones"))

    def inputs(self, building: int | str, coordinated: bool = True) -> Array:
        """Return the inputs that were applied to a building, of shape (steps, nu)."""
        return self.read(f"{_case(coordinated)}/inputs", _ALL, self.columns(building, "inputs"))

    def frame(self, what: str = "district", case: str = COORDINATED) -> "pd.DataFrame":
        """Return a part of the run as a DataFrame, with a row for the start of each step.

        Args:
            what: "district" has the price, the total power and each limit's value. "power" has a
                column for each building. "outputs" and "inputs" have one for each (building, name).
            case: "coordinated", "uncoordinated" or "thermostat".
        """
        # Nothing else here needs pandas, which is slow to import.
        import pandas as pd

        from explicit_aladin.series.clocks import find_timezone

        if what not in ("district", "power", "outputs", "inputs"):
            raise InputError(
                f"what must be 'district', 'power', 'outputs' or 'inputs', not {what!r}"
            )
        if case not in ALL_CASES:
            raise InputError(f"there is no case {case!r}{suggestion(str(case), ALL_CASES)}")
        index = pd.to_datetime(self._seconds[: self.steps], unit="s").rename("time")
        if self._offsets is not None:
            # A file of the first release has only the offsets.
            fixed = self.times[0].tzinfo if np.ptp(self._offsets) == 0 else UTC
            name = self.attributes.get("timezone")
            index = index.tz_localize(UTC).tz_convert(find_timezone(name) if name else fixed)
        columns: Any = self.buildings
        if what == "district":
            columns = ["price", "total power", *(limit.name for limit in self.limits)]
            parts = [
                self.read(name) for name in ("price", f"{case}/total_power", f"{case}/voltage")
            ]
            return pd.DataFrame(np.column_stack(parts), index, columns)
        values = self.read(f"{case}/{what}").astype(float)
        if what != "power":
            shown, level = shown_columns(self, what), "zone" if what == "outputs" else "input"
            pairs = [(building, row.name) for building, row in shown.values()]
            columns = pd.MultiIndex.from_tuples(pairs, names=["building", level])
            values = values[:, list(shown)]
        return pd.DataFrame(values, index, columns)

    def plans(
        self, building: int | str, steps: int | slice = _ALL
    ) -> tuple[NDArray[np.int8], NDArray[np.float32]]:
        """Return `activity` and `multipliers` as in a Plan, of shape (steps, N, ny + nu)."""
        index = steps, _ALL, self.columns(building, "zones", "inputs")
        activity = self.read(f"{COORDINATED}/activity", *index)
        return activity, self.read(f"{COORDINATED}/multipliers", *index)

    def active_constraints(self, building: int | str, step: int) -> list[ActiveConstraint]:
        """List the bounds that were active in the plan that a building made in one step."""
        step = checks.count("step", step, 0, self.steps - 1)
        bounds = stored_bounds(self, building, step)
        return active_constraints(
            self.model(building), *self.plans(building, step), self.times[step:], bounds
        )

    def region(self, building: int | str, step: int) -> CriticalRegion:
        """Return the critical region of the plan that a building made in one step."""
        step = checks.count("step", step, 0, self.steps - 1)
        settings = stored_settings(self, building, slice(step, step + 1))
        if settings is None:
            raise InputError(
                f"step {step} in {self.path} was run by an earlier release, which kept too little "
                "for its regions: run the scenario again"
            )
        limit_price = self.read(f"{COORDINATED}/limit_price", step)
        return critical_region(district_of(self, building), 0, settings, limit_price)

    def building(self, building: int | str) -> Building:
        """Return a building as the controller knew it, with the comfort band of the first step."""
        number, model = self.index(building), self.model(building)
        zones, inputs = self.columns(number, "zones"), self.columns(number, "inputs")
        own = f"models/{model.number}"
        return Building(
            physical=self.read(f"{own}/physical") > 0 if self._has_kinds else False,
            metered=self.read(f"{own}/metered") if self._has_kinds else 0,
            name=self.buildings[number],
            kind=model.kind,
            zones=model.zones,
            inputs=model.inputs,
            units=model.units,
            G=self.read("buildings/G", number),
            input_cost=self.read("buildings/input_cost", inputs) if self._has_input_costs else 0,
            **{name: self.read(f"{own}/{name}") for name in MATRICES},
            **{name: self.read(f"{COORDINATED}/{name}", 0, zones) for name in BANDS},
            **{name: self.read(f"buildings/{name}", inputs) for name in ("u_min", "u_max")},
        )

    def model(self, building: int | str) -> StoredModel:
        return self._models[self.index(building)]

    def fingerprint(self, building: int | str) -> str:
        """Return the fingerprint of the table that serves a building."""
        return self.model(building).fingerprint

    def index(self, building: int | str) -> int:
        if not isinstance(building, str):
            return checks.count("building", building, 0, len(self.buildings) - 1)
        if building in self.buildings:
            return self.buildings.index(building)
        matches = [i for i, name in enumerate(self.buildings) if fold(name) == fold(building)]
        if len(matches) != 1:
            hint = suggestion(building, self.buildings)
            raise InputError(f"the run has no building '{building}'{hint}")
        return matches[0]

    def columns(self, building: int | str, *parts: str) -> slice:
        """Return a building's columns in an array that has these `parts` of each detailed one."""
        number = self.index(building)
        if number not in self.detailed:
            nearest = self.buildings[min(self.detailed, key=lambda other: abs(other - number))]
            raise InputError(
                f"the run kept zones and plans for {len(self.detailed)} of its "
                f"{len(self.buildings):,} buildings. '{self.buildings[number]}' is not one of "
                f"them, and the nearest is '{nearest}'"
            )
        place = self.detailed.index(number)
        return slice(*(sum(self._edges[part][at] for part in parts) for at in (place, place + 1)))

    @cached_property
    def _edges(self) -> dict[str, Any]:
        models = [self._models[number] for number in self.detailed]
        return {
            part: np.cumsum([0, *(len(getattr(model, part)) for model in models)])
            for part in ("zones", "inputs")
        }


def shown_columns(run: Run, array: str) -> dict[int, tuple[str, Signal]]:
    """Return the building and the signal of each column of "outputs" or "inputs" that is real."""
    columns = [
        (run.buildings[number], row, origin)
        for number in run.detailed
        for row, origin in zip(run.model(number).signals, run.model(number).origins, strict=True)
        if row.is_output == (array == "outputs")
    ]
    return {
        j: (name, row) for j, (name, row, origin) in enumerate(columns) if origin <= Origin.DEVICE
    }


def district_of(run: Run, building: int | str) -> District:
    """Return a district whose first building is this one, with the run's units of slack."""
    own = run.building(building)
    strongest = replace(own, G=np.abs(run.read("buildings/G")).max(axis=0))
    return District([own, strongest], run.horizon, mu=run.mu, blocking=run._blocking)


def stored_bounds(run: Run, building: int | str, steps: int | slice) -> list[Array]:
    """Return the lower and upper bounds of a building's plans, laid out as `Run.plans`.

    Of an earlier release's plans, only the widest bounds of the inputs are known.
    """
    rows, inputs = run.columns(building, "zones", "inputs"), run.columns(building, "inputs")
    bounds = []
    for name, widest in (("lower", "u_min"), ("upper", "u_max")):
        known = np.full(rows.stop - rows.start, np.nan)
        known[len(run.model(building).zones) :] = run.read(f"buildings/{widest}", inputs)
        own = run.read(f"{COORDINATED}/{name}", steps, _ALL, rows) if run._has_regions else known
        bounds.append(np.where(np.isnan(own), known, own))
    return bounds


def stored_settings(run: Run, building: int | str, steps: slice) -> Settings | None:
    """Return what decided a building's plans, or None if an earlier release made any of them."""
    zones, rows = run.columns(building, "zones"), run.columns(building, "zones", "inputs")
    if not run._has_regions:
        return None
    place = run.detailed.index(run.index(building))
    indices = (_ALL, zones), (_ALL, rows), (_ALL, rows), (place,), (_ALL, place)
    error, lower, upper, penalty, price = (
        run.read(f"{COORDINATED}/{name}", steps, *index).astype(float)
        for name, index in zip(SETTINGS, indices, strict=True)
    )
    guess = run.read(f"{COORDINATED}/activity", steps, _ALL, rows)
    if np.isnan(penalty).any():
        return None
    own, inputs = run.building(building), run.columns(building, "inputs")
    given = {name: getattr(own, name).reshape(1, 1, -1) for name in SCHEDULED}
    for name in run._scheduled:
        stored = run.read(f"{COORDINATED}/{name}", steps, _ALL, inputs)
        if (stored != given[name].astype(stored.dtype)).any():
            given[name] = stored.astype(float)
    firmness = float(run.attributes.get("firmness", 1))
    return Settings(error, lower, upper, penalty, price, guess, **given, firmness=firmness)


def _case(coordinated: bool) -> str:
    return COORDINATED if coordinated else UNCOORDINATED


def _strings(dataset: Any) -> tuple[str, ...]:
    return tuple(dataset.asstr()[()])
