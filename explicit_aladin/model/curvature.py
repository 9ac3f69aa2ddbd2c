"""Hessians that are the inverses of slopes, and so infinite wherever a slope is zero."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from explicit_aladin.tolerances import NO_SLOPE
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError


class _Unbounded(np.ndarray[Any, np.dtype[np.float64]]):
    """A Hessian with infinite entries, which alone would not tell in which directions they act."""

    parts: tuple[Array, Array, Array] | None

    def __array_finalize__(self, source: Any) -> None:
        self.parts = getattr(source, "parts", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from it is a plain array or number."""
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unbounded, (np.asarray(self), self.parts)


def _unbounded(entries: Array, parts: tuple[Array, Array, Array] | None) -> Array:
    hessian = entries.view(_Unbounded)
    hessian.parts = parts
    return hessian


def hessian_of(slope: Array, scale: Array, places: Any, rest: Array) -> Array:
    """Return `rest` plus the inverse of a slope in its rows and columns at `places`.

    The entries that a direction without slope touches are ±inf. `scale` is the root of the diagonal
    that the slope has when no constraint is active.
    """
    scale = np.where(scale > 0, scale, 1)
    slopes, own = np.linalg.eigh(slope / np.outer(scale, scale))
    directions, unit = np.zeros((len(rest), len(own))), np.ones(len(rest))
    directions[places], unit[places] = own, scale
    moving = slopes > NO_SLOPE
    root = directions[:, moving] / np.sqrt(slopes[moving]) / unit[:, None]
    finite, stuck = rest + root @ root.T, directions[:, ~moving]
    if moving.all():
        return np.asarray(finite)
    return _unbounded(_with_infinities(finite, stuck), (finite, stuck, unit))


def finite_and_held(name: str, hessian: ArrayLike, size: int) -> tuple[Array, Array]:
    """Split a Hessian into a finite one, and rows that are zero wherever its cost is finite.

    One that `hessian_of` made is split exactly. In any other, an infinite entry of the diagonal
    holds its own coordinate.
    """
    given = checks.array(name, hessian, (size, size), infinite=True)
    if parts := getattr(hessian, "parts", None):
        finite, stuck, unit = parts
        if np.array_equal(given, _with_infinities(finite, stuck)):
            rows = stuck.T / unit
            return finite, rows / np.linalg.norm(rows, axis=1, keepdims=True)
    held = given.diagonal() == np.inf
    finite = np.where(held | held[:, None], 0, given)
    if np.isinf(finite).any():
        raise InputError(
            f"{name} may be infinite only in rows and columns with +inf on the diagonal"
        )
    if np.isinf(given).sum() > held.sum():
        warnings.warn(
            f"{name} is infinite off its diagonal, which does not tell in which directions, so "
            "every slack with an infinite entry is held. Pass S as `hessian` returned it",
            RuntimeWarning,
            stacklevel=3,
        )
    return checks.cost_matrix(name, finite, size, definite=False), np.eye(size)[held]


def _with_infinities(finite: Array, stuck: Array) -> Array:
    projector = stuck @ stuck.T
    return np.where(np.abs(projector) > np.sqrt(NO_SLOPE), np.copysign(np.inf, projector), finite)
