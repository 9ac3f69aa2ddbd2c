"""Reads the operator's configuration: the limits, and each building's G and declared power."""

from pathlib import Path

import numpy as np

from explicit_aladin.base.names import repeated
from explicit_aladin.base.units import PRICE, split_unit
from explicit_aladin.live.config import Settings, as_scenario, check_agent_name, read_config
from explicit_aladin.live.forecasts import Feed, FeedSignals
from explicit_aladin.live.schema import OperatorKeys
from explicit_aladin.scenario.buildings import member_names
from explicit_aladin.scenario.coupling import given_base, make_coupling, plausible_range
from explicit_aladin.scenario.faults import Faults
from explicit_aladin.scenario.forecasts import Forecasts
from explicit_aladin.scenario.schema import LimitKeys, RowKeys
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

_DEFAULT_DEADLINE = 10.0
# A step's rounds end after this many deadlines, or after half of the step.
_DEADLINES_IN_A_STEP = 10


class OperatorConfig:
    """A checked configuration. Arrays and lists have an entry for each building.

    Attributes:
        agents: The agent that speaks for each building.
        declared: The least and the most kW that it may plan.
        deadline, time_limit: The seconds for an answer, and for a step's rounds.
    """

    def __init__(self, path: Path) -> None:
        keys, settings, faults = read_config(path, OperatorKeys)
        self.keys, self.horizon, self.feed = keys, keys.horizon or 1, Feed(settings.clock)
        self.settings: Settings = settings
        self._scenario = as_scenario(keys, limits=[_limit(row) for row in keys.limits])
        signals = FeedSignals(self._scenario, settings.clock.timeline(0, 0), self.feed, faults)
        with faults.at("price"):
            signals.values(keys.price, PRICE)
        for index, entry in enumerate(keys.buildings):
            if entry.G is None and any(row.quantity == "voltage" for row in keys.limits):
                faults.add(("buildings", index, "G"), "it is missing: give it in p.u. per kW")
        coupling = make_coupling(self._scenario, Forecasts(self._scenario, signals, faults), faults)
        for row, (given, limit) in enumerate(zip(keys.limits, coupling.limits, strict=True)):
            least, most = plausible_range(limit)
            name = limit.name if given.base is None else given.base
            if isinstance(name, str):
                self.feed.plausible[split_unit(name)[0], limit.unit] = least, most
            elif isinstance(given.base, int | float) and not least <= given.base <= most:
                faults.add(("limits", row, "base"), f"{given.base:g} cannot be in {limit.unit}")
        self._list_buildings(faults)
        self._set_times(faults)
        faults.raise_if_any()
        self.limits, self.G, self.notes = coupling.limits, np.vstack(coupling.G), faults.notes

    def outlook(self, step: int) -> tuple[Array, Array, list[str]]:
        """Return the tariff and ṽ over the horizon, and what is wrong with their forecasts.

        Raises an InputError if there is nothing to plan with.
        """
        timeline = self.settings.clock.timeline(step, self.horizon)
        faults = Faults(self.settings.path, "", "forecast")
        signals = FeedSignals(self._scenario, timeline, self.feed, faults)
        price = signals.values(self.keys.price, PRICE)
        base = given_base(self._scenario, self.limits, signals, faults)
        if signals.missing:
            raise InputError("; ".join(signals.problems()))
        faults.raise_if_any()
        return np.array(price), base, signals.problems()

    def _list_buildings(self, faults: Faults) -> None:
        self.names: list[str] = []
        self.agents: list[str] = []
        declared = []
        for index, entry in enumerate(self.keys.buildings):
            names = member_names(entry.name or f"building {index + 1}", entry.count)
            agents = [entry.agent or name for name in names]
            at = "buildings", index
            check_agent_name((*at, "agent" if entry.agent else "name"), agents[0], faults)
            if entry.max_power is not None and entry.max_power <= entry.min_power:
                faults.add((*at, "max_power"), f"it must be above {entry.min_power:g}")
            self.names += names
            self.agents += agents
            declared += [(entry.min_power, entry.max_power or 0)] * entry.count
        if twice := repeated(self.names):
            faults.add(("buildings",), f"two buildings are called '{twice}'")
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


def _limit(row: RowKeys) -> LimitKeys:
    """A limit's forecast has the limit's name, unless `base` says otherwise."""
    keys = dict(row)
    keys["base"] = (row.name or 0) if row.base is None else row.base
    return LimitKeys.model_construct(**keys)
