"""Turns matrices, or a SciPy or python-control system, into a discrete model with named signals."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.mpc.balancing import Units, balanced_units, rescaled
from mpqp.mpc.realisation import Model, realise
from mpqp.mpc.state_space import checked_matrices, sampled_matrices
from mpqp.tolerances import STEADY_RANK, VANISHING


@dataclass(frozen=True, eq=False)
class Plant:
    """x⁺ = Ax + Bu + B_d d and y = Cx + Du + D_d d, in deviations from the operating point.

    d holds the measured disturbances and then the estimated offsets. G maps (x, u, measured d) to
    the left sides of the constraints. `operating_point` has the keys x, u, y, d (the measured ones)
    and constraints, and `names` has those, offset and past_input. The state is x and past_input.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    B_d: Array
    D_d: Array
    G: Array
    names: dict[str, tuple[str, ...]]
    operating_point: dict[str, Array]
    order: list[int]  # the place among the system's inputs of each of u and the measured d
    units: Units
    past: tuple[tuple[int, int], ...] = ()  # (entry of (u, d), age) of each past input

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of u and the measured d, in the system's order."""
        names = self.names["u"] + self.names["d"]
        return tuple(names[k] for k in np.argsort(self.order))

    @property
    def noise(self) -> float:
        """The singular value that counts as zero in the balanced [A − I, B] of norm one.

        If the poles are near one, as with fast sampling, A − I has lost that many digits.
        """
        rates = rescaled(self.A - np.eye(len(self.A)), self.units.x, self.units.x)
        size = max(np.abs(rates).max(), np.abs(rescaled(self.B, self.units.x, self.units.u)).max())
        return max(STEADY_RANK, STEADY_RANK / 100 / size) if size else STEADY_RANK


def discrete_model(system: Any, continuous: bool | None, sample_time: float | None) -> Model:
    """Return (A, B, C, D) in discrete time, with a zero-order hold on a continuous system."""
    step = None if sample_time is None else checks.positive("sample_time", sample_time)
    if isinstance(system, tuple | list):
        model = checked_matrices(*system) if 2 <= len(system) <= 4 else None
        stated = None
    else:
        model, stated = _from_object(system, step)
    if model is None:
        raise InputError(
            "system must be a tuple (A, B), (A, B, C) or (A, B, C, D), "
            "or a linear system of SciPy or python-control"
        )
    if stated is not None and continuous not in (None, stated):
        raise InputError(f"continuous={continuous} contradicts the system's own time base")
    if stated is None and continuous is None and step is not None:
        raise InputError(
            "sample_time is given, but the system does not say whether it is continuous: "
            "add continuous=True or continuous=False"
        )
    if not (stated or continuous):
        return model
    if step is None:
        raise InputError("a continuous system needs a sample_time")
    A, B, C, D = model
    return checked_matrices(*sampled_matrices(A, B, C, step), C, D)


def _from_object(system: Any, step: float | None) -> tuple[Model | None, bool | None]:
    """Return the system's matrices, and whether it is continuous if it says so."""
    try:
        system = system.to_ss() if hasattr(system, "to_ss") else system
        model = checked_matrices(system.A, system.B, system.C, system.D)
        dt = system.dt
    except AttributeError:
        return None, None
    except ValueError as error:
        raise InputError(str(error)) from None
    except NotImplementedError:
        # python-control needs Slycot for a transfer function with several inputs or outputs.
        model, dt = checked_matrices(*realise(system.num, system.den, bool(system.dt))), system.dt
    if dt is None:
        # This means continuous to SciPy, and "not said" to python-control, which has `isctime`.
        return model, None if hasattr(system, "isctime") else True
    if dt and dt is not True and step is not None and not np.isclose(dt, step, atol=0):
        raise InputError(f"sample_time is {step:g}, but the system is discrete with step {dt:g}")
    return model, not dt


def signal_names(
    argument: str, given: Iterable[str] | None, labels: list[str] | None, stem: str, size: int
) -> tuple[str, ...]:
    """Return the caller's names, else the system's labels, else x0, x1 and so on."""
    if given is None:
        # python-control makes up labels such as u[0], which would read as steps of the horizon.
        given = [f"{stem}{k}" for k in range(size)]
        if labels and labels != [f"{stem}[{k}]" for k in range(size)]:
            given = labels
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if len(names) != size or not all(isinstance(name, str) for name in names):
        raise InputError(f"{argument} must be a list of {size} strings")
    if len(set(names)) < size:
        raise InputError(f"{argument} has a name twice")
    return names


def make_plant(
    model: Model,
    names: dict[str, tuple[str, ...]],
    measured: list[int],
    operating_point: Mapping[str, Any] | None,
    G: Array,
) -> Plant:
    """Separate the inputs that the controller sets from the measured disturbances.

    G has the rows of the constraints, on the state and then all the inputs.
    """
    A, B, C, D = model
    free = [k for k in range(B.shape[1]) if k not in measured]
    if not free:
        raise InputError("the system needs at least one input that is not a disturbance")
    # Feedthrough moves the steps that an output's bounds hold for, which rounding must not do.
    D = np.where(np.abs(D) > VANISHING * np.abs(C) @ np.abs(B), D, 0)
    inputs, point = {"u": free, "d": measured}, _operating_point(model, operating_point)
    names = names | {group: tuple(names["u"][k] for k in inputs[group]) for group in inputs}
    names["constraints"] = tuple(f"constraint{k}" for k in range(len(G)))
    point["constraints"] = G @ np.append(point["x"], point["u"])
    point |= {group: point["u"][inputs[group]] for group in inputs}
    x, u, y = balanced_units(A - np.eye(len(A)), B, C)
    return Plant(
        A, B[:, free], C, D[:, free], B[:, measured], D[:, measured],
        np.hstack([G[:, : len(A)], G[:, len(A) :][:, free + measured]]),
        names | {"offset": (), "past_input": ()}, point, free + measured, Units(x, u[free], y),
    )  # fmt: skip


def constraint_rows(model: Model, given: Any) -> tuple[Array, Any]:
    """Return [G_x, G_u] and g of the caller's constraints G_x x + G_u u ≤ g."""
    nx, nu = model[1].shape
    if given is None:
        return np.zeros((0, nx + nu)), None
    if not isinstance(given, tuple | list) or len(given) != 3 or given[2] is None:
        raise InputError("constraints must be (G_x, G_u, g), which stands for G_x x + G_u u ≤ g")
    names = "G_x in constraints", "G_u in constraints"
    # As for D, None or a single zero stands for a zero matrix.
    sides = {
        name: checks.array(name, matrix, (None, width))
        for name, matrix, width in zip(names, given[:2], (nx, nu), strict=True)
        if matrix is not None and (checks.numbers(name, matrix).size != 1 or np.any(matrix))
    }
    rows = next(map(len, sides.values()), 1)
    on_x, on_u = (
        checks.array(name, sides.get(name, np.zeros((rows, width))), (rows, width))
        for name, width in zip(names, (nx, nu), strict=True)
    )
    return np.hstack([on_x, on_u]), given[2]


def _operating_point(model: Model, given: Mapping[str, Any] | None) -> dict[str, Array]:
    _, B, C, D = model
    given = {} if given is None else given
    if not isinstance(given, Mapping) or given.keys() - {"x", "u", "y"}:
        raise InputError("operating_point must map any of 'x', 'u' and 'y' to their values")
    x = checks.filled("operating_point['x']", given.get("x", 0), len(B))
    u = checks.filled("operating_point['u']", given.get("u", 0), B.shape[1])
    y = checks.filled("operating_point['y']", given.get("y", C @ x + D @ u), len(C))
    return {"x": x, "u": u, "y": y}
