"""Units for a model's signals in which its matrices are well scaled, whatever the caller's were.

Every decision on a rank is taken in these units, so that none depends on the caller's.
"""

from typing import NamedTuple

import numpy as np

from mpqp.base.checks import Array
from mpqp.tolerances import STEADY_RANK

# Each fit weighs down the entries that the last one found tiny. Three would already do for noise.
_FITS = 6


class Units(NamedTuple):
    """Powers of two, so that a change to these units rounds nothing."""

    x: Array
    u: Array
    y: Array


def balanced_units(rates: Array, B: Array, C: Array) -> Units:
    """Return units that bring the entries of `rates`, B and C as near to one size as they can be.

    `rates` is A − I in discrete time, and A times the sample time in continuous time. The fit is
    by least squares on the logarithms.
    """
    (nx, nu), ny = B.shape, len(C)
    size = nx + nu + ny
    system = np.zeros((size, size))
    system[:nx, :nx], system[:nx, nx : nx + nu], system[nx + nu :, :nx] = rates, B, C
    # An integrator's pole may be a few roundings away from its place.
    system[np.diag(np.abs(system.diagonal()) < STEADY_RANK)] = 0
    rows, columns = system.nonzero()
    logs = np.log2(np.abs(system[rows, columns]))
    # The unknowns are the logarithms of the units, and last of the entries' common size.
    weights, common = np.ones(len(logs)), np.full(len(logs), size)
    terms = ((rows, 1), (columns, -1), (common, 1))
    for _ in range(_FITS):
        normal, right = np.zeros((size + 1, size + 1)), np.zeros(size + 1)
        for places, sign in terms:
            np.add.at(right, places, sign * weights * logs)
            for others, other_sign in terms:
                np.add.at(normal, (places, others), sign * other_sign * weights)
        # Integrators alone leave the common size open, and then it is one.
        normal[size, size] += 1e-6
        fit = np.linalg.lstsq(normal, right)[0]
        misfit = logs - sum(sign * fit[places] for places, sign in terms)
        weights = 1 / (1 + np.minimum(misfit, 0) ** 2 / 4)
    x, u, y = np.split(2 ** np.round(fit[:size]), [nx, nx + nu])
    return Units(x, u, y)


def rescaled(matrix: Array, row_units: Array, column_units: Array) -> Array:
    """Return the matrix that maps the same signals in other units."""
    return matrix * column_units / row_units[:, None]


def split(matrix: Array, noise: float) -> tuple[Array, Array]:
    """Return orthonormal rows that span those of `matrix`, and rows that span their null space."""
    _, values, directions = np.linalg.svd(matrix)
    rank = int((values > noise).sum())
    return directions[:rank], directions[rank:]


def weight_root(weight: Array) -> Array:
    """Return independent rows L with L'L = weight. No entry is lost for being small in its unit."""
    sizes = np.sqrt(np.maximum(weight.diagonal(), 0))
    divisors = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(weight / divisors / divisors[:, None])
    kept = values > STEADY_RANK
    root: Array = (vectors[:, kept] * np.sqrt(values[kept])).T * sizes
    return root
