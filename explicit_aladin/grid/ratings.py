"""What a network must keep to: each bus's voltage and each branch's current, on both sides."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from explicit_aladin.grid.branches import column, labels
from explicit_aladin.grid.flows import Flows
from mpqp.base.checks import Array

if TYPE_CHECKING:
    from explicit_aladin.grid.power_flow import Solved

# For a bus without bounds of its own: the ±10% of EN 50160.
USUAL_VOLTAGE = 0.9, 1.1
# pandapower writes these for a bus that was given none.
_UNSET_VOLTAGE = 0.0, 2.0


@dataclass(frozen=True, eq=False)
class Ratings:
    """The quantities of a network: first the voltages of `buses` in p.u., then branches in kVA.

    `bounds` has the lower and the upper one of each, with the shape (2, quantities).
    """

    names: list[str]
    buses: list[int]
    bounds: Array

    @classmethod
    def of(
        cls, flows: Flows, voltage: tuple[float, float] | None, loading: float | None
    ) -> "Ratings":
        """Take the network's own bounds, unless `voltage` or `loading` in percent replaces them."""
        rows, branches = flows.net.bus.loc[flows.buses], flows.branches
        assert branches
        own = np.array([column(rows, f"{end}_vm_pu", np.nan) for end in ("min", "max")]).T
        own = np.where(np.isnan(own) | (own == _UNSET_VOLTAGE), USUAL_VOLTAGE, own)
        most = branches.ratings * (loading or branches.allowed) / 100
        bounds = np.vstack([np.broadcast_to(voltage or own, own.shape), np.outer(most, [-1, 1])])
        names = [*labels(flows.net, "bus")[flows.buses], *branches.names]
        return cls(names, flows.buses, bounds.T)

    def values(self, solved: "Solved") -> Array:
        """Return what the lower and the upper bounds apply to, as (steps, 2, quantities).

        A current of a + jb is within ±r if a ± (r − √(r² − b²)) is. That is the active current,
        and what the reactive current takes of the rating. Unlike the current's size, it is nearly
        linear in the power. It is taken at the branch's worse end.
        """
        rating, currents = self.bounds[1, len(self.buses) :, None], solved.currents
        left = rating**2 - currents.imag**2
        taken = rating - np.sign(left) * np.sqrt(np.abs(left))
        sides = (currents.real - taken).min(axis=2), (currents.real + taken).max(axis=2)
        return np.stack([np.hstack([solved.voltages, side]) for side in sides], axis=1)
