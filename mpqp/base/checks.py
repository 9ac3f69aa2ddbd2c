"""Turns what callers pass into checked, read-only arrays and numbers."""

import operator
import sys
from collections import deque
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpqp.base.errors import ArgumentError
from mpqp.kernel.arrays import frozen_doubles, is_definite
from mpqp.tolerances import DEFINITE, SYMMETRIC

Array: TypeAlias = NDArray[np.float64]
Shape: TypeAlias = tuple[int | None, ...]


def numbers(name: str, value: ArrayLike, *, infinite: bool = False) -> Array:
    """Return `value` as a read-only C-ordered float array of any shape, free of NaN.

    An array that is already one is returned as it is, so equal objects can share their data.
    """
    if (plain := frozen_doubles(value, infinite)) is not None:
        return plain
    try:
        given = np.asarray(value.toarray() if hasattr(value, "toarray") else unmasked(value))
        if given.dtype.kind not in "biufO" or value is None:
            raise TypeError
        result = given.astype(np.float64, "C")
    except OverflowError:
        raise ArgumentError(name, "contains a whole number beyond ±1e308") from None
    except (TypeError, ValueError, RecursionError):
        raise ArgumentError(name, "must be a rectangular array of real numbers") from None
    bad = np.isnan(result) if infinite else ~np.isfinite(result)
    if np.count_nonzero(bad):
        index = [int(i) for i in np.argwhere(bad)[0]]
        kind = "NaN" if np.isnan(result[tuple(index)]) else "an infinite value"
        if kind == "NaN" and _has_mask(value):
            kind = "a masked entry or NaN"
        raise ArgumentError(name, f"contains {kind}" + (f" at index {index}" if index else ""))
    result.setflags(write=False)
    return result


def unmasked(value: Any) -> Any:
    """Return `value` with NaN for each masked entry, since `np.asarray` drops a mask."""
    if not _has_mask(value):
        return value
    if isinstance(value, np.ma.MaskedArray):
        return np.where(value.mask, np.nan, value.data)
    return [unmasked(item) for item in value]


def _has_mask(value: Any) -> bool:
    if isinstance(value, list | tuple | deque):
        # Looking at the types first keeps a long list of numbers fast.
        return not set(map(type, value)) <= {float, int} and any(map(_has_mask, value))
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))


def array(name: str, value: ArrayLike, shape: Shape, *, infinite: bool = False) -> Array:
    """Return `value` with the given shape, where None stands for any length.

    Axes of length one may be left out or added, as they are in a scalar or a MATLAB vector.
    """
    result = numbers(name, value, infinite=infinite)
    if result.ndim != len(shape) and sum(length > 1 for length in result.shape) <= 1:
        wide = [axis for axis, length in enumerate(shape) if length not in (1, None)]
        wide = wide or [axis for axis, length in enumerate(shape) if length is None][-1:]
        if len(wide) == 1 or result.size == 1:
            lengths = [result.size if axis in wide else 1 for axis in range(len(shape))]
            if _fits(tuple(lengths), shape):
                result = result.reshape(lengths).copy()
                result.flags.writeable = False
    if not _fits(result.shape, shape):
        wanted = ", ".join("any" if length is None else str(length) for length in shape)
        wanted += "," * (len(shape) == 1)
        raise ArgumentError(name, f"must have shape ({wanted}), not {result.shape}")
    return result


def _fits(actual: tuple[int, ...], shape: Shape) -> bool:
    return actual == shape or (
        len(actual) == len(shape)
        and all(wanted in (None, length) for length, wanted in zip(actual, shape, strict=True))
    )


def filled(name: str, value: ArrayLike, length: int, *, infinite: bool = False) -> Array:
    """Return a vector of the given length, repeating `value` if it is one number."""
    given = numbers(name, value, infinite=infinite)
    vector = np.full(length, given.item()) if given.size == 1 != length else given
    return array(name, vector, (length,), infinite=infinite)


def cost_matrix(name: str, value: ArrayLike, size: int | None, *, definite: bool) -> Array:
    """Return a symmetric matrix that is positive definite, or only semidefinite."""
    matrix = array(name, value, (size, size))
    if matrix.shape[0] != matrix.shape[1]:
        raise ArgumentError(name, f"must be square, not of shape {matrix.shape}")
    if is_definite(matrix):
        return matrix
    if not np.array_equal(matrix, matrix.T):
        if np.abs(matrix - matrix.T).max() > SYMMETRIC * np.abs(matrix).max():
            raise ArgumentError(name, "must be symmetric")
        matrix = numbers(name, (matrix + matrix.T) / 2)
    if not is_definite(matrix):
        eigenvalues = np.linalg.eigvalsh(matrix)
        floor = DEFINITE * np.abs(eigenvalues).max()
        if eigenvalues[0] <= floor if definite else eigenvalues[0] < -floor:
            kind = "definite" if definite else "semidefinite"
            raise ArgumentError(
                name, f"must be positive {kind}, but has the eigenvalue {eigenvalues[0]:.3g}"
            )
    return matrix


def ordered(lower_name: str, lower: Array, upper_name: str, upper: Array) -> None:
    """Refuse bounds that leave no value between them."""
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if np.count_nonzero(crossed):
        index = tuple(int(i) for i in np.argwhere(crossed)[0])
        where = f" at index {list(index)}" if lower.size > 1 else ""
        raise ArgumentError(
            lower_name,
            f"({lower[index]:g}) and {upper_name} ({upper[index]:g}) "
            f"leave no value between them{where}",
        )


def count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return a whole number within the given limits."""
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or _has_mask(value):
        raise ArgumentError(name, f"must be a whole number, not {value!r}")
    if abs(number) > sys.float_info.max:
        raise ArgumentError(name, "is a whole number beyond ±1e308")
    if number < least or (most is not None and number > most):
        limits = f"at least {least}" if most is None else f"between {least} and {most}"
        raise ArgumentError(name, f"must be {limits}, not {number}")
    return number


def positive(name: str, value: Any) -> float:
    """Return a finite number above zero."""
    number = float(array(name, value, ()))
    if number <= 0:
        raise ArgumentError(name, f"must be positive, not {number:g}")
    return number


def is_cvxpy_problem(value: Any) -> bool:
    """Whether `value` is a `cvxpy.Problem`. That takes no import, as its maker has imported it."""
    return isinstance(value, getattr(sys.modules.get("cvxpy"), "Problem", ()))
