"""Splits a building's signals into weakly coupled subsystems, and orders its QP by them.

A subsystem is usually one zone's temperature and the inputs that act on it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from explicit_aladin.base.alignment import aligned, aligned_zeros
from explicit_aladin.tolerances import COMFORT_VIOLATION, SUBSYSTEM_ERROR
from mpqp.base.checks import Array
from mpqp.tables.gram import GramForm

# Signals share a subsystem if the cosine between any two of their rows is above this. A larger
# number gives smaller subsystems, whose tables hit more often, and more sweeps.
_STRONG_COUPLING = 0.6
# The kernel wants a subsystem's rows to be a multiple of the first, and all rows of the second.
_SUBSYSTEM_MULTIPLE, _TOTAL_MULTIPLE = 4, 8


def find_subsystems(P: Array, horizon: int, ny: int) -> NDArray[np.intc]:
    """Return the subsystem of each output and then each input, from the Gram matrix alone.

    An output is in the subsystem of the input that is most strongly coupled to it, and the other
    way round. So a zone that has no input of its own joins a neighbour.
    """
    signals = len(P) // horizon - 1
    rows = np.abs(P[:-horizon, :-horizon]).reshape(horizon, signals, horizon, signals)
    coupling = rows.max(axis=(0, 2))
    linked, across = coupling > _STRONG_COUPLING, coupling[:ny, ny:]
    strongest = (across == across.max(axis=0)) | (across == across.max(axis=1, keepdims=True))
    linked[:ny, ny:] |= strongest & (across > 0)
    return np.asarray(connected_components(linked, directed=False)[1], np.intc)


def subsystem_rows(subsystem_of: NDArray[np.intc], horizon: int) -> list[NDArray[np.intp]]:
    """Return each subsystem's rows, step by step, as places in a plan of shape (N, ny + nu)."""
    subsystem_of_row = np.tile(subsystem_of, horizon)
    return [
        np.flatnonzero(subsystem_of_row == subsystem) for subsystem in range(subsystem_of.max() + 1)
    ]


@dataclass(frozen=True, eq=False)
class SubsystemForm:
    """A building type's `GramForm` in the kernel's order: by subsystem, with rows of padding.

    Attributes:
        subsystem_of: The subsystem of each output and then each input.
        tracking_gain: The map from free response − reference to the unconstrained values of the
            form's rows, transposed.
        bounded: Which entries of a flattened plan can be active.
        input_scale: What the tolerances on inputs count as one kW.
        weights: `BuildingType.weights`, or None if all outputs have the building's penalty.
    """

    form: GramForm
    subsystem_of: NDArray[np.intc]
    horizon: int
    ny: int
    tracking_gain: Array
    bounded: NDArray[np.bool_]
    input_scale: float
    weights: Array | None = None

    @cached_property
    def rows(self) -> list[NDArray[np.intp]]:
        return subsystem_rows(self.subsystem_of, self.horizon)

    @property
    def width(self) -> int:
        """The rows of the largest subsystem."""
        return max(map(len, self.rows))

    @cached_property
    def firsts(self) -> NDArray[np.intp]:
        """Where each subsystem's rows start, and then the number of all rows."""
        sizes = [len(rows) + -len(rows) % _SUBSYSTEM_MULTIPLE for rows in self.rows]
        sizes[-1] += -sum(sizes) % _TOTAL_MULTIPLE
        return np.cumsum([0, *sizes])

    @cached_property
    def place(self) -> NDArray[np.intc]:
        """The kernel's row for each entry of a plan, of shape (N, ny + nu)."""
        place = np.empty(self.horizon * len(self.subsystem_of), np.intc)
        for first, rows in zip(self.firsts, self.rows, strict=False):
            place[rows] = first + np.arange(len(rows))
        return place.reshape(self.horizon, -1)

    def arranged(self, values: Array) -> Array:
        """Return an array whose last axis runs over the form's rows, in the kernel's order."""
        out = aligned_zeros((*values.shape[:-1], self.firsts[-1]))
        out[..., self.place.ravel()] = values[..., : self.place.size]
        return out

    @cached_property
    def P(self) -> Array:
        return self.arranged(self.arranged(self.form.P).T)

    @cached_property
    def grams(self) -> list[Array]:
        """P on each subsystem's own rows."""
        spans = map(slice, self.firsts[:-1], self.firsts[1:])
        return [aligned(self.P[span, span]) for span in spans]

    @cached_property
    def coupling(self) -> NDArray[np.float32]:
        """P between different subsystems only, in single precision. Rows fill whole cache lines."""
        coupling = aligned(np.pad(self.P.astype(np.float32), [(0, 0), (0, -len(self.P) % 16)]))
        for span in map(slice, self.firsts[:-1], self.firsts[1:]):
            coupling[span, span] = 0
        # Their products would be subnormal numbers, which are slow.
        coupling[np.abs(coupling) < 1e-15] = 0
        return coupling

    @cached_property
    def single_rounding(self) -> float:
        """The typical error of a row's value, when `coupling` passes on a change of length one."""
        return float(np.finfo(np.float32).eps * np.abs(self.coupling).max() / 4)

    @cached_property
    def pricing(self) -> Array:
        """P between the N powers and the rows."""
        return self.arranged(self.form.P[-self.horizon :])

    @cached_property
    def tracking(self) -> Array:
        return self.arranged(self.tracking_gain)

    @property
    def power_gram(self) -> Array:
        return self.form.P[-self.horizon :, -self.horizon :]

    @cached_property
    def unit(self) -> Array:
        """1 / scale for the form's rows, or zero for one that no input reaches."""
        return np.asarray((self.form.P.diagonal() > 0) / self.form.scale)

    @property
    def power_unit(self) -> Array:
        return self.unit[-self.horizon :]

    @cached_property
    def softness(self) -> Array:
        """Each row's cap on its multiplier, for a comfort penalty of one. Inputs have no cap."""
        softness = self.arranged(self.unit)
        if self.weights is not None:
            softness[self.place[:, : self.ny]] *= self.weights[: self.ny]
        softness[self.place[:, self.ny :]] = np.inf
        return softness

    @cached_property
    def tolerance(self) -> float:
        """The violation of a scaled row that a solve lets pass."""
        outputs = self.arranged(self.unit)[self.place[:, : self.ny]].max()
        return float(1 / max(self.compliance / SUBSYSTEM_ERROR, 2 * outputs / COMFORT_VIOLATION))

    @cached_property
    def compliance(self) -> float:
        """The largest c with |Δuⱼ| = c·√(Δu'(2H)Δu), which turns a change of cost into kW."""
        return float(self.arranged(self.unit)[self.place[:, self.ny :]].max() / self.input_scale)

    @property
    def rank(self) -> int:
        return self.form.rank
