"""Reads the operator's configuration: the limits, and each building's G and declared power."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from explicit_aladin.base.units import PRICE, split_unit
from explicit_aladin.live.config import Settings, check_agent_name, read_config
from explicit_aladin.live.forecasts import Feed, FeedSignals
from explicit_aladin.live.schema import OperatorKeys
from explicit_aladin.scenario.buildings import check_names, member_names
from explicit_aladin.scenario.faults import Faults
from explicit_aladin.scenario.limits import (
    check_per_unit,
    given_base,
    given_sensitivities,
    plausible_range,
    read_limits,
)
from explicit_aladin.scenario.schema import RowKeys
from explicit_aladin.series.timestamps import DAY
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

_SIDES = "min", "max"
_CHECKED = 20_000  # steps
_DEFAULT_DEADLINE = 10.0
# A step's rounds end after this many deadlines, or after half of the step.
_DEADLINES_IN_A_STEP = 10


class Outlook(NamedTuple):
    """The tariff, ṽ and the limits' `bounds` (2, N, limits), and what is wrong with them."""

    price: Array
    base: Array
    bounds: Array
    problems: list[str]


class OperatorConfig:
    """A checked configuration. Arrays and lists have an entry for each building.

    Attributes:
        limits: The coupling rows. A bound that changes with time is infinite here.
        agents: The agent that speaks for each building.
        declared: The least and the most kW that it may plan.
        deadline, time_limit: The seconds for an answer, and for a step's rounds.
    """

    def __init__(self, path: Path) -> None:
        keys, settings, faults = read_config(path, OperatorKeys)
        self.keys, self.horizon, self.feed = (
            keys,
            keys.horizon,
            Feed(settings.clock, keys.overrides),
        )
        self.settings: Settings = settings
        signals = FeedSignals(keys.signals, settings.clock.timeline(0, 0), self.feed, faults)
        with faults.at("price"):
            signals.values(keys.price, PRICE)
        self._changing = {
            (side, row): signal
            for row, entry in enumerate(keys.limits)
            for side, signal in enumerate((entry.min, entry.max))
            if not isinstance(signal, float | None)
        }
        fixed: list[RowKeys] = list(keys.limits)
        for side, row in self._changing:
            fixed[row] = fixed[row].model_copy(update={_SIDES[side]: (-np.inf, np.inf)[side]})
        self.limits = read_limits(fixed, faults)
        for (_, row), signal in self._changing.items():
            if isinstance(signal, str):
                limit = self.limits[row]
                self.feed.plausible[split_unit(signal)[0], limit.unit] = plausible_range(limit)
        # A week shows the faults of a schedule, and tells the feed which series to keep.
        week = settings.clock.timeline(0, min(7 * DAY // settings.clock.step_seconds, _CHECKED))
        self._bounds(FeedSignals(keys.signals, week, self.feed, faults))
        # A limit's forecast has the limit's name, unless `base` says otherwise.
        self._bases = [row.name if row.base is None else row.base for row in keys.limits]
        given_base(self._bases, self.limits, signals)
        for row, (base, limit) in enumerate(zip(self._bases, self.limits, strict=True)):
            least, most = plausible_range(limit)
            if isinstance(base, str):
                self.feed.plausible[split_unit(base)[0], limit.unit] = least, most
            elif isinstance(base, float) and not least <= base <= most:
                faults.add(("limits", row, "base"), f"{base:g} cannot be in {limit.unit}")
        G = [self._sensitivities(index, faults) for index in range(len(keys.buildings))]
        self._list_buildings(faults)
        self._set_times(faults)
        faults.raise_if_any()
        self.G, self.notes = np.vstack(G), faults.notes

    def outlook(self, step: int) -> Outlook:
        """Return the horizon from this step on, or raise an InputError if too little is known."""
        timeline = self.settings.clock.timeline(step, self.horizon)
        faults = Faults(self.settings.path, "", "forecast")
        signals = FeedSignals(self.keys.signals, timeline, self.feed, faults)
        price = signals.values(self.keys.price, PRICE)
        base = given_base(self._bases, self.limits, signals)
        bounds = self._bounds(signals)
        if signals.missing:
            raise InputError("; ".join(signals.problems()))
        faults.raise_if_any()
        crossed = np.flatnonzero((bounds[0] > bounds[1]).any(axis=0))
        problems = [f"the min of '{self.limits[row].name}' is above its max" for row in crossed]
        bounds[0] = bounds.min(axis=0)
        return Outlook(np.array(price), base, bounds, signals.problems() + problems)

    def _bounds(self, signals: FeedSignals) -> Array:
        fixed = np.transpose([(limit.lower, limit.upper) for limit in self.limits]).reshape(
            2, 1, -1
        )
        bounds = np.repeat(fixed.astype(float), len(signals.timeline.times), axis=1)
        for (side, row), signal in self._changing.items():
            with signals.faults.at("limits", row, _SIDES[side]):
                values = signals.values(signal, self.limits[row].unit, infinite=True)
                if not signals.missing:
                    check_per_unit(self.limits[row].quantity, values)
                bounds[side, :, row] = values
        return bounds

    def _sensitivities(self, index: int, faults: Faults) -> Array:
        at, entry = ("buildings", index), self.keys.buildings[index]
        with faults.at(*at, "G"):
            if entry.G is None and any(limit.quantity == "voltage" for limit in self.limits):
                raise InputError("it is missing: give it in p.u. per kW")
        return given_sensitivities(at, entry.G, entry.count, self.limits, faults, has_grid=False)

    def _list_buildings(self, faults: Faults) -> None:
        self.names: list[str] = []
        self.agents: list[str] = []
        declared = []
        for index, entry in enumerate(self.keys.buildings):
            names = member_names(entry.name or f"building {index + 1}", entry.count)
            agents = [entry.agent or name for name in names]
            at = "buildings", index
            check_agent_name((*at, "agent" if entry.agent else "name"), agents[0], faults)
            if entry.max_power <= entry.min_power:
                faults.add((*at, "max_power"), f"it must be above {entry.min_power:g}")
            self.names += names
            self.agents += agents
            declared += [(entry.min_power, entry.max_power)] * entry.count
        check_names(self.names, faults)
        self.declared = np.array(declared, float)

    def _set_times(self, faults: Faults) -> None:
        clock = self.settings.clock
        half = np.inf if clock.simulated else clock.step_seconds / 2
        self.deadline = self.keys.deadline_seconds or min(_DEFAULT_DEADLINE, half / 5)
        self.time_limit = min(_DEADLINES_IN_A_STEP * self.deadline, half)
        if self.deadline > half / 2:
            faults.add(
                ("deadline_seconds",), f"it may be a quarter of a step, {half / 2:g}, at most"
            )
