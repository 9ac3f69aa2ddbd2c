"""Default weights Q and R for an identified model, from the size of its zones and plant."""

import numpy as np

from mpqp.base.checks import Array

# At a price of 1, a zone settles about this many kelvin from its set-point, on the cheap side.
DRIFT = 0.5
# The last kW of an input's capacity costs this share more than the first, at a price of 1.
FULL_LOAD_SURCHARGE = 0.5


def tracking_weights(
    A: Array, B: Array, C: Array, F: Array, u_max: Array, horizon: int
) -> tuple[Array, Array]:
    """Return the diagonals of Q and R.

    One kW for one step costs F, and lowers the tracking cost by 2 Q × drift × the summed response
    of the zones to it. Q makes the two equal at DRIFT, for the input that moves each zone most.
    """
    response, state = np.zeros((len(C), len(F))), B
    for _ in range(horizon):
        response += np.abs(C @ state)
        state = A @ state
    main = np.argmax(response * u_max, axis=1)
    # An input without effect is reported elsewhere. Here it must only not divide by zero.
    total = np.maximum(response.sum(axis=0), 0.01 / u_max)
    return (F / (2 * DRIFT * total))[main], FULL_LOAD_SURCHARGE * F / (2 * u_max)
