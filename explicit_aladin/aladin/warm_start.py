"""What the operator carries from one time step to the next."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.base.state_files import State
from mpqp.base.checks import Array


class WarmStart(NamedTuple):
    """Vectors have an entry for each of the n rows: each limit in each step of the horizon.

    Attributes:
        price, load: The last step's λ, and its ΣGθ.
        shifted: Shape (2, n). The price and load from which that step made its first guess.
        chosen: The m rows that could get a price, in ascending order.
        slope: Shape (m, m). The last K, on those rows.
    """

    price: Array
    load: Array
    shifted: Array
    chosen: NDArray[np.intc]
    slope: Array

    @classmethod
    def at(cls, price: Array, load: Array) -> "WarmStart":
        """Return a start without a slope, from which the next step only shifts the price."""
        price, load = np.array(price, float).ravel(), np.array(load, float).ravel()
        return cls(price, load, np.zeros((2, price.size)), np.zeros(0, np.intc), np.zeros((0, 0)))

    @classmethod
    def of(cls, state: State) -> "WarmStart":
        """Undo `state`. Rows with neither a price nor a slope are left out."""
        price, slope, chosen = state["price"], state["slope"], np.flatnonzero(state["chosen"])
        kept = (slope.diagonal() != 0) | (price[chosen] != 0)
        vectors = (np.array(state[name], float) for name in ("price", "load", "shifted"))
        price, load, shifted = vectors
        return cls(price, load, shifted, chosen[kept].astype(np.intc), slope[np.ix_(kept, kept)])

    def state(self) -> dict[str, NDArray[Any]]:
        """Return the arrays to store, in which `chosen` is 1 or 0 for each row."""
        chosen = np.zeros(len(self.price), np.int8)
        chosen[self.chosen] = 1
        return self._asdict() | {"chosen": chosen}
