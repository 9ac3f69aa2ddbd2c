"""What a building pays at its meter, and the linear costs by which its plans do the same."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.devices import Devices, Input
from explicit_aladin.model.storage import Storage
from mpqp.base.checks import Array

# This share of the mean import price breaks two ties: exports that earn nothing go before
# curtailing, and a battery without losses does not cycle for nothing. With much less, the rounds
# could not tell. Where there is no tie it is left out, as near-ties cost a third more rounds.
_FAVOUR = 1e-4


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """`price` for each kW of a month's highest mean power in a step.

    `months` numbers the local calendar month of each time step.
    """

    price: float
    months: NDArray[np.int64]
    step_hours: float

    def input_costs(self, ahead: slice) -> Array:
        """Return the cost per hour of raising the peak in each step.

        A plan has one peak, so what it adds before a month ends it pays for in the next as well.
        """
        months = self.months[ahead]
        return np.asarray(self.price / self.step_hours * (1 + (months != months[-1])))


def months_of(local: NDArray[np.int64]) -> NDArray[np.int64]:
    """Number the calendar months of some seconds on the local clock."""
    return local.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)


def energy_costs(
    prices: Array, F: Array, own_cost: Array, devices: Devices | None, storage: Sequence[Storage]
) -> Array:
    """Return the costs of the inputs, (N, nu), beyond the district's price, `own_cost` included.

    The columns of `prices` are that price, and the building's own for import and for export. With
    e ≥ max(−Fu, 0), the meter charges import × Fu + (import − export) × e.

    What is stored at the end of the horizon is a sum over the inputs, so its worth is such a cost.
    """
    district, bought, sold = prices[:, 0], prices[:, 1], prices[:, 1:].min(axis=1)
    costs, favour = (bought - district)[:, None] * F, _FAVOUR * np.abs(bought).mean()
    if devices and any(sum(store.gains.values()) == 0 for store in devices.stores):
        costs[:, devices.input(Input.DISCHARGING)] += favour
    if devices and Input.EXPORT in devices.inputs:
        costs[:, devices.input(Input.EXPORT)] = (bought - np.where(sold, sold, favour)).clip(0)
    else:
        sold = bought
    worth = stored_price(bought, sold)
    return np.asarray(own_cost + costs - sum(own.left_worth(F, worth, own_cost) for own in storage))


def stored_price(bought: Array, sold: Array) -> float:
    """Return the price of a kWh that is left in storage when a horizon with these prices ends."""
    return max(float(np.mean(bought + sold)) / 2, 0.0)
