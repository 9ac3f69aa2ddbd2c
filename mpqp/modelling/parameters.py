"""Which entries of a CVXPY parameter are part of θ, and their ranges."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import ArgumentError, InputError
from mpqp.problem import Shape
from mpqp.tolerances import SYMMETRIC

# Stands for infinity where CVXPY is asked to project a value.
_HUGE = 2.0**500
# Slopes are differences over this step. It is a power of two, by which division is exact, and so
# long that the constant terms take no digits from a slope.
_STEP = 2.0**60


def entry_names(name: str, shape: Shape) -> list[str]:
    """Return a name for each entry of an array, row by row."""
    return [f"{name}[{','.join(map(str, at))}]" if at else name for at in np.ndindex(shape)]


@dataclass(frozen=True, eq=False)
class Parameter:
    """A parameter's entries, row by row."""

    name: str
    shape: Shape
    lower: Array
    upper: Array
    leader: NDArray[np.intp]  # the first entry that each one must equal, as in a symmetric matrix
    start: Array  # a value that the attributes allow
    end: Array  # another, which differs in all entries that are not fixed

    @property
    def names(self) -> list[str]:
        """The name of each entry."""
        return entry_names(self.name, self.shape)

    @property
    def free(self) -> NDArray[np.intp]:
        """The entries that are part of θ."""
        return np.unique(self.leader[self.start != self.end])

    def free_entries(self, value: ArrayLike) -> Array:
        """Return the part of θ for one value, or a row for each of several."""
        given = checks.numbers(self.name, value)
        if given.ndim == 0 or given.shape[1:] != self.shape:
            given = checks.array(self.name, given, self.shape)
        flat = given.reshape((*given.shape[: given.ndim - len(self.shape)], len(self.start)))
        meant = np.where(self.start == self.end, self.start, flat[..., self.leader])
        for at in np.argwhere(np.abs(flat - meant) > SYMMETRIC * np.abs(flat).max(initial=0)):
            raise InputError(
                f"{self.names[at[-1]]} must be {meant[*at]:g}, not {flat[*at]:g}, because of the "
                "parameter's range or attributes"
            )
        return flat[..., self.free]


def projected(leaf: Any, flat: Array) -> Array:
    """Return the nearest entries that the attributes of a `cvxpy.Parameter` allow."""
    return checks.numbers(leaf.name(), leaf.project(flat.reshape(leaf.shape))).ravel()


def describe(leaf: Any, span: Any) -> Parameter:
    """Describe a `cvxpy.Parameter` with the range `span`. Its attributes show in `project`."""
    name, size, project = leaf.name(), leaf.size, partial(projected, leaf)
    lower, upper = _ends(f"the range of {name}", span, leaf.shape)
    # Only in a semidefinite matrix does an entry move more than itself and its mirror image.
    if (project(np.eye(1, size, 1)) != project(np.zeros(size))).sum() > 2:
        raise InputError(
            f"the parameter {name} is semidefinite, which is a cone that is not linear, and it "
            "cannot multiply variables in a quadratic term. Make it a constant"
        )
    # The ends of what the attributes allow, and two values within them for the slopes.
    least = project(np.full(size, 0.0 if leaf.is_nonneg() else -_HUGE))
    most = project(np.full(size, 0.0 if leaf.is_nonpos() else _HUGE))
    zero = np.clip(0, least, most)
    end = np.clip(np.where(most > zero, zero + _STEP, zero - _STEP), least, most)
    leader, each = np.arange(size), np.arange(size)
    for k in each[::-1]:
        leader[project(np.where(each == k, end, zero)) != zero] = k
    # Entries that must be equal share the narrowest of their ranges and attributes.
    np.maximum.at(lower, leader, np.where(least > -_HUGE, np.maximum(lower, least), lower))
    np.minimum.at(upper, leader, np.where(most < _HUGE, np.minimum(upper, most), upper))
    lower, upper = np.where(least == most, least, [lower[leader], upper[leader]])
    checks.ordered(f"the least value of {name}", lower, "the greatest", upper)
    start, end = np.where(lower == upper, lower, [zero, end])
    if (project(start) != start).any():
        raise InputError(f"the range of {name} fixes it at a value that its attributes rule out")
    return Parameter(name, leaf.shape, lower, upper, leader, start, end)


def _ends(what: str, span: Any, shape: Shape) -> tuple[Array, Array]:
    try:
        low, high = span
    except (TypeError, ValueError):
        raise ArgumentError(what, f"must be a pair (low, high), not {span!r}") from None
    ends = []
    for given, absent in ((low, -np.inf), (high, np.inf)):
        end = checks.numbers(what, absent if given is None else given, infinite=True)
        if end.size > 1:
            end = checks.array(f"each end of {what}", end, shape, infinite=True)
        ends.append(np.resize(end, shape).ravel())
    return ends[0], ends[1]
