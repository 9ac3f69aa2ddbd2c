"""Plans a step with a controller's own `Aladin`, on what the agents offer."""

from dataclasses import replace
from functools import partial
from statistics import median_low
from typing import NamedTuple

import numpy as np

from explicit_aladin.aladin.aladin import Aladin, Steepest
from explicit_aladin.aladin.budget import Budget
from explicit_aladin.aladin.fleet import Disruption
from explicit_aladin.aladin.plan import Outcome
from explicit_aladin.aladin.step_data import StepStart
from explicit_aladin.aladin.summed_slopes import summed_slope
from explicit_aladin.aladin.supervisor import solve_despite_faults
from explicit_aladin.aladin.warm_start import WarmStart
from explicit_aladin.live.memory import Memory, key, packed
from explicit_aladin.live.operator.config import OperatorConfig
from explicit_aladin.live.operator.fleet import MqttFleet, Offers
from explicit_aladin.model.coupling import Coupling
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.site.site import MOST_PASSES
from mpqp.base.checks import Array

# A price scale counts within this factor of the median. All buildings' penalties follow the
# extremes, so one absurd offer would cost everyone digits.
_PRICE_SPREAD = 1e4
# No building's power moves by more than this many kW when each of its inputs moves by one. With a
# huge slope and a small compliance, an agent could otherwise end the rounds at once.
_MOST_POWER_PER_INPUT = 100
_WARM_START = "price", "load", "shifted", "chosen", "slope"


class PowerPlan(NamedTuple):
    """A plan as the operator knows it. The attributes are those of a `Plan`."""

    power: Array
    voltage: Array
    limit_price: Array
    held: tuple[int, ...]
    rounds: int
    converged: bool


class _Reviewed(Aladin[StepStart]):
    """Repeats the rounds until no agent wants to change its bounds.

    An interior round that has not converged may leave a band, and any agent can keep the rounds
    from converging. So Newton rounds then go on from the best price: in each, all bands hold.
    """

    fleet: MqttFleet
    falls_back = True

    def solve(
        self, start: StepStart, voltage: Array, budget: Budget, traced: bool = False
    ) -> Outcome:
        residuals: list[float] = []
        # An agent counts its own passes, but must not be able to keep the others waiting.
        for _ in range(MOST_PASSES):
            outcome = super().solve(start, voltage, budget)
            residuals += outcome.residuals
            if self.fleet.is_interior and not outcome.converged:
                if held := self.fleet.forgo_interior():
                    raise Disruption(held, begun=False)
                self.warm_start = WarmStart.at(outcome.limit_price, self.warm_start.load)
                outcome = super().solve(replace(start, again=True), voltage, budget)
                residuals += outcome.residuals
            if not self.fleet.review(outcome.limit_price.ravel()) or not budget.allows_another(0):
                break
            start = replace(start, again=True)
        return replace(outcome, residuals=residuals)


class Coordinator:
    """The operator's controller. Its warm start outlives any change of the buildings.

    A building may stay held for days, so beyond its last plan it counts with that plan's mean. The
    plan's last step would not do: it is shaped by the end of the horizon.
    """

    def __init__(self, config: OperatorConfig, fleet: MqttFleet, memory: Memory) -> None:
        self._config, self._fleet, limits = config, fleet, config.limits
        names = tuple(limit.name for limit in limits)
        # Each step brings its own bounds.
        self.coupling = Coupling(
            config.G, np.array(-np.inf), np.array(np.inf), config.horizon, names
        )
        count, N = len(config.names), config.horizon
        # Each building's power from the last step on, and in a last column for all later steps.
        self._powers = np.repeat(np.clip(0, *config.declared.T)[:, None], N + 1, axis=1)
        self._offers = Offers(np.ones(count, bool), np.zeros((count, N, N)), *np.ones((2, count)))
        self._method = self._method_for(self._offers)
        steps = N, config.settings.clock.step_seconds
        self._keys = [key("power", name, steps) for name in config.names]
        self._prices_key, rows = key("prices on chosen rows", names, steps), N * len(names)
        if self._prices_key in memory:
            self._method.warm_start = _unpacked(memory[self._prices_key], rows)
        elif (dense := memory.get(key("prices", names, steps))) is not None:
            # Earlier releases stored the slope on all rows.
            self._method.warm_start = _unpacked(np.insert(dense, 4 * rows, np.ones(rows)), rows)
        for powers, own in zip(self._powers, self._keys, strict=True):
            powers[:] = memory.get(own, powers)

    def plan(self, voltage: Array, price: Array, bounds: Array, skipped: int) -> PowerPlan:
        """Plan the next step, after `skipped` steps without a plan. `bounds` is (2, N, limits)."""
        margin = np.minimum([own.margin for own in self._config.limits], np.ptp(bounds, axis=0) / 2)
        self.coupling = replace(self.coupling, v_min=bounds[0] + margin, v_max=bounds[1] - margin)
        self._method.coupling = self.coupling
        offers, N, before = self._fleet.call(), len(price), self._powers.copy()
        warm_start = self._method.warm_start
        if offers.present.any() and not all(map(np.array_equal, offers, self._offers)):
            self._offers, self._method = offers, self._method_for(offers)
            self._method.warm_start = warm_start
        self._powers[:] = before[:, np.minimum(np.arange(N + 1) + 1 + skipped, N)]
        for number, powers in self._fleet.held_power.items():
            self._assume([number], powers[None])
        silent, G = frozenset(np.flatnonzero(~offers.present).tolist()), self.coupling.G
        try:
            outcome = solve_despite_faults(
                self._method,
                StepStart(price=price, silent=silent),
                voltage,
                Budget(None, self._config.time_limit),
                load_of=lambda held: self._powers[held, :N].T @ G[held],
            )
        except BaseException:
            # A program that is stopped now saves the state of the step before.
            self._powers[:], self._method.warm_start = before, warm_start
            raise
        heard = np.setdiff1d(np.arange(len(before)), outcome.held).tolist()
        self._assume(heard, self._fleet.power[heard])
        power = self._powers[:, :N].copy()
        return PowerPlan(
            power,
            self.coupling.values(voltage, power),
            outcome.limit_price,
            outcome.held,
            len(outcome.residuals),
            outcome.converged,
        )

    def memory(self) -> Memory:
        state = self._method.state()
        powers = dict(zip(self._keys, self._powers, strict=True))
        return {self._prices_key: packed([state[name] for name in _WARM_START]), **powers}

    def _assume(self, numbers: list[int], powers: Array) -> None:
        # No battery can go on discharging.
        usual = np.clip(np.maximum(powers.mean(axis=1), 0), *self._config.declared[numbers].T)
        self._powers[numbers] = np.column_stack([powers, usual])

    def _method_for(self, offers: Offers) -> _Reviewed:
        G, usual = self._config.G, median_low(offers.prices[offers.present].tolist())
        prices = np.clip(offers.prices, usual / _PRICE_SPREAD, usual * _PRICE_SPREAD)
        penalties = Penalties.of_prices(np.where(offers.present, prices, usual), G)
        self._fleet.ceilings = penalties.comfort
        least = np.sqrt(offers.slopes.max()) / _MOST_POWER_PER_INPUT
        compliance = float(max(offers.compliances.max(), least))
        steepest = Steepest(partial(summed_slope, offers.slopes, G), lambda: compliance)
        return _Reviewed(self.coupling, penalties, self._fleet, steepest)


def _unpacked(vector: Array, rows: int) -> WarmStart:
    price, load, shifted, chosen, slope = np.split(vector, rows * np.array([1, 2, 4, 5]))
    size = np.count_nonzero(chosen)
    arrays = price, load, shifted.reshape(2, rows), chosen, slope.reshape(size, size)
    return WarmStart.of(dict(zip(_WARM_START, arrays, strict=True)))
