"""What it costs to miss a comfort limit or a coupling limit.

The penalties are linear, so where they exceed the hard problem's multipliers the answer is the hard
problem's. They are sized from the model, and follow any change of units.
"""

from dataclasses import dataclass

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
        count = len(district.buildings)
        effort, power, warming, spread = np.empty((4, count))
        for building_type, members in district.members.items():
            scales = _scales(
                building_type, _widths(building_type, [district.buildings[i] for i in members])
            )
            effort[members], power[members], warming[members], spread[members] = scales
        prices, G = effort / power, np.abs(district.G)
        strongest = np.where(G.max(axis=0) > 0, G.max(axis=0), 1)
        # The price on a row that gives each building's inputs a marginal cost of one.
        row_price = 1 / (power[:, None] * np.maximum(G, _WEAKEST * strongest))
        if district.gives_way == "voltage":
            coupling = FIRST_PENALTY * (effort[:, None] * row_price).max(axis=0)
            pressure = power * np.maximum(FIRST_PENALTY * prices.max(), G @ coupling)
            comfort = SECOND_PENALTY * pressure / warming
        else:
            comfort = np.full(count, FIRST_PENALTY * (effort / warming).max())
            coupling = SECOND_PENALTY * ((comfort * spread)[:, None] * row_price).max(axis=0)
        return cls(comfort, coupling, float(prices.max()), float(prices.min()))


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
    """Return the marginal cost of full input, and per unit of input: the least power, the least
    effect on a zone that can be steered, and the largest summed effect on all outputs.
    """
    effort = np.abs(2 * building_type.H) @ np.tile(
        width if width.any() else width + 1, building_type.horizon
    )
    response = np.abs(building_type.response)
    per_zone = response.max(axis=1).reshape(building_type.horizon, -1).max(axis=0)
    warming = _weakest(per_zone)
    spread = max(float(response.sum(axis=0).max()), warming)
    return float(effort.max()), _weakest(np.abs(building_type.building.F[0])), warming, spread


def _weakest(effects: Array) -> float:
    if not effects.any():
        return 1.0
    return float(max(effects[effects > 0].min(), _WEAKEST * effects.max()))
