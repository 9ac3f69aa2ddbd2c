"""The steady-state Kalman filter of a design, and the offsets that it estimates."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.names import Keys, listing, positions
from mpqp.mpc.balancing import balanced_units, rescaled, split
from mpqp.mpc.design import weight
from mpqp.mpc.feedback import riccati
from mpqp.mpc.plant import Plant


@dataclass(frozen=True, eq=False, repr=False)
class Observer:
    """A state estimator, made by `LinearMPC.observer`. It holds no state of its own.

    One step adds `gain` @ ((estimate, inputs, outputs) − `center`) to the estimate. The tuples
    name the entries of those vectors.
    """

    gain: Array
    center: Array
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def update(self, estimate: ArrayLike, inputs: ArrayLike, outputs: ArrayLike) -> Array:
        """Return the estimate one step later.

        Args:
            estimate: The state, the past inputs of any dead times, and then the offsets.
            inputs: All the system's inputs during that step, the measured disturbances included.
            outputs: Those measured at its end, before the next move is applied.
        """
        parts = (
            checks.array("estimate", estimate, (len(self.states),)),
            checks.array("inputs", inputs, (len(self.inputs),)),
            checks.array("outputs", outputs, (len(self.outputs),)),
        )
        return parts[0] + self.gain @ (np.concatenate(parts) - self.center)

    def __repr__(self) -> str:
        return f"<Observer of {listing(self.states)} from {listing(self.outputs)}>"


def with_offsets(plant: Plant, choice: bool | Iterable[str], controlled: list[int]) -> Plant:
    """Add unknown constant offsets on the chosen inputs and outputs, as further disturbances.

    True chooses one for each of the `controlled` outputs: on inputs as far as those outputs can
    tell them apart at rest, and then on the outputs themselves.
    """
    (nx, nu), ny, signals = plant.B.shape, len(plant.C), plant.names["u"] + plant.names["y"]
    effects = np.block([[plant.B, np.zeros((nx, ny))], [plant.D, np.eye(ny)]])
    if isinstance(choice, bool | np.bool_):
        candidates = [*range(nu), *(nu + k for k in controlled)] if choice else []
        chosen = _distinguishable(plant, effects, candidates, controlled)[: len(controlled)]
    elif not isinstance(choice, Iterable):
        raise InputError("offset_free must be True, False or a list of names of inputs and outputs")
    else:
        chosen = positions("offset_free", choice, signals)
    return replace(
        plant,
        B_d=np.hstack([plant.B_d, effects[:nx, chosen]]),
        D_d=np.hstack([plant.D_d, effects[nx:, chosen]]),
        names=plant.names | {"offset": tuple(f"{signals[k]}_offset" for k in chosen)},
    )


def _distinguishable(
    plant: Plant, effects: Array, candidates: list[int], outputs: list[int]
) -> list[int]:
    """Return the first columns of `effects` that no state at rest or earlier column mimics."""
    nx, units = len(plant.A), plant.units
    rest = np.hstack([np.vstack([plant.A - np.eye(nx), plant.C]), effects])
    rest = rescaled(rest, np.append(units.x, units.y), np.concatenate(units))
    rest = rest[[*range(nx), *(nx + k for k in outputs)]]
    sizes = np.linalg.norm(rest, axis=0)
    rest /= np.where(sizes > 0, sizes, 1)
    columns, rank = list(range(nx)), len(split(rest[:, :nx], plant.noise)[0])
    for k in candidates:
        if len(split(rest[:, [*columns, nx + k]], plant.noise)[0]) > rank:
            columns, rank = [*columns, nx + k], rank + 1
    return [k - nx for k in columns[nx:]]


def kalman_filter(
    plant: Plant, process_noise: ArrayLike, measurement_noise: ArrayLike, measured: Keys
) -> Observer:
    """Return the filter for the state and the offsets, which it takes for random walks."""
    names = plant.names
    seen = positions("measured", measured, names["y"])
    nx, nd, offsets = len(plant.A), len(names["d"]), len(names["offset"])
    n, order = nx + offsets, np.argsort(plant.order)
    A = np.block([[plant.A, plant.B_d[:, nd:]], [np.zeros((offsets, nx)), np.eye(offsets)]])
    B = np.pad(np.hstack([plant.B, plant.B_d[:, :nd]])[:, order], ((0, offsets), (0, 0)))
    C = np.hstack([plant.C, plant.D_d[:, nd:]])[seen]
    D = np.hstack([plant.D, plant.D_d[:, :nd]])[seen][:, order]
    noise = np.zeros((n + len(seen),) * 2)
    # Past inputs are known, so they have no noise.
    unknown = [*range(len(names["x"])), *range(nx, n)]
    noise[np.ix_(unknown, unknown)] = weight("process_noise", process_noise, len(unknown))
    noise[n:, n:] = weight("measurement_noise", measurement_noise, len(seen))
    outputs = tuple(names["y"][k] for k in seen)
    # The filter is the dual of an LQR.
    units = balanced_units(A - np.eye(n), B, C)
    found = riccati(A.T, C.T, noise, 1 / units.x, 1 / units.y) if seen else None
    if found is None:
        raise InputError(
            f"no stable observer exists for the measured outputs ({listing(outputs) or 'none'}): "
            "they must show every offset and every mode that is not stable, and process_noise "
            "must reach each of those"
        )
    if 0 < offsets < len(seen):
        warnings.warn(
            f"{len(seen)} outputs are measured but only {offsets} offsets estimated, so an error "
            "in the model can leave an offset: name as many signals in offset_free",
            stacklevel=3,
        )
    P = found[0]
    L = np.linalg.solve(C @ P @ C.T + noise[n:, n:], C @ P).T
    L[len(names["x"]) : nx] = 0
    gain = np.hstack([A - np.eye(n) - L @ C @ A, B - L @ (C @ B + D), L])
    point = plant.operating_point
    state, inputs = np.pad(point["x"], (0, offsets)), np.append(point["u"], point["d"])[order]
    center = np.concatenate([state, inputs, point["y"][seen]])
    states = names["x"] + names["past_input"] + names["offset"]
    return Observer(gain, center, states, plant.inputs, outputs)
