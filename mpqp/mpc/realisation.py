"""A state-space model for a matrix of transfer functions."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.mpc.balancing import balanced_units, rescaled, split
from mpqp.tolerances import SHARED_POLE

Model = tuple[Array, Array, Array, Array]
Polynomials = Sequence[Sequence[Array]]


def realise(numerators: Polynomials, denominators: Polynomials, discrete: bool) -> Model:
    """Return a minimal (A, B, C, D) for proper fractions that are indexed by output and input.

    Each entry has its own states, row by row, unless entries share a pole that one state can serve.
    """
    ny, nu = len(numerators), len(numerators[0])
    parts, D = [], np.zeros((ny, nu))
    for i, j in np.ndindex(ny, nu):
        top, bottom = (np.trim_zeros(1.0 * p[i][j], "f") for p in (numerators, denominators))
        top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
        D[i, j], rest = top[0], (top - top[0] * bottom)[1:]
        if rest.any():
            first = np.eye(len(rest))[0]
            A = np.eye(len(rest), k=-1) - np.outer(first, bottom[1:])
            parts.append((A, np.outer(first, np.eye(nu)[j]), np.outer(np.eye(ny)[i], rest)))
    if not parts:
        raise InputError("the transfer function is a plain gain, without any state to control")
    blocks, inputs, outputs = zip(*parts, strict=True)
    return (*_minimal(block_diag(*blocks), np.vstack(inputs), np.hstack(outputs), discrete), D)


def _minimal(A: Array, B: Array, C: Array, discrete: bool) -> tuple[Array, Array, Array]:
    """Remove the states that the inputs do not reach, and those that the outputs do not show."""
    rates = A - discrete * np.eye(len(A))
    units = balanced_units(rates, B, C).x
    rates, inputs, outputs = rescaled(rates, units, units), B / units[:, None], C * units
    reached = _reachable(rates, inputs)
    basis = _reachable(reached @ rates.T @ reached.T, reached @ outputs.T) @ reached
    if len(basis) == len(A):
        return A, B, C
    return (
        basis @ rates @ basis.T + discrete * np.eye(len(basis)),
        basis @ inputs,
        outputs @ basis.T,
    )


def _reachable(A: Array, B: Array) -> Array:
    """Return orthonormal rows that span the columns of B, AB, A²B and so on."""
    sizes = np.linalg.norm(B, axis=0)
    basis, new = np.zeros((0, len(A))), B.T / np.where(sizes > 0, sizes, 1)[:, None]
    while len(new) and len(basis) < len(A):
        for _ in range(2):
            new = new - new @ basis.T @ basis
        new = split(new, SHARED_POLE)[0]
        basis, new = np.vstack([basis, new]), new @ A.T / (np.abs(A).max() or 1)
    return basis
