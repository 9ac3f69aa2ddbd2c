"""Tables of the regions that sample parameters reach, for problems too large to enumerate."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InfeasibleError, InputError
from mpqp.base.files import PathLike
from mpqp.io.solution_files import StoredSample, write_sample
from mpqp.kernel.locate import Locator
from mpqp.kernel.solver import GramSolver
from mpqp.location import accuracy
from mpqp.partition import Frame, Partition, SearchTree
from mpqp.problem import Problem, without_noise_rows
from mpqp.region import Region
from mpqp.tables.active_sets import ActiveSets
from mpqp.tables.gram import GramForm
from mpqp.tables.table import Table

_OPTIMAL, _STALLED = 0, 2
# Parameters solved in one call of the kernel, which returns every row's value for each.
_BATCH = 4096


class SampledSolution:
    """The exact solution of a strictly convex problem, of which only some regions are stored.

    Where no stored region holds θ, it pivots to the answer. `hits` and `misses` count the two
    cases. Each θ starts from the region of the one before, so every thread needs its own.
    """

    complete = False

    def __init__(self, problem: Problem, table: Table | None) -> None:
        self.problem, self.hits, self.misses = problem, 0, 0
        self._table, problem = table, without_noise_rows(problem)[0]
        self._rows = np.vstack([problem.A, problem.A_eq])
        self._form = form = GramForm.of(problem.H, self._rows)
        self._solver = GramSolver(form.P, form.rank, table)
        n, p = problem.n_variables, problem.n_parameters
        nothing, frame = Partition.empty(n, problem.n_rows, p), Frame.plain(p)
        limits = accuracy.limits(problem, nothing, frame)
        self._screen = Locator(nothing, SearchTree.single_leaf(0, p), frame, limits).screen
        # The kernel's tolerance is absolute, so the rows' values get a unit from the cost.
        self._unit = (np.sqrt(problem.H.diagonal()) * limits.ranges).min()
        # Affine laws in θ, each with its constant as the last column.
        linear = np.column_stack([problem.F, problem.f])
        self._free: Array = np.asarray(-np.linalg.solve(problem.H, linear), float)
        self._start = form.scale[:, None] * (self._rows @ self._free)
        self._bound = form.scale[:, None] * np.column_stack(
            [np.vstack([problem.B, problem.B_eq]), np.concatenate([problem.b, problem.b_eq])]
        )

    def __len__(self) -> int:
        return 0 if self._table is None else len(self._table)

    def __repr__(self) -> str:
        return f"<SampledSolution: {len(self)} regions>"

    def evaluate(self, theta: ArrayLike) -> Array:
        """Return the optimal x at one θ or at each row of an array, as `Solution.evaluate` does."""
        given = checks.numbers("theta", theta)
        thetas = _points("theta", given, self.problem)
        x = np.full((len(thetas), self.problem.n_variables), np.nan)
        for first in range(0, len(thetas), _BATCH):
            solved, _, multipliers = self._solve(thetas[first : first + _BATCH])
            free = _at(self._free, thetas[first + solved])
            x[first + solved] = free - multipliers @ self._form.directions.T
        self._screen(x, thetas)
        if given.ndim == 2:
            return x
        if np.isnan(x).any():
            cause = (
                "the problem is infeasible at"
                if self._admits(thetas)[0]
                else "the parameter set excludes"
            )
            raise InfeasibleError(f"{cause} theta = {np.array2string(given, separator=', ')}")
        return x.reshape(-1)

    def locate(self, theta: ArrayLike) -> Region | None:
        """Return the region of θ, stored or not, or None where there is no solution.

        The region stands alone: its index is 0, and its half-spaces include redundant ones.
        """
        problem, form = self.problem, self._form
        point = checks.array("theta", theta, (problem.n_parameters,))
        solved, states, _ = self._solve(point[None])
        if not len(solved):
            return None
        held = states[0] != 0
        multipliers = np.linalg.solve(form.P[np.ix_(held, held)], (self._start - self._bound)[held])
        excess = self._start - form.P[:, held] @ multipliers - self._bound
        inequality = np.arange(len(held)) < problem.n_rows
        unit = np.eye(problem.n_parameters)
        laws = np.vstack([
            excess[inequality & ~held],
            -multipliers[inequality[held]],
            np.column_stack([problem.theta_A, -problem.theta_b]),
            np.column_stack([unit, -problem.theta_max]),
            np.column_stack([-unit, problem.theta_min]),
        ])  # fmt: skip
        laws[:, -1] *= -1
        halfspaces = laws[np.isfinite(laws[:, -1]) & laws[:, :-1].any(axis=1)]
        partition = Partition(
            active=held[None, inequality],
            laws=(self._free - form.directions[:, held] @ multipliers)[None],
            centers=point[None],
            halfspaces=halfspaces,
            starts=np.array([0, len(halfspaces)]),
        )
        return Region(0, problem, partition)

    def save(self, path: PathLike) -> None:
        """Write the problem and its table to an HDF5 file, which `load` reads."""
        assert self._table is not None
        write_sample(path, StoredSample(self.problem, self._table))

    def _admits(self, thetas: Array) -> NDArray[np.bool_]:
        problem = self.problem
        in_box = ((thetas >= problem.theta_min) & (thetas <= problem.theta_max)).all(axis=1)
        return np.asarray(in_box & (thetas @ problem.theta_A.T <= problem.theta_b).all(axis=1))

    def _solve(self, thetas: Array) -> tuple[NDArray[np.intp], NDArray[np.int8], Array]:
        """Return which parameters have a solution, with its row states and multipliers."""
        admitted = np.flatnonzero(self._admits(thetas))
        upper = _at(self._bound, thetas[admitted]) / self._unit
        lower = np.where(np.arange(upper.shape[1]) < self.problem.n_rows, -np.inf, upper)
        _, multipliers, states, status, regions = self._solver.solve(
            _at(self._start, thetas[admitted]) / self._unit,
            lower,
            upper,
            np.full(upper.shape[1], np.inf),
        )
        if (status == _STALLED).any():
            theta = thetas[admitted[status.argmax()]]
            raise InputError(f"the problem is too ill-conditioned to solve at theta = {theta}")
        solved = status == _OPTIMAL
        self.hits += int((regions[solved] >= 0).sum())
        self.misses += int((regions[solved] < 0).sum())
        return admitted[solved], states[solved], self._unit * multipliers[solved]


def sample(problem: Problem, thetas: ArrayLike) -> SampledSolution:
    """Store the regions that hold the rows of `thetas`. H must be positive definite."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, not {type(problem).__name__}")
    if problem.binary:
        raise InputError("a problem with binary variables cannot be sampled: use solve")
    checks.cost_matrix("to be sampled, the problem's H", problem.H, None, definite=True)
    points = _points("thetas", checks.numbers("thetas", thetas), problem)
    online = SampledSolution(problem, None)
    parts = [
        ActiveSets.of(*online._solve(batch)[1:])
        for batch in np.array_split(points, len(points) // _BATCH + 1)
    ]
    return SampledSolution(problem, Table.build(online._form, ActiveSets.merged(parts)))


def _points(name: str, given: Array, problem: Problem) -> Array:
    if given.ndim < 2:
        return checks.array(name, given, (problem.n_parameters,))[None]
    return checks.array(name, given, (None, problem.n_parameters))


def _at(law: Array, thetas: Array) -> Array:
    return thetas @ law[:, :-1].T + law[:, -1]
