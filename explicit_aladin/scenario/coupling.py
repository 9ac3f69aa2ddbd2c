"""The limits of a scenario, where a network supplies what the file does not give as numbers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from explicit_aladin.base.names import position
from explicit_aladin.grid.network_file import read_omissions
from explicit_aladin.grid.omissions import in_words
from explicit_aladin.model.building import Building
from explicit_aladin.scenario.faults import Faults
from explicit_aladin.scenario.forecasts import Forecasts
from explicit_aladin.scenario.groups import Outlook
from explicit_aladin.scenario.limits import given_base, given_sensitivities, in_turn, read_limits
from explicit_aladin.scenario.network import NetworkLimits
from explicit_aladin.scenario.scenario import Grid, Intervals, Limit
from explicit_aladin.scenario.schema import GridKeys, ScenarioKeys
from explicit_aladin.scenario.signals import Signals
from explicit_aladin.series.text import require_file
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

_NO_BUS = "it is missing, and [grid] needs it"


@dataclass(frozen=True, eq=False)
class CouplingData:
    """Row r of the coupling is base[:, r] + Σ G[i, r] × power of building i."""

    limits: tuple[Limit, ...]
    base: Array
    outlook: Outlook
    G: list[Array]  # (buildings, limits) for each group
    grid: Grid | None
    network: NetworkLimits | None = None  # the last of the `limits`, which `G` lacks


def make_coupling(
    keys: ScenarioKeys, profiles: Iterable[str], forecasts: Forecasts, faults: Faults
) -> CouplingData:
    """Take what [[limits]] gives as numbers and series, and the rest from the network."""
    limits, signals, before = _limits(keys, faults), forecasts.truth, faults.interruptions
    has_grid = keys.grid is not None or faults.broken(("grid",))
    base = given_base([entry.base for entry in keys.limits], limits, signals)
    for row, entry in enumerate(keys.limits):
        with faults.at("limits", row, "base"):
            voltage = entry.quantity == "voltage" and not faults.broken(("limits", row, "quantity"))
            if voltage and entry.base is None and not has_grid:
                raise InputError("it is missing: give the voltage without the buildings, or [grid]")
    G = [
        given_sensitivities(("buildings", k), own.G, own.count, limits, faults, has_grid=has_grid)
        for k, own in enumerate(keys.buildings)
    ]
    is_limited = limits or (keys.grid and keys.grid.limits)
    if not (is_limited or faults.broken(("limits",)) or faults.broken(("grid", "limits"))):
        faults.add(("limits",), "it is missing" + ": give some, or grid.limits = true" * has_grid)
    grid = _grid(keys, keys.grid, profiles, signals, faults) if keys.grid else None
    if not has_grid:
        for section in ("limits", "buildings"):
            for index, placed in enumerate(getattr(keys, section)):
                if placed.bus is not None:
                    faults.add((section, index, "bus"), "it needs a [grid] with a network")
    elif grid and len(base) and (np.isnan(base).any() or any(np.isnan(g).any() for g in G)):
        with faults.at("grid"):
            _fill_from_network(grid, limits, base, G)
    if grid:
        _note_omissions(keys, grid, faults)
    base.flags.writeable = False
    coupling = CouplingData(limits, base, Outlook(), G, grid)
    return (
        coupling if faults.interruptions > before else _foreseen(keys, coupling, forecasts, faults)
    )


def with_network_limits(
    keys: ScenarioKeys,
    coupling: CouplingData,
    buildings: list[Building],
    forecasts: Forecasts,
    faults: Faults,
) -> tuple[CouplingData, list[Building]]:
    """Add the network's own limits, which depend on the power that the buildings can draw."""
    grid = coupling.grid
    if grid and grid.limits and not faults.any:
        with faults.at("grid", "limits"):
            network = NetworkLimits(grid, buildings, keys.horizon, coupling.limits)
            faults.note(("grid", "limits"), network.note)
            base = checks.numbers("base", np.hstack([coupling.base, network.base]))
            limits = coupling.limits + network.limits
            coupling = replace(coupling, limits=limits, base=base, network=network)
            return _foreseen(keys, coupling, forecasts, faults), network.coupled(buildings)
    return coupling, buildings


def _foreseen(
    keys: ScenarioKeys, coupling: CouplingData, forecasts: Forecasts, faults: Faults
) -> CouplingData:
    outlook = forecasts.outlook(lambda own: _base(keys, coupling, own, faults)[0], coupling.base)
    return replace(coupling, outlook=outlook)


def make_intervals(
    keys: ScenarioKeys, coupling: CouplingData, parts: int, signals: Signals, faults: Faults
) -> Intervals:
    """Work the limits' base values out again for each of the plant's time steps."""
    forecasts = Forecasts(keys, signals.on(signals.timeline.intervals(parts)), faults)
    base, grid = _base(keys, coupling, forecasts.truth, faults)
    expected = base
    if keys.forecasts:
        expected, _ = _base(keys, coupling, forecasts.expected, faults)
    return Intervals(parts=parts, base=base, expected=expected, grid=grid)


def _base(
    keys: ScenarioKeys, coupling: CouplingData, signals: Signals, faults: Faults
) -> tuple[Array, Grid | None]:
    """Return the base values and the grid for other signals than the scenario's own."""
    limits, grid = coupling.limits[: len(keys.limits)], None
    base = given_base([entry.base for entry in keys.limits], limits, signals)
    if keys.grid and coupling.grid:
        grid = _grid(keys, keys.grid, coupling.grid.profiles, signals, faults)
    if grid and len(base) and np.isnan(base).any():
        with faults.at("grid"):
            _fill_from_network(grid, limits, base, [])
    if coupling.network:
        added = np.zeros((len(base), len(coupling.network.limits)))
        with faults.at("grid"):
            added = coupling.network.base_for(grid) if grid else added
        base = np.hstack([base, added])
    return base, grid


def _limits(keys: ScenarioKeys, faults: Faults) -> tuple[Limit, ...]:
    limits, noise = read_limits(keys.limits, faults), {}
    for name, size in keys.forecast_noise.limits.items():
        with faults.at("forecast_noise", "limits", name):
            noise[position(name, [limit.name for limit in limits], "limit")] = size
    return tuple(
        replace(limit, bus=keys.limits[row].bus, forecast_noise=noise.get(row, 0.0))
        for row, limit in enumerate(limits)
    )


def _grid(
    keys: ScenarioKeys, grid: GridKeys, profiles: Iterable[str], signals: Signals, faults: Faults
) -> Grid | None:
    """Return the grid, or None if anything about it is faulty."""
    before = faults.interruptions
    with faults.at("grid", "network"):
        faults.require("grid", "network")
        require_file(network := faults.locate(grid.network))
    with faults.at("grid", "load_scale"):
        load_scale = signals.values(grid.load_scale)
    for row, limit in enumerate(keys.limits):
        with faults.at("limits", row, "bus"):
            if limit.quantity == "voltage" and limit.bus is None:
                raise InputError(_NO_BUS)
            if limit.quantity == "power" and limit.bus is not None:
                raise InputError("a limit on power has no bus: give G = 0 for buildings outside it")
    buses: list[int | str] = []
    for index, group in enumerate(keys.buildings):
        with faults.at("buildings", index, "bus"):
            faults.require("buildings", index, "count")
            if group.bus is None:
                raise InputError(_NO_BUS)
            buses += in_turn(group.bus, group.count)
    generation: dict[int | str, Array] = {}
    for key, sign in (("generation", 1), ("loads", -1)):
        for index, connection in enumerate(getattr(grid, key)):
            with faults.at("grid", key, index, "power"):
                power = sign * signals.values(connection.power, "kW")
                faults.require("grid", key, index, "bus")
                generation[connection.bus] = generation.get(connection.bus, 0) + power
    with faults.at("grid", "profiles" if grid.profiles else "network"):
        followed = {name: signals.values(name) for name in profiles}
    if faults.interruptions > before:
        return None
    return Grid(
        network=network,
        buses=tuple(buses),
        load_scale=load_scale,
        generation=generation,
        profiles=followed,
        replaced=tuple(own.replaces for own in keys.buildings if isinstance(own.replaces, int)),
        limits=grid.limits,
        voltage=(grid.voltage[0], grid.voltage[1]) if grid.voltage else None,
        loading=grid.loading,
    )


def _note_omissions(keys: ScenarioKeys, grid: Grid, faults: Faults) -> None:
    try:
        notes, power = read_omissions(grid.network, bool(grid.profiles))
    except InputError as error:
        # Where anything is taken from the network, this is a fault already.
        notes, power = (str(error),), ()
    faults.notes += notes
    others = [f"the network's {in_words(power)}"] if power else []
    others += ["the generation and loads in [grid]"] * bool(grid.generation)
    for row, limit in enumerate(keys.limits):
        if limit.quantity == "power" and limit.base is None and others:
            faults.note(
                ("limits", row),
                "this limit on power counts only the buildings, and not "
                f"{', nor '.join(others)}: give what else flows through it as its `base`",
            )


def _fill_from_network(grid: Grid, limits: tuple[Limit, ...], base: Array, G: list[Array]) -> None:
    """Replace each NaN."""
    rows = [row for row, limit in enumerate(limits) if limit.quantity == "voltage"]
    feeder = grid.feeder(limits)
    if np.isnan(base[:, rows]).any():
        base[:, rows] = np.where(np.isnan(base[:, rows]), feeder.forecast(), base[:, rows])
    if not G:
        return
    found = np.split(feeder.sensitivities(), np.cumsum([len(given) for given in G])[:-1])
    for given, computed in zip(G, found, strict=True):
        given[:, rows] = np.where(np.isnan(given[:, rows]), computed, given[:, rows])
