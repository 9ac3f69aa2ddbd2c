"""Eliminates the states of a linear system over a horizon."""

import numpy as np

from mpqp.base.checks import Array


def state_response(A: Array, C: Array, steps: int) -> Array:
    """Return [C; CA; …; CA^(steps−1)], which maps x₀ to the stacked outputs y₀ … y_(steps−1)."""
    blocks = [C]
    for _ in range(steps - 1):
        blocks.append(blocks[-1] @ A)
    return np.vstack(blocks)


def input_response(A: Array, B: Array, C: Array, D: Array, steps: int) -> Array:
    """Return 𝒞ℬ + 𝒟, which maps the stacked inputs to the stacked outputs over `steps` steps.

    For x⁺ = Ax + Bu and y = Cx + Du, block (k, j) is D where j = k, CA^(k−j−1)B where j < k and
    zero elsewhere. The shape is (steps·ny, steps·nu).
    """
    ny, nu = D.shape
    impulse = np.vstack([D, state_response(A, C, steps) @ B])
    response = np.zeros((steps * ny, steps * nu))
    for j in range(steps):
        response[j * ny :, j * nu : (j + 1) * nu] = impulse[: (steps - j) * ny]
    return response
