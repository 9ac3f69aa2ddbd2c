"""Expands each [[buildings]] table of a scenario, with its spread, its start and its plant."""

import zlib
from dataclasses import fields, replace
from functools import cache, partial

import numpy as np

from explicit_aladin.base.names import fold, position
from explicit_aladin.base.units import split_unit
from explicit_aladin.model.building import Building
from explicit_aladin.model.devices import Devices
from explicit_aladin.model.group import BANDS, Group
from explicit_aladin.model.linear_model import Model
from explicit_aladin.scenario.buildings import Models, check_names, members, read_group
from explicit_aladin.scenario.coupling import CouplingData
from explicit_aladin.scenario.devices import Prices, SeriesReader, refuse_blocking
from explicit_aladin.scenario.disturbances import disturbance_of, replacements, stems
from explicit_aladin.scenario.faults import AlreadyReportedError, Faults, Key
from explicit_aladin.scenario.forecasts import Forecasts
from explicit_aladin.scenario.groups import Outlook, SimulatedGroup
from explicit_aladin.scenario.schema import BuildingKeys, ScenarioKeys
from explicit_aladin.scenario.signals import Signals
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError


class Expansion:
    """The groups that have no fault and their buildings, in the order of the file."""

    def __init__(
        self, keys: ScenarioKeys, coupling: CouplingData, forecasts: Forecasts, faults: Faults
    ) -> None:
        self._keys, self._forecasts, self._faults = keys, forecasts, faults
        self._models = Models(keys.step_minutes, keys.horizon, faults)
        self._prices = Prices(keys.price, keys.export_price)
        self._plants: dict[Model, Model] = {}
        self._voltages = [limit.quantity == "voltage" for limit in coupling.limits]
        self.groups: list[SimulatedGroup] = []
        self.buildings: list[Building] = []
        self.states: list[Array] = []
        self.plant_states: list[Array] = []
        for index, entry in enumerate(keys.buildings):
            with faults.at("buildings", index):
                self._add(("buildings", index), entry, coupling.G[index])
        refuse_blocking(keys.blocking, self.groups, faults)
        check_names([building.name for building in self.buildings], faults)
        if all(entry.model in (None, *self._models.loaded) for entry in keys.buildings):
            known = stems(*self._models.loaded.values())
            for name in keys.forecast_noise.disturbances:
                with faults.at("forecast_noise", "disturbances", name):
                    position(split_unit(name)[0], known, "disturbance")

    def _add(self, at: Key, entry: BuildingKeys, G: Array) -> None:
        keys, faults, signals = self._keys, self._faults, self._forecasts.truth
        before, group = faults.interruptions, None
        model = self._models.own(at, entry)
        with faults.at(*at):
            number, yields = len(self.buildings), keys.gives_way == "comfort"
            group = read_group(
                at, entry, model, number, signals, self._prices, entry.kind, comfort_yields=yields
            )
        real = self._models.read((*at, "plant"), entry.plant) if entry.plant and model else model
        if model and real:
            with faults.at(*at, "plant"):
                self._check_plant(model, real)
        replaced = replacements(at, entry, stems(model, real), faults)
        w = disturbance_of(at, model, replaced, signals)
        outlook = self._forecasts.outlook(partial(disturbance_of, at, model, replaced), w)
        plant_w = disturbance_of(at, real, replaced, signals, keys.plant.drift)
        if not group or faults.interruptions > before:
            return
        draws = np.random.default_rng([keys.seed, zlib.crc32(entry.name.encode())])
        # One row for each building, so that a larger `count` keeps the first ones as they were.
        warmer, shift, stronger = draws.uniform(-1, 1, (entry.count, 3)).T
        warmer, shift = entry.spread.y0 * warmer, entry.spread.comfort * shift
        states = plant_states = np.zeros((entry.count, 0))
        plant, start = real and self._plant(real), signals.timeline.run.start
        if model and real:
            y_ref = group.building.y_ref[group.is_own]
            x0 = self._initial_state(at, entry, model, y_ref, w[start])
            states = plant_states = x0 + np.outer(warmer + shift, model.warming.sum(axis=1))
            if len(real.A) != len(model.A) or (keys.estimator and real is not model):
                at_rest = real.state_at(0, plant_w[start])
                plant_states = at_rest + states @ model.C.T @ real.warming.T
        G = G * (1 + entry.spread.G * np.outer(stronger, self._voltages))
        if np.isnan(G).any() or faults.broken(("limits",)):
            return
        outlooks, first = self._outlooks(at, entry, group), group.building
        if devices := group.devices:
            first, plant = _covering(first, devices, outlooks), devices.joined(plant)
            initial = np.tile(devices.initial, (entry.count, 1))
            states, plant_states = (np.hstack([x, initial]) for x in (states, plant_states))
            signals.reserve(len(first.A) + len(plant.A))
            drawn = group.series["drawn"]
            outlook = _less_drawn(outlook, w, outlooks["drawn"], drawn)
            w, plant_w = np.hstack([w, -drawn]), np.hstack([plant_w, -drawn])
        assert plant
        group = replace(group, building=first, comfort_shift=shift)
        self.buildings += members(first, entry.count, **_own(first, G, group.shifts))
        self.states.extend(checks.numbers("x0", states))
        self.plant_states.extend(checks.numbers("x0", plant_states))
        self.groups.append(
            SimulatedGroup(
                **{field.name: getattr(group, field.name) for field in fields(group)},
                disturbance=w,
                outlook=outlook,
                outlooks=outlooks,
                plant=plant,
                plant_disturbance=plant_w,
                noise=self._noise(group.model),
            )
        )

    def _outlooks(self, at: Key, entry: BuildingKeys, group: Group) -> dict[str, Outlook]:
        @cache
        def series(signals: Signals) -> dict[str, Array]:
            return SeriesReader(at, entry, signals, strict=False).again(group, self._prices)

        def named(name: str, signals: Signals) -> Array:
            return series(signals)[name]

        return {
            name: self._forecasts.outlook(partial(named, name), true)
            for name, true in group.series.items()
        }

    def _check_plant(self, model: Model, real: Model) -> None:
        if real.D.shape != model.D.shape:
            raise InputError("the plant must have as many zones and inputs as the model")
        if len(real.A) != len(model.A) and self._keys.estimator is None:
            raise InputError("the plant has other states than the model, so it needs [estimator]")

    def _initial_state(
        self, at: Key, entry: BuildingKeys, model: Model, y_ref: Array, w: Array
    ) -> Array:
        with self._faults.at(*at, "x0" if entry.y0 is None else "y0"):
            if entry.y0 is not None:
                if entry.x0 is not None:
                    raise InputError("give y0 or x0, not both")
                return model.state_at(checks.filled("y0", entry.y0, len(model.C)), w)
            if entry.x0 is not None:
                return checks.filled("x0", entry.x0, len(model.A))
            return model.state_at(y_ref, w) if model.x0 is None else model.x0
        raise AlreadyReportedError

    def _plant(self, model: Model) -> Model:
        gain = self._keys.plant.input_gain
        if gain != 1 and model not in self._plants:
            given = {field.name: getattr(model, field.name) for field in fields(model)}
            self._plants[model] = Model(**given | {"B": gain * model.B, "D": gain * model.D})
        return self._plants.get(model, model)

    def _noise(self, model: Model) -> tuple[tuple[int, float, Array], ...]:
        return tuple(
            (zlib.crc32(fold(stem).encode()), size, model.E[:, column])
            for column, stem in enumerate(stems(model))
            for name, size in self._keys.forecast_noise.disturbances.items()
            if size and fold(split_unit(name)[0]) == fold(stem)
        )


def _covering(first: Building, devices: Devices, outlooks: dict[str, Outlook]) -> Building:
    """Return the building with bounds that take in the forecasts of its load and its solar."""
    lower, upper = outlooks["u_min"].expected, outlooks["u_max"].expected
    if lower is None or upper is None:
        return first
    u_min, u_max, added = first.u_min.copy(), first.u_max.copy(), slice(devices.sizes[1], None)
    u_min[added] = np.minimum(u_min[added], lower.min(axis=0))
    u_max[added] = np.maximum(u_max[added], upper.max(axis=0))
    return replace(first, u_min=u_min, u_max=u_max)


def _less_drawn(own: Outlook, w: Array, added: Outlook, drawn: Array) -> Outlook:
    """Return the outlook of the own model's `w`, followed by what is `drawn` from the devices."""
    errors = [(stream, np.hstack([error, 0 * drawn])) for stream, error in own.errors]
    errors += [(stream, np.hstack([0 * w, -error])) for stream, error in added.errors]
    if own.expected is None or added.expected is None:
        return Outlook(None, tuple(errors))
    return Outlook(np.hstack([own.expected, -added.expected]), tuple(errors))


def _own(first: Building, G: Array, shift: Array) -> dict[str, Array | list[float]]:
    """Return each building's G, and its bands if any `shift` moves them."""
    G = checks.numbers("G", G)
    own = {"G": G[:, 0].tolist() if G.shape[1] == 1 else G}
    for key in BANDS if shift.any() else ():
        own[key] = checks.numbers(key, getattr(first, key) + shift, infinite=True)
    return own
