"""What a model says of heating and cooling: which input does what, and how fast a zone follows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from explicit_aladin.model.building import Building
from explicit_aladin.model.signals import Role
from mpqp.base.checks import Array

# The time constant in minutes of a room's air alone. No zone follows its input faster.
AIR_MINUTES = 12.0


def ramp(minutes: float, step_minutes: float, kept: ArrayLike = 0.0) -> Array:
    """Return the share of a step's change of temperature that constant power gives in `minutes`.

    It is (1 − a^f) / (1 − a) after the fraction f of the step, where a zone keeps the share a of
    a departure from one step to the next.
    """
    a = np.clip(kept, np.exp(-step_minutes / AIR_MINUTES), 1 - 1e-6)
    return np.asarray((1 - a ** (minutes / step_minutes)) / (1 - a))


@dataclass(frozen=True, eq=False)
class Services:
    """The roles of a building's signals as masks, and what its inputs do in a step.

    Attributes:
        effect: (ny, nu): the K by which one kW in a step has moved each output at its end.
        heating, cooling: (ny, nu): which inputs serve each zone.
        charging, discharging: (ny, nu): which inputs work against each other on each store.
        signs: (nu,): −1 for a store's input that works by going below zero, and else 1.
        is_temperature: (ny,)
        kept: (ny,): the share of a departure of a zone's air that is left a step later.
    """

    effect: Array
    heating: NDArray[np.bool_]
    cooling: NDArray[np.bool_]
    charging: NDArray[np.bool_]
    discharging: NDArray[np.bool_]
    signs: Array
    is_temperature: NDArray[np.bool_]
    kept: Array

    @classmethod
    def of(cls, b: Building) -> "Services":
        outputs, inputs = b.signals[: b.ny], b.signals[b.ny :]
        heating, cooling = (
            np.array([[u.role is role and u.serves == j for u in inputs] for j in range(b.ny)])
            for role in (Role.HEATING, Role.COOLING)
        )
        is_temperature = np.array([y.is_temperature for y in outputs])
        kept = np.diag(b.C @ b.A @ np.linalg.pinv(b.C))
        return cls(b.C @ b.B + b.D, heating, cooling, *_opposed_on_stores(b), is_temperature, kept)

    def by_zone(self, inputs: Array) -> tuple[Array, Array]:
        """Return each zone's heating and cooling, for inputs along the last axis."""
        return inputs @ self.heating.T, inputs @ self.cooling.T

    def wasted(self, inputs: Array) -> Array:
        """Return for each zone and store how much of its inputs the opposite ones cancel."""
        raising, lowering = self.heating | self.charging, self.cooling | self.discharging
        inputs = inputs * self.signs
        return np.asarray(np.minimum(inputs @ raising.T, inputs @ lowering.T))


def _opposed_on_stores(b: Building) -> tuple[NDArray[np.bool_], NDArray[np.bool_], Array]:
    """An input that passes a store's heat on to a room is not opposed to that which refills it."""
    gains = b.C @ b.B * (b.is_physical & (b.metered == 0))[:, None]
    signs = np.where(gains.any(axis=0) & (b.u_min < 0) & (b.u_max <= 0), -1.0, 1.0)
    gains, acts_elsewhere = gains * signs, (b.C == 0) @ (b.B != 0)
    charging, discharging = gains > 0, (gains < 0) & ((b.F * signs < 0) | ~acts_elsewhere)
    both = (charging.any(axis=1) & discharging.any(axis=1))[:, None]
    return charging & both, discharging & both, signs
