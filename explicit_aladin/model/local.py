"""One building's problem in the paper's notation, to call, inspect or enumerate.

The controller does not go through this module. Comfort limits are hard here, as in the paper.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import block_diag, null_space, solve_triangular

from explicit_aladin.model.curvature import finite_and_held
from explicit_aladin.model.district import District
from explicit_aladin.model.ends import Ends
from explicit_aladin.model.slacks import Slacks, pressed
from mpqp import InfeasibleError, InputError, Problem
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.kernel.solver import GramSolver
from mpqp.tables.gram import GramForm
from mpqp.tolerances import NOISE


class LocalProblem:
    """Minimise u'Hu + 2h'u + price'θ + μ‖s‖² subject to Eu ≤ e and g = Aθ + share ≤ s.

    u stacks the building's inputs over the horizon, and θ = Fu its N powers. For each step and
    coupling row, the slack s has an entry for the upper limit and then one for the lower: 2N
    entries with one row, in p.u. What depends on a time step's data comes from `at`. With blocking,
    equalities hold the inputs, and the rows of E that do not count have an infinite bound.

    `F` is the building's schedule of shape (N, nu), if `Controller.step` is given one.

    Attributes:
        H: (𝒞ℬᵘ + 𝒟)'𝒬(𝒞ℬᵘ + 𝒟) + ℛ, of shape (N·nu, N·nu).
        E: [𝒞ℬᵘ + 𝒟; −𝒞ℬᵘ − 𝒟; I; −I]. With D = 0 the first outputs' rows are zero, but
            for those of stores, which bound them at x_N.
        F: Shape (N, N·nu).
        A: ±G, of shape (slacks, N).
    """

    def __init__(self, district: District, index: int, *, F: ArrayLike | None = None) -> None:
        if not isinstance(district, District):
            raise InputError(f"district must be a District, not {type(district).__name__}")
        index = checks.count("index", index, 0, len(district.buildings) - 1)
        self.district, self.building = district, district.buildings[index]
        self._type, self._slacks = district.types[index], Slacks.of(district)
        if F is not None:
            schedule = checks.array("F", F, (district.horizon, self.building.nu))
            self._type = replace(self._type, F=schedule)
        self.H, self.F = self._type.H.copy(), self._type.power.copy()
        self._outputs, identity = self._type.response.copy(), np.eye(len(self.H))
        self._outputs[self._type.ends] = self._type.end_response[1]
        self.E = np.vstack([self._outputs, -self._outputs, identity, -identity])
        self.A = self._slacks.matrix(index)

    def slope(self, activity: ArrayLike) -> Array:
        """Return −∂θ/∂price = F Z(Z'2HZ)⁻¹Z'F' in kW per price, where Z spans the free inputs.

        `activity` is a plan's, of shape (N, ny + nu). Its entries of ±1 are the active rows. A plan
        does not show a store's bound at x_N: mark that in the first step, as `E` has it.
        """
        self._type.require_form("slope W or Hessian S")
        N, b = self.district.horizon, self.building
        active = np.abs(checks.array("activity", activity, (N, b.ny + b.nu))) == 1
        blocks = self._type.blocks
        outputs = (active & blocks.checked)[:, : b.ny].ravel()
        inputs = blocks.summed(active[:, b.ny :].reshape(1, -1))[0] > 0
        free = blocks.held(np.eye(len(inputs))[:, ~inputs])
        if outputs.any() and not inputs.all():
            free = free @ null_space(self._outputs[outputs] @ free)
        if not free.size:
            return np.zeros((N, N))
        factor = np.linalg.cholesky(free.T @ (2 * self.H) @ free)
        root = solve_triangular(factor, (self.F @ free).T, lower=True)
        return np.asarray(root.T @ root)

    def hessian(self, activity: ArrayLike, binding: ArrayLike) -> Array:
        """Return S = 2μI + 2P₂'(P₁H⁻¹P₁')⁻¹P₂, the Hessian of Ψ for the active Jacobian [P₁ P₂].

        `binding` is shaped as the voltage: positive where the upper limit is active, negative for
        the lower and else zero, like a plan's `limit_price`.

        Where a limit is active while the inputs that move it are held by other rows, P₁H⁻¹P₁' is
        singular: the slack cannot fall at any cost. The entries of S that such a direction touches
        are ±inf, and the others are their finite limits. `inverse_hessian` is always finite.
        `LocalStep.xi` and `xi_problem` take such an S as Σ.
        """
        return self._hessian(activity, self._active_slacks(binding))

    def inverse_hessian(self, activity: ArrayLike, binding: ArrayLike) -> Array:
        """Return W = S⁻¹ = −∂s/∂λ, which is singular where S is infinite."""
        power_slope = self.A @ self.slope(activity) @ self.A.T
        return self._slacks.slope(power_slope, self._active_slacks(binding))

    def at(
        self,
        state: ArrayLike,
        disturbances: ArrayLike,
        voltage: ArrayLike,
        price: ArrayLike,
        *,
        y_ref: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
    ) -> "LocalStep":
        """Return the problem for this building's share of the arguments of `Controller.step`."""
        N, b = self.district.horizon, self.building

        def schedule(name: str, given: ArrayLike | None) -> Array:
            values = np.tile(getattr(b, name), (N, 1)) if given is None else given
            return checks.array(name, values, (N, b.ny), infinite=name != "y_ref")

        lower, upper = schedule("y_min", y_min), schedule("y_max", y_max)
        checks.ordered("y_min", lower, "y_max", upper)
        x = checks.array("state", state, (b.nx,))
        w = checks.array("disturbances", disturbances, (N, b.nx))
        free, ends = self._type.free_response(x, w), Ends([self._type])
        given = {"states": x[None], "disturbances": w[None], "y_min": lower[None]}
        given["y_max"] = upper[None]
        (lower,), (upper,) = ends.as_first_rows(given | ends.of(given), N).values()
        outputs, inputs = np.hsplit(self._type.blocks.bounded, [b.ny])
        bounds = (
            *np.where(outputs, [upper - free, free - lower], np.inf),
            *np.where(inputs, [[b.u_max], [-b.u_min]], np.inf),
        )
        return LocalStep(
            self,
            h=self._type.tracking @ np.ravel(free - schedule("y_ref", y_ref))
            + np.tile(b.input_cost / 2, N),
            e=np.concatenate(bounds, axis=None),
            share=self._slacks.share(self._by_row("voltage", voltage)),
            price=checks.array("price", price, (N,)),
        )

    def _by_row(self, name: str, values: ArrayLike) -> Array:
        return checks.array(name, values, (self.district.horizon, len(self.district.limits)))

    def _active_slacks(self, binding: ArrayLike) -> NDArray[np.bool_]:
        return pressed(self._by_row("binding", binding))

    def _hessian(self, activity: ArrayLike, active: NDArray[np.bool_]) -> Array:
        return self._slacks.hessian(self._type, self.A, self.slope(activity), active)


@dataclass(frozen=True, eq=False)
class LocalStep:
    """A `LocalProblem` with one time step's data.

    Attributes:
        h: (𝒞ℬᵘ + 𝒟)'𝒬(free response − reference), plus half the input cost in each step.
        e: [y_max − free response; free response − y_min; u_max; −u_min].
        share: (ṽ − v_max)/M and (v_min − ṽ)/M for each step and coupling row.
    """

    local: LocalProblem
    h: Array
    e: Array
    share: Array
    price: Array

    def g(self, u: ArrayLike) -> Array:
        """Return Aθ + share: the least slacks that the stacked inputs u need."""
        local = self.local
        return local.A @ local.F @ checks.array("u", u, self.h.shape) + self.share

    def psi(self, s: ArrayLike) -> float:
        """Return Ψ(s), the least cost with these slacks, or inf if no inputs are feasible."""
        try:
            return float(self._psi.cost(self.inputs(s), s))
        except InfeasibleError:
            return np.inf

    def inputs(self, s: ArrayLike) -> Array:
        """Return u*(s), the stacked inputs that attain Ψ(s), or raise `mpqp.InfeasibleError`."""
        return self._psi_solver.minimise(self._slack_sized("s", s))[0]

    def hessian(self, s: ArrayLike) -> Array:
        """Return S(s): `LocalProblem.hessian` for the rows that are active at u*(s)."""
        active = self._psi_solver.minimise(self._slack_sized("s", s))[1]
        N, b = self.local.district.horizon, self.local.building
        outputs, inputs, slacks = np.split(active, [2 * N * b.ny, len(self.e)])
        activity = np.hstack([rows.reshape(2, N, -1).any(axis=0) for rows in (outputs, inputs)])
        return self.local._hessian(activity, slacks)

    def xi(self, lam: ArrayLike, s: ArrayLike, sigma: ArrayLike) -> tuple[Array, Array]:
        """Return the inputs and slacks of ξ*(λ, s), which minimises Ψ(ξ) + λ'ξ + ½‖ξ − s‖²_Σ.

        Σ may be an S from `hessian` with infinite entries, and ξ is then held at s in those
        directions. `np.array(S)` and arithmetic lose the directions. Every slack with an infinite
        diagonal entry is then held, with a warning if that may change the answer.
        """
        theta = np.concatenate([self._slack_sized("lam", lam), self._slack_sized("s", s)])
        self.local._type.require_form("ξ*")
        xi = _PointSolver(self.xi_problem(sigma)).minimise(theta)[0]
        return xi[: len(self.h)], xi[len(self.h) :]

    def psi_problem(self, **domain: Any) -> Problem:
        """Return the mpQP whose variable is u, whose parameter is s and whose value is Ψ(s).

        Its rows are those of E and then those of g. The keywords, such as `theta_min` and
        `theta_max`, go to `mpqp.Problem`.
        """
        local, size = self.local, len(self.share)
        # An output that no input reaches is no constraint, here as in the controller.
        e = np.where(local.E.any(axis=1), self.e, np.inf)
        inputs, blocks = np.eye(len(local.H)), local._type.blocks
        starts = inputs.reshape(local.district.horizon, -1, len(inputs))[blocks.firsts]
        held = inputs - blocks.held(np.concatenate(starts))
        return Problem(
            H=2 * local.H,
            f=2 * self.h + self.price @ local.F,
            A=np.vstack([local.E, local.A @ local.F]),
            b=np.concatenate([e, -self.share]),
            B=np.vstack([np.zeros((len(e), size)), np.eye(size)]),
            A_eq=held[held.any(axis=1)],
            theta_H=2 * local.district.mu * np.eye(size),
            **domain,
        )

    def xi_problem(self, sigma: ArrayLike, **domain: Any) -> Problem:
        """Return the mpQP whose variable is ξ = (u, slacks) and whose parameter is (λ, s).

        `sigma` is Σ, positive semidefinite. Where it is infinite, equalities hold the slacks at s.
        Pass such an S as `hessian` returned it: a plain array no longer tells in which directions.
        Rows and keywords are as in `psi_problem`.
        """
        psi, size = self._psi, len(self.share)
        sigma, held = finite_and_held("sigma", sigma, size)
        return Problem(
            H=block_diag(psi.H, psi.theta_H + sigma),
            f=np.concatenate([psi.f, np.zeros(size)]),
            F=np.block([[np.zeros((len(psi.f), 2 * size))], [np.eye(size), -sigma]]),
            A=np.hstack([psi.A, -psi.B]),
            b=psi.b,
            A_eq=np.block([[psi.A_eq, psi.B_eq], [np.zeros((len(held), len(psi.f))), held]]),
            B_eq=np.block([[psi.B_eq, psi.B_eq], [np.zeros_like(held), held]]),
            theta_H=block_diag(np.zeros_like(sigma), sigma),
            **domain,
        )

    @cached_property
    def _psi(self) -> Problem:
        return self.psi_problem()

    @cached_property
    def _psi_solver(self) -> "_PointSolver":
        self.local._type.require_form("u*(s)")
        return _PointSolver(self._psi)

    def _slack_sized(self, name: str, values: ArrayLike) -> Array:
        return checks.array(name, values, self.share.shape)


class _PointSolver:
    """Solves an mpQP at one parameter. Its equalities are independent, and have no constant.

    They are eliminated. As rows they would be nearly parallel to those of g, which differ from a
    held slack's only by G.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, held = problem, problem.A_eq.any(axis=0)
        self._free = np.eye(problem.n_variables)[:, ~held]
        if held.any():
            within = np.eye(problem.n_variables)[:, held] @ null_space(problem.A_eq[:, held])
            self._free = np.hstack([self._free, within])
        self._start = np.linalg.pinv(problem.A_eq) @ problem.B_eq
        self._H = self._free.T @ problem.H @ self._free
        rows = problem.A @ self._free
        rows[np.abs(rows).max(axis=1) < NOISE * np.abs(problem.A).max(axis=1)] = 0
        self._form = GramForm.of(self._H, rows)

    def minimise(self, theta: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Return the minimiser, and which inequalities are active."""
        problem, form, start = self._problem, self._form, self._start @ theta
        gradient = (problem.f + problem.F @ theta + problem.H @ start) @ self._free
        upper = (problem.b + problem.B @ theta - problem.A @ start) * form.scale
        unbounded = np.full(problem.n_rows, np.inf)
        _, multipliers, states, failed, _ = GramSolver(form.P, form.rank).solve(
            -gradient[None] @ form.directions, -unbounded, upper, unbounded
        )
        if failed[0]:
            raise InfeasibleError("no inputs hold the comfort limits and stay within the slacks")
        step = np.linalg.solve(self._H, gradient) + form.directions @ multipliers[0]
        return start - self._free @ step, states[0] != 0
