"""What a scenario takes from its network: profiles, loads that buildings replace, and limits."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from explicit_aladin.base.names import fold, suggestion
from explicit_aladin.grid.linear_limits import Rows, linearised, margins
from explicit_aladin.grid.network_file import read_profiles
from explicit_aladin.grid.pruning import needed, reach
from explicit_aladin.grid.ratings import Ratings
from explicit_aladin.model.building import Building, power_range
from explicit_aladin.model.district import MOST_ROWS
from explicit_aladin.scenario.faults import Faults
from explicit_aladin.scenario.scenario import Grid, Limit
from explicit_aladin.scenario.schema import BuildingKeys, ScenarioKeys
from explicit_aladin.scenario.signal_forms import Sum
from explicit_aladin.series.text import require_file
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

# Each limit is held this share of its scale further inside, which is 0.4% of a rating or 0.001 p.u.
# That covers loads which the margin's search missed, and lets one limit stand for neighbours that
# are nearly the same. The larger shares are tried if a plan cannot hold so many limits.
_SLACKS = 0.004, 0.01, 0.02, 0.04


@dataclass(frozen=True, eq=False)
class Profiled:
    """The `series` that the network's elements follow, and the `frames` in its file."""

    series: list[str]
    frames: dict[str, pd.DataFrame]


def with_profiles(keys: ScenarioKeys, faults: Faults) -> tuple[ScenarioKeys, Profiled]:
    """Give each building that `replaces` a load the index, the bus and the power of that load."""
    grid, profiled = keys.grid, Profiled([], {})
    replacing = [k for k, entry in enumerate(keys.buildings) if entry.replaces is not None]
    if not grid:
        for k in replacing:
            if not faults.broken(("grid",)):
                faults.add(("buildings", k, "replaces"), "it needs a [grid] with a network")
    elif grid.reads_profiles or replacing:
        entries, found = list(keys.buildings), None
        with faults.at("grid", "network"):
            faults.require("grid", "network")
            require_file(path := faults.locate(grid.network))
            found = read_profiles(path)
        for k in replacing:
            # A fault here must not also be reported as a missing bus.
            entries[k] = entries[k].model_copy(update={"bus": [0], "load": 0.0, "replaces": None})
            with faults.at("buildings", k, "replaces"):
                if found:
                    loads = found.loads if grid.reads_profiles else found.loads.assign(series=None)
                    entries[k] = _replacing(keys.buildings[k], loads, entries[:k])
        if found and grid.reads_profiles:
            frames = {f"grid_{name}": frame for name, frame in found.stored.items()}
            profiled = Profiled(found.needed, frames)
        keys = keys.model_copy(update={"buildings": entries})
    return keys, profiled


def _replacing(
    entry: BuildingKeys, loads: pd.DataFrame, others: list[BuildingKeys]
) -> BuildingKeys:
    given, names = entry.replaces, loads.name.dropna().astype(str)
    if isinstance(given, str):
        matches = [index for index, name in names.items() if fold(name) == fold(given)]
        hint = suggestion(given, names, listed=3)
    else:
        matches, hint = [index for index in loads.index if index == given], ""
    if not matches:
        raise InputError(f"the network has no load {given!r} in service{hint}")
    if len(matches) > 1:
        raise InputError(f"several loads are named '{given}': give one index of {matches}")
    if entry.count > 1 or entry.bus is not None:
        raise InputError("it places one building at the load's bus: leave out `count` and `bus`")
    if rivals := [other.name for other in others if other.replaces == matches[0]]:
        raise InputError(f"'{rivals[0]}' replaces this load too")
    load = loads.loc[matches[0]]
    own = (
        Sum(0.0, {load.series: float(load.kw)}) if isinstance(load.series, str) else float(load.kw)
    )
    power = own if entry.load is None else entry.load
    return entry.model_copy(update={"replaces": matches[0], "bus": [int(load.bus)], "load": power})


class NetworkLimits:
    """The limits of a network that plans must hold, in addition to the `given` ones.

    Attributes:
        G: (buildings, limits).
        base: (steps, limits).
        note: How many were left out.
    """

    def __init__(
        self, grid: Grid, buildings: Sequence[Building], horizon: int, given: Sequence[Limit]
    ) -> None:
        flows = grid.flows((), whole=True)
        ratings = Ratings.of(flows, grid.voltage, grid.loading)
        least, most = np.array([power_range(building) for building in buildings]).T
        ranges = flows.at_connections(np.array([np.minimum(least, 0), np.maximum(most, 0)]))
        rows, steps = linearised(flows, ratings, ranges)
        if not len(rows.numbers):
            raise InputError("the buildings' power acts on no bus and no branch of the network")
        base = rows.base(flows)
        margin = margins(flows, rows, base, ranges, steps)
        G, room = rows.G / rows.scale, (rows.bounds - margin - base) / rows.scale
        spare = room.min(axis=0) - reach(G, ranges)
        # A plan has at least one limit.
        within = np.flatnonzero((spare < 0) | (np.arange(len(spare)) == spare.argmin()))
        for slack in _SLACKS:
            kept = within[needed(G[:, within], room[:, within], ranges, slack)]
            if horizon * (len(kept) + len(given)) <= MOST_ROWS:
                break
        else:
            raise InputError(
                f"the buildings can break {len(kept)} limits that no other implies, and a horizon "
                f"of {horizon} allows {MOST_ROWS // horizon} in all: shorten it"
            )
        self._rows = rows = rows.take(kept)
        # Branches are turned so that drawing power raises their value.
        self._signs = np.where(rows.are_voltages, rows.signs, np.where(rows.draws, 1, -1))
        self.G, self.base = rows.G[flows.columns] * self._signs, base[:, kept] * self._signs
        self.limits = _limits(rows, self._signs, margin[kept] + slack * rows.scale, given)
        self.note = (
            f"plans hold {len(kept)} of the network's {ratings.bounds.size:,} limits. The "
            "buildings cannot break another without one of these, or have no effect on it"
        )

    def base_for(self, grid: Grid) -> Array:
        """Return the base values for other signals than the scenario's own."""
        return self._rows.base(grid.flows((), whole=True)) * self._signs

    def coupled(self, buildings: Sequence[Building]) -> list[Building]:
        """Return the buildings with these limits at the end of their G."""
        copies = [copy.copy(building) for building in buildings]
        for building, added in zip(copies, self.G, strict=True):
            G = checks.numbers("G", np.append(building.G, added))
            vars(building)["G"] = G if len(G) > 1 else float(G[0])
        return copies


def _limits(rows: Rows, signs: Array, margin: Array, given: Sequence[Limit]) -> tuple[Limit, ...]:
    limits, taken = [], {limit.name for limit in given}
    for row, quantity in enumerate(rows.quantities):
        # Rounded, as people read them: the margin to two digits, and upwards.
        unit = 10 ** (np.floor(np.log10(margin[row])) - 1)
        inside = float(f"{np.ceil(margin[row] / unit) * unit:.2g}")
        bound, is_upper = float(f"{signs[row] * rows.bounds[row]:.5g}"), signs[row] > 0
        sides = (-np.inf, bound) if is_upper else (bound, np.inf)
        limit = Limit("", "power", *sides, inside, is_apparent=True)
        words = "feed-in", "load"
        if rows.are_voltages[row]:
            limit = Limit("", "voltage", *sides, inside, rows.ratings.buses[quantity])
            words = "low voltage", "high voltage"
        name = f"{rows.ratings.names[quantity]} {words[int(is_upper)]}"
        while name in taken:
            name += "'"
        taken.add(name)
        limits.append(replace(limit, name=name))
    return tuple(limits)
