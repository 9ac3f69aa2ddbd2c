"""What it costs to miss a comfort limit or a coupling limit.

The penalties are linear, so where they exceed the hard problem's multipliers the answer is the hard
problem's. They are sized from the model, and follow any change of units.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from explicit_aladin.model.building import Building
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from explicit_aladin.tolerances import FIRST_PENALTY, SECOND_PENALTY
from mpqp.base.checks import Array

# Weaker effects than this fraction of the strongest do not raise a penalty, which would cost
# digits everywhere for the sake of an input that can hardly help.
_WEAKEST = 1e-2
# An input's range counts up to what drives an output across its band this often in one step, with
# the band taken as 1 to 100 K, and up to 100 MW.
_BANDS_CROSSED = 5
_LEAST_BAND, _WIDEST_BAND, _WIDEST_INPUT = 1.0, 100.0, 1e5


@dataclass(frozen=True, eq=False)
class Penalties:
    """Costs for each step: `comfort` per K for each building, `coupling` per unit of each row.

    Both are multiplied by `factor(price)`. For each building some price of electricity moves its
    inputs across their range: `highest_price` and `lowest_price` are the extremes of those.
    """

    comfort: Array
    coupling: Array
    highest_price: float
    lowest_price: float

    def factor(self, price: Array) -> float:
        """Keep the penalties dominant when energy costs more than tracking does."""
        return max(1.0, _largest(price) / self.highest_price)

    def typical(self, price: Array) -> float:
        """Return a price that buildings would notice, even where electricity is free."""
        return max(_largest(price), self.lowest_price / 10)

    @classmethod
    def of(cls, district: District) -> "Penalties":
        scales, G = Scales.of(district), np.abs(district.G)
        if district.gives_way == "voltage":
            priced = cls.of_prices(scales.prices, G)
            return replace(priced, comfort=scales.comfort(priced.comfort))
        comfort = np.full(len(G), FIRST_PENALTY * (scales.effort / scales.warming).max())
        coupling = SECOND_PENALTY * _row_prices(comfort * scales.spread / scales.power, G)
        return cls(comfort, coupling, float(scales.prices.max()), float(scales.prices.min()))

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
    outputs.
    """

    effort: Array
    power: Array
    warming: Array
    spread: Array

    @classmethod
    def of(cls, district: District) -> "Scales":
        scales = np.empty((len(district.buildings), 4))
        for building_type, members in district.members.items():
            widths = _widths(building_type, [district.buildings[i] for i in members])
            scales[members] = _scales(building_type, widths)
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


def _widths(building_type: BuildingType, buildings: list[Building]) -> Array:
    """Return each input's range, as far as it could ever be of use.

    A bound that stands in for infinity must not inflate the penalties.
    """
    bands = np.array([b.y_max - b.y_min for b in buildings]).max(axis=0)
    bands = np.tile(np.clip(bands, _LEAST_BAND, _WIDEST_BAND), building_type.horizon)
    swing = np.abs(building_type.response[:, : building_type.building.nu] / bands[:, None]).max(
        axis=0
    )
    useful = _BANDS_CROSSED / np.maximum(swing, _BANDS_CROSSED / _WIDEST_INPUT)
    return np.asarray(np.minimum(np.max([b.u_max - b.u_min for b in buildings], axis=0), useful))


def _scales(building_type: BuildingType, width: Array) -> tuple[float, float, float, float]:
    """Return one type's entries of `Scales`."""
    effort = np.abs(2 * building_type.H) @ np.tile(
        width if width.any() else width + 1, building_type.horizon
    )
    power, warming = _least_effects(building_type)
    spread = max(float(np.abs(building_type.response).sum(axis=0).max()), warming)
    return float(effort.max()), power, warming, spread


def _least_effects(building_type: BuildingType) -> tuple[float, float]:
    """Return the `power` and the `warming` of `Scales`, which depend on no bound."""
    response = np.abs(building_type.response)
    per_zone = response.max(axis=1).reshape(building_type.horizon, -1).max(axis=0)
    # A move is paid for in every step of its block, but may act as if it lasted only one.
    warming = _weakest(per_zone) / max(building_type.blocks.lengths)
    return _weakest(np.abs(building_type.building.F[0])), warming


def dearest_moves(building_type: BuildingType) -> Array:
    """Return the most that a unit of each move can cost, for a comfort penalty of one.

    That holds where the coupling limits give way first. It is twice what the highest price of
    `Scales.comfort` charges, which leaves as much again for the tariff and the set-point.
    """
    power, warming = _least_effects(building_type)
    drawn = np.maximum(np.abs(building_type.building.F[0]), power)
    drawn = np.kron(building_type.blocks.lengths, drawn)
    return np.asarray(2 * drawn * warming / (SECOND_PENALTY * power))


def _weakest(effects: Array) -> float:
    if not effects.any():
        return 1.0
    return float(max(effects[effects > 0].min(), _WEAKEST * effects.max()))
