"""What it costs to miss a comfort limit or a coupling limit.

The penalties are linear, so where they exceed the hard problem's multipliers the answer is the hard
problem's. They are sized from the model, and follow any change of units.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from explicit_aladin.model.stacks import Stack, stacks
from explicit_aladin.tolerances import FIRST_PENALTY, SECOND_PENALTY
from mpqp.base.checks import Array

# Weaker effects than this fraction of the strongest do not raise a penalty, which would cost
# digits everywhere for the sake of an input that can hardly help.
_WEAKEST = 1e-2
# A physical bound costs this many times the comfort that missing it could buy.
_ABOVE_COMFORT = 10


@dataclass(frozen=True, eq=False)
class Penalties:
    """Costs for each step: `comfort` per K for each building, `coupling` per unit of each row.

    Both are multiplied by `factor(price)`. For each building some price of electricity moves its
    inputs across their range: `highest_price` and `lowest_price` are the extremes of those.

    Physical bounds outrank both. Where a building has no others, its `comfort` is their cost.
    Where it has both kinds, they cost `firmness` times that.
    """

    comfort: Array
    coupling: Array
    highest_price: float
    lowest_price: float
    firmness: float = 1.0

    def factor(self, price: Array, dearest: float = 0.0) -> float:
        """Keep the penalties dominant when energy, or the `dearest` input, costs more per kWh."""
        return max(1.0, max(_largest(price), dearest) / self.highest_price)

    def typical(self, price: Array) -> float:
        """Return a price that buildings would notice, even where electricity is free."""
        return max(_largest(price), self.lowest_price / 10)

    @classmethod
    def of(cls, district: District) -> "Penalties":
        scales, G = Scales.of(district), np.abs(district.G)
        # One unit of a peak stands for a miss in every step, and costs half of a row's penalty.
        steps = 2 * district.horizon if district.shortfall == "peak" else 1
        if district.gives_way == "voltage":
            priced = cls.of_prices(scales.prices, G)
            firmness = float(scales.firmness.max(initial=1))
            comfort, coupling = steps * scales.comfort(priced.comfort), steps * priced.coupling
            return replace(priced, comfort=comfort, coupling=coupling, firmness=firmness)
        comfort = np.full(len(G), FIRST_PENALTY * (scales.effort / scales.warming).max())
        coupling = steps * SECOND_PENALTY * _row_prices(comfort * scales.spread / scales.power, G)
        physical = np.maximum(scales.comfort(G @ coupling), comfort * scales.firmness.clip(1))
        firmness = np.max(physical / comfort, where=scales.firmness > 0, initial=1)
        for kind, numbers in district.members.items():
            if kind.building.is_physical.all():
                comfort[numbers] = physical[numbers]
        extremes = float(scales.prices.max()), float(scales.prices.min())
        return cls(comfort, coupling, *extremes, float(firmness))

    @classmethod
    def of_prices(cls, prices: Array, G: Array) -> "Penalties":
        """Size them from the buildings' `Scales.prices` alone, for limits that give way first.

        `comfort` is then the highest price of power that each building may meet, which
        `Scales.comfort` turns into a cost per K.
        """
        coupling = FIRST_PENALTY * _row_prices(prices, np.abs(G))
        ceilings = np.maximum(FIRST_PENALTY * prices.max(), np.abs(G) @ coupling)
        return cls(ceilings, coupling, float(prices.max()), float(prices.min()))


class Scales(NamedTuple):
    """For each building, the marginal cost of full input. Then, per unit of input: the least
    power, the least effect on a zone that can be steered, and the largest summed effect on all
    outputs. Last, how many times dearer than comfort its physical bounds must be, if it has both.
    """

    effort: Array
    power: Array
    warming: Array
    spread: Array
    firmness: Array

    @classmethod
    def of(cls, district: District) -> "Scales":
        scales = np.empty((len(district.buildings), 5))
        for stack in stacks(district, range(len(scales))):
            power, warming = _least_effects(stack.F, stack.impulse, stack.kinds[0])
            spread = np.maximum(np.abs(stack.impulse).sum(axis=(1, 2)).max(axis=1), warming)
            effort = _effort(stack)
            # Where only the tariff decides, a price of one stands in.
            effort = np.where(effort > 0, effort, power)
            own = np.column_stack([effort, power, warming, spread, _firmness(stack)])
            scales[stack.numbers] = own[stack.kind_of]
        return cls(*scales.T)

    @property
    def prices(self) -> Array:
        """The price of electricity that moves each building's inputs across their range."""
        return self.effort / self.power

    def comfort(self, ceilings: Array) -> Array:
        """Return the costs per K that outweigh any price of power up to the `ceilings`."""
        return SECOND_PENALTY * self.power * ceilings / self.warming


def _row_prices(prices: Array, G: Array) -> Array:
    """Return for each row the price that makes every building's power cost at least its own."""
    strongest = np.where(G.max(axis=0) > 0, G.max(axis=0), 1)
    return np.asarray((prices[:, None] / np.maximum(G, _WEAKEST * strongest)).max(axis=0))


def _largest(price: Array) -> float:
    """For so few numbers, a list is faster than NumPy."""
    return float(max(map(abs, price.tolist())))


def _effort(stack: Stack) -> Array:
    """Return the largest entry of |2H|·widths + |c|, going through H diagonal by diagonal."""
    impulse, N, widths = stack.impulse, stack.horizon, stack.widths
    widths = np.where(widths.any(axis=1, keepdims=True), widths, 1)
    weighted, effort = stack.Q[:, None] @ impulse, np.zeros((len(widths), N, widths.shape[1]))
    for apart in range(N):
        terms = np.einsum("tmya,tmyb->tmab", impulse[:, apart:], weighted[:, : N - apart])
        blocks = np.cumsum(terms, axis=1)[:, ::-1]
        blocks = np.abs(blocks if apart else blocks + stack.R[:, None])
        effort[:, : N - apart] += np.einsum("tmab,tb->tma", blocks, widths)
        if apart:
            effort[:, apart:] += np.einsum("tmab,ta->tmb", blocks, widths)
    linear = stack.largest([np.abs(b.input_cost) for b in stack.buildings])
    return np.asarray((2 * effort.max(axis=1) + linear).max(axis=1))


def _firmness(stack: Stack) -> Array:
    """A unit beyond a physical bound frees some input, which acts on comfort in all steps."""
    if not stack.kinds[0].mixes_bounds:
        return np.zeros(len(stack.kinds))
    effects, physical = np.abs(stack.impulse), stack.kinds[0].building.is_physical
    bought = effects[:, :, ~physical].sum(axis=(1, 2)).max(axis=1)
    weakest = _weakest(effects[:, :, physical].max(axis=1).reshape(len(bought), -1))
    return np.asarray(_ABOVE_COMFORT * np.maximum(bought / weakest, 1))


def _least_effects(F: Array, impulse: Array, kind: BuildingType) -> tuple[Array, Array]:
    """Return the `power` and the `warming` of `Scales` for stacked types. They need no bound."""
    # A move is paid for in every step of its block, but may act as if it lasted only one.
    warming = _weakest(np.abs(impulse).max(axis=(1, 3))) / max(kind.blocks.lengths)
    return _weakest(np.abs(F[:, 0])), warming


def dearest_moves(building_type: BuildingType) -> Array:
    """Return the most that a unit of each move can cost, for a comfort penalty of one.

    That holds where the coupling limits give way first. It is twice what the highest price of
    `Scales.comfort` charges, which leaves as much again for the tariff and the set-point.
    """
    b, N = building_type.building, building_type.horizon
    impulse = building_type.response[:, : b.nu].reshape(1, N, b.ny, b.nu)
    impulse = impulse / max(building_type.radius, 1) ** np.arange(-1, N - 1).clip(0)[:, None, None]
    power, warming = _least_effects(b.F[None], impulse, building_type)
    drawn = np.maximum(np.abs(building_type.building.F[0]), power)
    drawn = np.kron(building_type.blocks.lengths, drawn)
    return np.asarray(2 * drawn * warming / (SECOND_PENALTY * power))


def _weakest(effects: Array) -> Array:
    """Return each row's least positive entry, within `_WEAKEST` of its largest; or else one."""
    least = np.where(effects > 0, effects, np.inf).min(axis=1)
    return np.where(effects.any(axis=1), np.maximum(least, _WEAKEST * effects.max(axis=1)), 1)
