"""Chooses variables in which the Hessian is an identity, bordered by zeros if it is singular."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from mpqp.base.checks import Array
from mpqp.kernel.arrays import inverse_root
from mpqp.kernel.rows import product
from mpqp.tolerances import FLAT, ROUNDING_SQUARED, UNEVEN


def whiten(H: Array, magnitudes: Array, out: Array) -> tuple[int, float]:
    """Write T to the top left of `out`, such that ξ = T (u, v) turns ξ'Hξ into c|u|².

    Return the length of u, and c. Curvature is judged against `magnitudes`, the diagonal that
    rounding errors scale with.
    """
    n = len(H)
    if weight := inverse_root(H, magnitudes, out):
        return n, weight
    weight = float(H.max(initial=0))
    if weight <= FLAT * magnitudes.min(initial=np.inf) or weight == 0:
        return 0, 1.0
    units = np.where(magnitudes > ROUNDING_SQUARED * weight, magnitudes, weight) ** -0.5
    scaled = H * units * units[:, None]
    values, vectors = np.linalg.eigh(scaled)
    curved = values > FLAT
    vectors = np.where(np.abs(vectors) > FLAT / 100, vectors, 0) * units[:, None]
    bent = vectors[:, curved] * np.sqrt(weight / values[curved])
    out[:n, :n] = np.hstack([bent, np.linalg.qr(vectors[:, ~curved])[0]])
    return int(curved.sum()), weight


def align_with_norm(change: Array, flat: slice, recover: Array, rows: Array, unit: Array) -> None:
    """Alter `change` so that the least norm of its `flat` coordinates is the least norm of x.

    `recover` maps the coordinates that `change` leads to onto x, and `rows` are the rows of A and
    A_eq. The norm is weighted only where the natural `unit` of x is UNEVEN.
    """
    x = product(recover, change)
    moving = x[:, flat].any(axis=1)
    sizes = unit[moving]
    if sizes.max() <= UNEVEN * sizes.min():
        sizes[:] = math.sqrt(sizes.min() * sizes.max())
    else:
        # Groups that share no row and no direction of H's null space have no tie to settle.
        span = _qr(x[moving, flat] / sizes[:, None])[0]
        shared = (rows[:, moving] != 0).astype(float)
        labels = _groups(shared.T @ shared + (np.abs(span @ span.T) > FLAT))
        for label in set(labels.tolist()):
            group = sizes[labels == label]
            middle = math.sqrt(group.min() * group.max())
            sizes[labels == label] = np.clip(middle, group / UNEVEN, group * UNEVEN)
    x = x[moving] / sizes[:, None]
    basis, triangle = _qr(x[:, flat])
    directions = lapack.dtrtrs(triangle, change[:, flat].T, trans=1)[0].T
    shares = np.concatenate([np.eye(len(change)), -product(basis.T, x)])
    change[:] = product(np.concatenate([change, directions], axis=1), shares)
    change[:, flat] = directions


def _qr(tall: Array) -> tuple[Array, Array]:
    """Return Q, and a square with R above its diagonal. NumPy's call outlasts a small LP."""
    packed, factors = lapack.dgeqrf(tall)[:2]
    return lapack.dorgqr(packed, factors)[0], packed[: len(factors)]


def _groups(links: Array) -> NDArray[np.intp]:
    """Label the connected parts of a graph. SciPy would take longer than a small LP does."""
    labels = np.arange(len(links))
    while True:
        least = np.where(links > 0, labels, labels[:, None]).min(axis=1)
        if np.array_equal(least, labels):
            return labels
        labels = least[least]
