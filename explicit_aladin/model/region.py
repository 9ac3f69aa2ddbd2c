"""The critical region that a building's plan lies in, as a polyhedron of effective prices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.activity import change, place
from explicit_aladin.model.district import District
from explicit_aladin.model.local import LocalProblem
from explicit_aladin.model.moves import MoveProblem
from explicit_aladin.model.pieces import Settings, leeway, pieces
from mpqp.base.checks import Array


@dataclass(frozen=True, eq=False, repr=False)
class CriticalRegion:
    """The effective prices p with `A @ p <= b`, where the inputs `gain @ p + offset` are optimal.

    The building's state, forecast and schedules are those of one time step.

    Attributes:
        price: The effective price of the plan, of shape (N,). It lies in the region.
        activity: Which bounds are active or missed throughout the region, as in a plan.
        A, b: The half-spaces. The rows of A have unit length, and some may be redundant.
        gain, offset: The law of the flattened inputs. `gain` has shape (N·nu, N).
        W: −∂power/∂p in kW per unit of price, of shape (N, N).
        value_function: (Q, q, c), with which the optimal cost is ½p'Qp + q'p + c. Q is −W.
        parameter: The plan as a parameter θ of its type's law from `load_laws`.
    """

    price: Array
    activity: NDArray[np.int8]
    A: Array
    b: Array
    gain: Array
    offset: Array
    W: Array
    value_function: tuple[Array, Array, float]
    parameter: Array
    _edges: list[list[int]]
    _states: NDArray[np.int8]  # `activity`, with the stores' bounds at x_N in its first step
    _origin: tuple[District, int, Array, Array | None]

    def __repr__(self) -> str:
        active = np.count_nonzero(self.activity)
        return f"<CriticalRegion: {len(self.b)} half-spaces, {active} bounds active or missed>"

    @cached_property
    def S(self) -> Array:
        """The Hessian of Ψ, as `LocalProblem.hessian` gives it for the limits that bind."""
        district, number, limit_price, F = self._origin
        return LocalProblem(district, number, F=F).hessian(self._states, limit_price)

    @cached_property
    def leeway(self) -> tuple[Array, NDArray[np.intp]]:
        """How far each price alone may fall and rise within the region, of shape (N, 2).

        With that comes the half-space that ends each move, or −1 where the distance is infinite.
        """
        return leeway(self.A, np.maximum(self.b - self.A @ self.price, 0))

    def changes(self, steps: Sequence[str] | None = None) -> list[str]:
        """Say for each half-space what changes beyond it. `steps` has a name for each step."""
        district, number, *_ = self._origin
        rows, words = district.buildings[number].signals, []
        for entry, after in self._edges:
            step, column = divmod(entry, len(rows))
            row, when = rows[column], f"step {step}" if steps is None else steps[step]
            if not step and column in district.types[number].ends:
                when = "after the last step"
            words.append(f"{place(row)}{when}: {change(row, self._states[step, column], after)}")
        return words


def critical_region(
    district: District, number: int, settings: Settings, limit_price: Array
) -> CriticalRegion:
    """Return the region of one plan of one building."""
    kind, price, penalty = district.types[number], settings.price[0], settings.penalty[0]
    kind.require_form("critical region")
    F = settings.F[0] if (settings.F != kind.building.F).any() else None
    kind = kind if F is None else replace(kind, F=F)
    problem, building = MoveProblem(kind), kind.building
    (piece,) = pieces(problem, settings)
    gradient, lower, upper = (own[0] for own in settings.by_row(problem))
    values, real, W = piece.values[0], np.isfinite(piece.room[0]), piece.W
    inputs = kind.blocks.held(values[problem.outputs :])
    u = inputs.reshape(kind.horizon, -1)
    error = settings.error[0] + np.reshape(kind.response @ inputs, (kind.horizon, -1))
    missed = np.abs(piece.state) == 2
    cost = np.vdot(error @ building.Q, error) + np.vdot(u @ building.R + settings.input_cost[0], u)
    cost += np.abs(values - values.clip(lower, upper))[missed] @ settings.caps(problem)[0, missed]
    A, states = piece.A[real], problem.activity(piece.state)
    activity = states.copy()
    activity[0, kind.ends] = 0
    return CriticalRegion(
        price=price,
        activity=activity,
        A=A,
        b=A @ price + piece.room[0, real],
        gain=piece.gain,
        offset=inputs - piece.gain @ price,
        W=W,
        value_function=(-W, kind.power @ inputs + W @ price, float(cost - price @ W @ price / 2)),
        parameter=problem.parameter(gradient, lower, upper, penalty),
        _edges=np.column_stack([problem.entries[piece.rows], piece.after[0]])[real].tolist(),
        _states=states,
        _origin=(district, number, limit_price, F),
    )
