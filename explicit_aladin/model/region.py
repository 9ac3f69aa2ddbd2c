"""The critical region that a building's plan lies in, as a polyhedron of effective prices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.activity import rows_of
from explicit_aladin.model.building import Building
from explicit_aladin.model.district import District
from explicit_aladin.model.local import LocalProblem
from explicit_aladin.model.moves import MoveProblem
from explicit_aladin.tolerances import NO_SLOPE
from mpqp.base.checks import Array
from mpqp.kernel.solver import Solver


class Setting(NamedTuple):
    """A building at one time step, apart from its price.

    Attributes:
        district, number: The building is the district's with this number.
        free: The free response, of shape (N, ny).
        schedules: y_ref, y_min, y_max, u_min and u_max, each with N rows or with one for all.
        penalty: The cost of a missed comfort limit, per K and step.
        limit_price: A plan's, which tells the coupling limits that bind.
    """

    district: District
    number: int
    free: Array
    schedules: Mapping[str, Array]
    penalty: float
    limit_price: Array

    @property
    def building(self) -> Building:
        return self.district.buildings[self.number]


class Edges(NamedTuple):
    """What happens at each half-space: an entry of the flattened plan goes to another activity."""

    entry: NDArray[np.intp]
    activity: NDArray[np.int8]


@dataclass(frozen=True, eq=False, repr=False)
class CriticalRegion:
    """The effective prices p with `A @ p <= b`, for which the inputs `gain @ p + offset` are optimal.

    The building's state, forecast and schedules are those of one time step.

    Attributes:
        price: The effective price of the plan, of shape (N,). It lies in the region.
        activity: Which bounds are active or missed throughout the region, as in a plan.
        A, b: The half-spaces. The rows of A have unit length, and some may be redundant.
        gain, offset: The law of the flattened inputs. `gain` has shape (N·nu, N).
        W: −∂power/∂p in kW per unit of price, of shape (N, N).
        value_function: (Q, q, c), with which the optimal cost is ½p'Qp + q'p + c. Q is −W.
    """

    price: Array
    activity: NDArray[np.int8]
    A: Array
    b: Array
    gain: Array
    offset: Array
    W: Array
    value_function: tuple[Array, Array, float]
    _edges: Edges
    _problem: MoveProblem
    _setting: Setting

    def __repr__(self) -> str:
        active = np.count_nonzero(self.activity)
        return f"<CriticalRegion: {len(self.b)} half-spaces, {active} bounds active or missed>"

    @cached_property
    def S(self) -> Array:
        """The Hessian of Ψ, as `LocalProblem.hessian` gives it for the limits that bind."""
        local = LocalProblem(self._setting.district, self._setting.number)
        return local.hessian(self.activity, self._setting.limit_price)

    @cached_property
    def parameter(self) -> Array:
        """The plan as a parameter θ of the type's law from `load_laws`."""
        problem, setting = self._problem, self._setting
        bounds = problem.bounds(setting.free, setting.schedules)
        return problem.parameter(_gradient(problem, setting, self.price), *bounds, setting.penalty)

    @cached_property
    def leeway(self) -> tuple[Array, NDArray[np.intp]]:
        """How far each price alone may fall and rise within the region, of shape (N, 2).

        With that comes the half-space that ends each move, or −1 where the distance is infinite.
        """
        rates = np.stack([-self.A, self.A], axis=-1)
        room = np.maximum(self.b - self.A @ self.price, 0)[:, None, None]
        distances = np.full((len(room) + 1, *rates.shape[1:]), np.inf)
        np.divide(room, rates, out=distances[1:], where=rates > NO_SLOPE)
        return distances.min(axis=0), distances.argmin(axis=0) - 1

    def changes(self, steps: Sequence[str] | None = None) -> list[str]:
        """Say for each half-space what changes beyond it. `steps` has a name for each step."""
        rows, words = rows_of(self._setting.building), []
        for entry, after in zip(*(own.tolist() for own in self._edges), strict=True):
            step, column = divmod(entry, len(rows))
            when = f"step {step}" if steps is None else steps[step]
            words.append(rows[column].change(when, int(self.activity[step, column]), after))
        return words


def critical_region(setting: Setting, price: Array, guess: NDArray[np.int8]) -> CriticalRegion:
    """Return the region that holds an effective price.

    A plan's activity is only the `guess`, since its active rows may depend on each other.
    """
    problem = MoveProblem(setting.district.types[setting.number])
    kind, entries, scale = problem.kind, problem.entries, problem.scale
    form, N, K = kind.form, kind.horizon, problem.K
    lower, upper = (own * scale for own in problem.bounds(setting.free, setting.schedules))
    cap = np.where(np.arange(len(scale)) < problem.outputs, setting.penalty / scale, np.inf)
    solver = Solver(K, form.rank)
    solver.guess(guess.ravel()[entries])
    unconstrained = -_gradient(problem, setting, price) @ problem.directions
    value, multiplier, state, failed, _ = (
        own[0] for own in solver.solve(unconstrained[None], lower, upper, cap)
    )
    if failed:
        raise ArithmeticError(f"building '{setting.building.name}': its local problem has failed")

    # The slopes of the rows' multipliers and values, in the price of unit length.
    active, pricing = np.abs(state) == 1, form.K[entries, -N:]
    pull = np.zeros(pricing.shape)
    pull[active] = -np.linalg.solve(K[np.ix_(active, active)], pricing[active])
    shift = -(pricing + K @ pull) * ~active[:, None]
    value = np.where(active, np.where(state > 0, upper, lower), value)
    normals, room, rows, after = _half_spaces(
        state, np.c_[shift, value], np.c_[pull, multiplier], lower, upper, cap
    )
    normals /= form.scale[-N:]
    lengths = np.linalg.norm(normals, axis=1)
    A = normals / lengths[:, None]

    moves = slice(problem.outputs, None)
    gain = kind.blocks.held(shift[moves] / np.outer(scale[moves], form.scale[-N:]))
    inputs = kind.blocks.held(value[moves] / scale[moves])
    W, power = -(kind.power @ gain + gain.T @ kind.power.T) / 2, kind.power @ inputs
    missed = np.abs(value - np.clip(value, lower, upper)) / scale * (np.abs(state) == 2)
    cost = _comfort_cost(problem, setting, inputs) + setting.penalty * missed.sum()
    return CriticalRegion(
        price=price,
        activity=problem.activity(state),
        A=A,
        b=A @ price + np.maximum(room, 0) / lengths,
        gain=gain,
        offset=inputs - gain @ price,
        W=W,
        value_function=(-W, power + W @ price, float(cost - price @ W @ price / 2)),
        _edges=Edges(entries[rows], after),
        _problem=problem,
        _setting=setting,
    )


def _gradient(problem: MoveProblem, setting: Setting, price: Array) -> Array:
    error = np.ravel(setting.free - setting.schedules["y_ref"])
    return np.asarray(problem.tracking @ error + price @ problem.power)


def _comfort_cost(problem: MoveProblem, setting: Setting, inputs: Array) -> float:
    b, free = setting.building, setting.free
    error = free + np.reshape(problem.kind.response @ inputs, free.shape) - setting.schedules["y_ref"]
    u = inputs.reshape(-1, b.nu)
    return float(np.vdot(error @ b.Q, error) + np.vdot(u @ b.R, u))


def _half_spaces(
    state: NDArray[np.int8], value: Array, multiplier: Array, lower: Array, upper: Array, cap: Array
) -> tuple[Array, Array, NDArray[np.intp], NDArray[np.int8]]:
    """Return each condition's slope and room, its row, and that row's state beyond it.

    Each row of `value` and `multiplier` holds the slopes and then the present value. A row keeps its
    state while one of the two stays in an interval: the multiplier if it is active, else the value.
    """
    by_state = [state == own for own in (-2, -1, 0, 1)]
    # A row whose bounds coincide goes from one to the other without a change of law.
    pinned = lower == upper
    near = np.where(pinned, cap, 0)
    least = np.select(by_state, [-np.inf, -cap, lower, -near], upper)
    most = np.select(by_state, [lower, near, upper, cap], np.inf)
    watched = np.where((np.abs(state) == 1)[:, None], multiplier, value)
    slopes, present = watched[:, :-1], watched[:, -1]
    room = np.stack([present - least, most - present])
    side, rows = np.nonzero(np.isfinite(room) & (np.abs(slopes).max(axis=1) > NO_SLOPE))
    order = np.argsort(rows, kind="stable")
    side, rows = side[order], rows[order]
    sign = 2 * side - 1
    after = np.where((pinned & (np.abs(state) == 1))[rows], 2 * sign, state[rows] + sign)
    return sign[:, None] * slopes[rows], room[side, rows], rows, after.astype(np.int8)
