"""What a model says of heating and cooling: which input does what, and how fast a zone follows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from explicit_aladin.base.units import CELSIUS
from explicit_aladin.model.activity import rows_of
from explicit_aladin.model.building import Building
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
    """Each input heats or cools the zone on which it acts most, unless that is no temperature.

    Attributes:
        effect: (ny, nu): the K by which one kW in a step has moved each output at its end.
        heating, cooling: (ny, nu): which inputs serve each zone.
        is_temperature: (ny,)
        kept: (ny,): the share of a departure of a zone's air that is left a step later.
    """

    effect: Array
    heating: NDArray[np.bool_]
    cooling: NDArray[np.bool_]
    is_temperature: NDArray[np.bool_]
    kept: Array

    @classmethod
    def of(cls, b: Building) -> "Services":
        effect = b.C @ b.B + b.D
        # Underfloor heating may reach the air only some steps later.
        first, state = effect.copy(), b.B
        for _ in range(b.nx):
            if (unseen := ~first.any(axis=0)).any():
                state = b.A @ state
                first[:, unseen] = b.C @ state[:, unseen]
        is_temperature = np.array([row.unit == CELSIUS for row in rows_of(b)[: b.ny]])
        main = (np.arange(b.ny)[:, None] == np.abs(first).argmax(axis=0)) & is_temperature[:, None]
        kept = np.diag(b.C @ b.A @ np.linalg.pinv(b.C))
        return cls(effect, main & (first > 0), main & (first < 0), is_temperature, kept)

    def by_zone(self, inputs: Array) -> tuple[Array, Array]:
        """Return each zone's heating and cooling, for inputs along the last axis."""
        return inputs @ self.heating.T, inputs @ self.cooling.T
