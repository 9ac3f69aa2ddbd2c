"""The paper's reformulation of the coupling limits: private slacks that must sum to zero."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.coupling import limit_reach
from explicit_aladin.model.curvature import hessian_of
from explicit_aladin.model.district import District
from mpqp.base.checks import Array

# No voltage moves by this many p.u. for a kW. Such a row is a power, as a transformer's is, and μ
# on its slacks in kW would change the plan. They are counted in p.u. at the second rate.
_NOT_A_VOLTAGE = 0.1
_PER_UNIT_PER_KW = 1e-4


@dataclass(frozen=True, eq=False)
class Slacks:
    """v_min ≤ ṽ + ΣGᵢθᵢ ≤ v_max, written as gᵢ = Aᵢθᵢ + share ≤ sᵢ and Σsᵢ = 0.

    For each step and coupling row, sᵢ has an entry for the upper limit and then one for the lower.
    With one row that makes 2N entries, in p.u.

    Attributes:
        unit: For each coupling row, the p.u. of slack that one of its own units counts as.
    """

    district: District
    unit: Array

    @classmethod
    def of(cls, district: District) -> "Slacks":
        reach = limit_reach(district.G)
        as_power = _PER_UNIT_PER_KW / np.maximum(reach, _NOT_A_VOLTAGE)
        return cls(district, np.where(reach > _NOT_A_VOLTAGE, as_power, 1.0))

    @property
    def width(self) -> int:
        """The number of a building's slacks in one step of the horizon."""
        return 2 * len(self.unit)

    @property
    def size(self) -> int:
        return self.district.horizon * self.width

    @cached_property
    def reach(self) -> Array:
        """For each slack, its largest change with one kW; 1 where no building moves it."""
        reach = limit_reach(self.district.G) * self.unit
        return np.tile(np.repeat(reach + (reach == 0), 2), self.district.horizon)

    def matrix(self, index: int) -> Array:
        """Return Aᵢ, which maps a building's N powers to ±Gᵢθᵢ."""
        column = np.outer(self.district.G[index] * self.unit, [1, -1]).reshape(-1, 1)
        return np.asarray(np.kron(np.eye(self.district.horizon), column), float)

    def share(self, voltage: Array) -> Array:
        """Return (ṽ − v_max)/M and (v_min − ṽ)/M, which are −∞ where there is no limit."""
        district = self.district
        sides = np.stack([voltage - district.v_max, district.v_min - voltage], axis=-1)
        return np.ravel(sides * self.unit[:, None] / len(district.buildings))

    def owed_to_mu(self, g: Array) -> Array:
        """Return the part of the multipliers on gᵢ ≤ sᵢ that is no price of a limit.

        The least slacks with sᵢ ≥ gᵢ and Σsᵢ = 0 are max(gᵢ, level), and holding them there costs
        2μ(sᵢ − level). `g` has a row for each building.
        """
        largest = np.cumsum(-np.sort(-g, axis=0)[:-1], axis=0)
        level = np.min(-largest / np.arange(len(g) - 1, 0, -1)[:, None], axis=0, initial=0)
        return np.asarray(2 * self.district.mu * np.maximum(g - level, 0))

    def hessian(self, kind: BuildingType, A: Array, W: Array, active: NDArray[np.bool_]) -> Array:
        """Return S for a building's Aᵢ, its −∂θ/∂price, and the rows with gᵢ = sᵢ."""
        # Eliminating the building's own rows from P₁H⁻¹P₁' leaves 2AWA'.
        rows = A[active]
        scale = np.sqrt(np.sum(rows @ kind.unconstrained_slope * rows, axis=1))
        return hessian_of(rows @ W @ rows.T, scale, active, 2 * self.district.mu * np.eye(len(A)))

    def slope(self, power_slope: Array, active: NDArray[np.bool_]) -> Array:
        """Return W = S⁻¹ = −∂s/∂λ from Aᵢ(−∂θ/∂price)Aᵢ' and the rows with gᵢ = sᵢ.

        W is 1/2μ for a slack that its row leaves free, and (I + 2μP)⁻¹P for the others, where P is
        their block of `power_slope`.
        """
        mu, block = self.district.mu, np.ix_(active, active)
        P = power_slope[block]
        W = np.eye(self.size) / (2 * mu)
        W[block] = np.linalg.solve(np.eye(len(P)) + 2 * mu * P, P)
        return (W + W.T) / 2


def pressed(limit_price: Array) -> NDArray[np.bool_]:
    """Mark the slacks of the limits that bind, for prices of shape (N, coupling rows)."""
    return np.stack([limit_price > 0, limit_price < 0], axis=-1).ravel()
