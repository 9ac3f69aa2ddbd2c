"""Reads what its owner knows of a group of buildings: the model, the weights, bands and bounds."""

import copy
from pathlib import Path
from typing import Any

import numpy as np

from explicit_aladin.base import max_sizes
from explicit_aladin.base.errors import FileError, reading
from explicit_aladin.base.names import repeated
from explicit_aladin.model.arrays import setting
from explicit_aladin.model.building import Building
from explicit_aladin.model.district import MOST_ROWS
from explicit_aladin.model.group import BANDS, BOUNDS, Group
from explicit_aladin.model.linear_model import Model
from explicit_aladin.model.signals import output_units, unstated
from explicit_aladin.model.tariff import DemandCharge, months_of
from explicit_aladin.scenario.bands import narrowed, read_bands, read_physical, side_by_side
from explicit_aladin.scenario.bounds import read_bounds, read_switching
from explicit_aladin.scenario.devices import (
    DEVICE_KEYS,
    Prices,
    SeriesReader,
    device_keys,
    read_devices,
    with_devices,
)
from explicit_aladin.scenario.faults import AlreadyReportedError, Faults, Key
from explicit_aladin.scenario.schema import OwnerKeys
from explicit_aladin.scenario.signals import Signals
from explicit_aladin.series.text import require_file
from mpqp.base.checks import Array

_DEFAULTS = {"F": 1.0, "Q": 1.0, "R": 0.01, "input_cost": 0.0}
MODEL_KEYS = {
    *_DEFAULTS,
    *BANDS,
    *BOUNDS,
    "zones",
    "inputs",
    "comfort_margin",
    "y0",
    "x0",
    "plant",
}
# A battery's charge has the eigenvalue 1, give or take rounding.
_STABLE_RADIUS = 1 + 1e-6


def limit_buildings(total: int, faults: Faults) -> None:
    """Stop at once if there are too many, before any memory is set aside for them."""
    if total > max_sizes.BUILDINGS:
        faults.add(("buildings",), f"{total:,} are more than the limit of {max_sizes.BUILDINGS:,}")
        faults.raise_if_any()


def member_names(group: str, count: int) -> list[str]:
    """Return the names of a group's buildings."""
    return [f"{group}-{number + 1}" for number in range(count)] if count > 1 else [group]


def check_names(names: list[str], faults: Faults) -> None:
    if twice := repeated(names):
        faults.add(("buildings",), f"two buildings are called '{twice}'")


class Models:
    """Reads each model file once. `loaded` has them by their names in the file."""

    def __init__(self, step_minutes: float, horizon: int, faults: Faults) -> None:
        self._step, self._horizon, self._faults = step_minutes, horizon, faults
        self.loaded: dict[str, Model] = {}

    def own(self, at: Key, entry: OwnerKeys) -> Model | None:
        """Return the model of a [[buildings]] table, which needs none if it has devices."""
        self._faults.require(*at, "model")
        if entry.model:
            return self.read((*at, "model"), entry.model)
        if not device_keys(entry):
            if not any(self._faults.broken((*at, key)) for key in DEVICE_KEYS):
                self._faults.add((*at, "model"), "it is missing")
            raise AlreadyReportedError
        return None

    def read(self, at: Key, name: str) -> Model:
        if name not in self.loaded:
            with self._faults.at(*at):
                self._faults.require(*at)
                require_file(path := self._faults.locate(name))
                with reading(path):
                    model = Model.load(path)
                self.loaded[name] = model.sampled(self._step)
                self._check(at, path, self.loaded[name])
        if name not in self.loaded:
            raise AlreadyReportedError
        return self.loaded[name]

    def _check(self, at: Key, path: Path, model: Model) -> None:
        step, own, horizon = self._step, model.step_minutes, self._horizon
        known = not self._faults.broken(("step_minutes",))
        if known and own and round(60 * own) != round(60 * step):
            raise FileError(f"{path} has steps of {own:g} minutes, and the scenario of {step:g}")
        if horizon * sum(model.D.shape) > MOST_ROWS:
            raise FileError(
                f"{path}: its {sum(model.D.shape)} zones and inputs, times the horizon of "
                f"{horizon}, are more than the limit of {MOST_ROWS:,}"
            )
        for y in unstated(model.signals):
            self._faults.note(
                at,
                f"'{y.name}' states no unit and keeps its value as a store does, so it gets no "
                f"thermostat. Name it '{y.name} [kWh]', or '{y.name} [°C]' if it is a zone",
            )
        poles = np.linalg.eigvals(model.A)
        if np.abs(poles).max() > _STABLE_RADIUS or poles.real.max() < 0:
            pole = poles[np.abs(poles).argmax()]
            self._faults.note(
                at,
                f"A has the eigenvalue {pole if pole.imag else pole.real:.3g}, which no building "
                "has from one step to the next: is the model in continuous time? "
                "If so, give it a `time_unit`",
            )


def read_group(
    at: Key,
    entry: OwnerKeys,
    own: Model | None,
    number: int,
    signals: Signals,
    top: Prices,
    kind: str | None = None,
    feed: Signals | None = None,
    comfort_yields: bool = False,
) -> Group | None:
    """Return a group whose first building has this number, if it is sound.

    That building is coupled by its own power, with G = 1, and has the bands of the run's start.
    With a `feed`, the group's series come from that, and the building allows for any later ones.
    """
    faults, timeline = signals.faults, signals.timeline
    before, hours = faults.interruptions, timeline.step_minutes / 60
    settings, bands, bounds = _read_own(at, entry, own, signals)
    least_steps = read_switching(at, entry, own, signals) if own else {}
    reader = SeriesReader(at, entry, feed or signals, strict=True)
    load, prices = reader.load(), None
    if top.of(entry) != (top.price, top.price):
        prices = reader.prices(top)
    if faults.interruptions > before or not timeline.run or faults.broken((*at, "name")):
        return None
    planned = narrowed(bands, entry.comfort_margin, signals) | bounds
    if (2 * entry.comfort_margin > bands["y_max"] - bands["y_min"]).any():
        remark = "it is over half of a band, whose middle the plans must then hold exactly"
        faults.note((*at, "comfort_margin"), remark)
    settings["physical"] = read_physical(at, entry, own, settings["F"], faults) if own else []
    feeds_in = any((settings["F"] * u < 0).any() for u in bounds.values())
    feeds_in |= bool(load.min() < 0)
    if feed:
        # The model must stay the same in later weeks, whose bounds and loads are yet unknown.
        feeds_in |= entry.load is not None or bool((settings["F"] < 0).any())
    devices = read_devices(entry, own, top, feeds_in, hours, comfort_yields)
    model = devices.joined(own) if devices else own
    assert model
    settings |= {key: getattr(model, key) for key in ("A", "B", "C", "D", "zones", "inputs")}
    settings |= {key: band[timeline.run.start] for key, band in bands.items()}
    settings |= {"u_min": bounds["u_min"].min(axis=0), "u_max": bounds["u_max"].max(axis=0)}
    settings["F"] = np.append(settings["F"], devices.F if devices else [])
    series = reader.series(own, devices, settings["F"], None)
    if "F" in series and not feed:
        settings["F"] = reader.usual_power(own, devices, settings["F"])
        if (series["F"] == settings["F"]).all():
            del series["F"]
    if devices:
        settings = with_devices(settings, devices, model, entry, series, bool(feed))
        planned = _widened(planned, devices.bands(True) | series, signals)
        bands = _widened(bands, devices.bands(False), signals)
        bounds = {key: planned[key] for key in bounds}
    parts = [Path(entry.model).stem] if entry.model else []
    first = Building(
        name=entry.name,
        **settings,
        G=1,
        units=output_units(model.signals),
        kind=kind or "+".join(parts + device_keys(entry)),
    )
    group = Group(
        name=entry.name,
        buildings=range(number, number + entry.count),
        building=first,
        model=model,
        bands=bands,
        bounds=bounds,
        schedules={key: v for key, v in planned.items() if (v != getattr(first, key)).any()},
        comfort_shift=np.zeros(entry.count),
        least_steps=least_steps,
        devices=devices,
        series=series,
        prices=prices,
        demand_charge=DemandCharge(entry.demand_charge, months_of(timeline.local), hours)
        if entry.demand_charge
        else None,
    )
    has_costs = entry.price is not None or (devices and (devices.stores or devices.has_meter))
    if has_costs or (group.storage and top.price is not None):
        series["prices"] = reader.prices(top)
    return group


def _read_own(
    at: Key, entry: OwnerKeys, model: Model | None, signals: Signals
) -> tuple[dict[str, Any], dict[str, Array], dict[str, Array]]:
    """Return the weights, the bands and the bounds of the model file's signals, if it has one."""
    faults, settings = signals.faults, dict[str, Any]()
    if model is None:
        for key in entry.model_fields_set.intersection(MODEL_KEYS):
            faults.add((*at, key), "it is for a `model`, and the building has only devices")
        none = np.zeros((len(signals.timeline.times), 0))
        settings = {key: np.zeros((0, 0)) for key in _DEFAULTS}
        return settings | {"F": none[:1]}, dict.fromkeys(BANDS, none), dict.fromkeys(BOUNDS, none)
    for key, default in _DEFAULTS.items():
        with faults.at(*at, key):
            offers = (getattr(entry, key), getattr(model, key), default)
            value = next(offer for offer in offers if offer is not None)
            settings[key] = setting(key, value, len(model.A), len(model.inputs), len(model.C))
    return settings, read_bands(at, entry, model, signals), read_bounds(at, entry, model, signals)


def _widened(own: dict[str, Array], added: dict[str, Array], signals: Signals) -> dict[str, Array]:
    """Return series with the devices' columns after their own."""
    return {
        key: side_by_side(
            [*values.T, *np.broadcast_to(added[key], (len(values), added[key].shape[-1])).T],
            signals,
        )
        for key, values in own.items()
    }


def members(first: Building, count: int, **own: Array | list[float]) -> list[Building]:
    """Return copies of a group's first building, each with its name and its entry of `own`.

    They are not checked: for the same matrices thousands of times, that would be most of the time
    that a fleet takes to load.
    """
    buildings = [copy.copy(first) for _ in range(count)]
    for key, values in (("name", member_names(first.name, count)), *own.items()):
        for building, value in zip(buildings, values, strict=True):
            vars(building)[key] = value
    return buildings
