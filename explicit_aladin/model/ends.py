"""The bounds of stores at x_N, without which a plan's last step would have free energy."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.tolerances import COMFORT_VIOLATION, COUPLING_VIOLATION
from mpqp.base.checks import Array

Arrays = Mapping[str, Array]


class Ends:
    """For some buildings whose types, one for each, have equal sizes and the same `ends`.

    The bounds at x_N are the widest that the horizon has. Those of its last step could be a target
    for one moment, such as a car's charge just before it leaves.
    """

    def __init__(self, kinds: Sequence[BuildingType]) -> None:
        self.columns = kinds[0].ends
        kinds = kinds if len(set(kinds)) > 1 else kinds[:1]
        self._free, self._forced = map(np.array, zip(*(k.end_response for k in kinds), strict=True))
        self._first = np.array([kind.building.C[self.columns] for kind in kinds])

    def of(self, arrays: Arrays) -> dict[str, Array]:
        """Return the `first` outputs, and `end_min` and `end_max` less the free response at x_N.

        They have shape (buildings, 1, ends). `arrays` are those of an `Intake`.
        """
        x, w, nx = arrays["states"], arrays["disturbances"], self._first.shape[2]
        free = self._free[..., :nx] @ x[..., None] + self._free[..., nx:] @ w.reshape(len(w), -1, 1)
        return {
            "first": (self._first @ x[..., None]).mT,
            "end_min": arrays["y_min"][..., self.columns].min(axis=1, keepdims=True) - free.mT,
            "end_max": arrays["y_max"][..., self.columns].max(axis=1, keepdims=True) - free.mT,
        }

    def as_first_rows(self, arrays: Arrays, steps: int) -> dict[str, Array]:
        """Return y_min and y_max for a solver that has the rows of a type's `form`."""
        bands = {}
        for band, end in (("y_min", "end_min"), ("y_max", "end_max")):
            moved, given = arrays[end] + arrays["first"], arrays[band]
            bands[band] = np.broadcast_to(given, (len(moved), steps, given.shape[2])).copy()
            bands[band][:, :1, self.columns] = moved
        return bands

    def restore_first(
        self, arrays: Arrays, values: Array, multipliers: Array, activity: NDArray[np.int8]
    ) -> None:
        """Put the first outputs back in the plans of such a solver."""
        first, own = arrays["first"], np.s_[:, :1, self.columns]
        excess = first - np.clip(first, arrays["y_min"][own], arrays["y_max"][own])
        values[own], multipliers[own] = first, 0
        activity[own] = 2 * np.sign(excess) * (np.abs(excess) > COMFORT_VIOLATION)

    def excess(self, arrays: Arrays, inputs: Array) -> Array:
        """Return by how much plans end beyond their bounds, of shape (buildings, ends)."""
        forced = (self._forced @ inputs.reshape(len(inputs), -1, 1)).mT
        excess = (forced - np.clip(forced, arrays["end_min"], arrays["end_max"]))[:, 0]
        least = np.maximum(COUPLING_VIOLATION * np.abs(self._forced).max(axis=2), COMFORT_VIOLATION)
        return np.where(np.abs(excess) > least, excess, 0)
