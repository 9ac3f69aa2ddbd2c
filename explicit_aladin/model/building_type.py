"""The condensed problem that all buildings with the same matrices share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, lapack

from explicit_aladin.model.blocks import Blocks
from explicit_aladin.model.building import Building
from explicit_aladin.model.condensing import input_response, state_response
from explicit_aladin.model.subsystems import SubsystemForm, find_subsystems
from explicit_aladin.tolerances import LEAST_CONDITIONING, MOST_GROWTH
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.files import digest
from mpqp.tables.gram import GramForm

# A smaller range of inputs is a building that is switched off, and says nothing of their unit.
_LEAST_SCALE = 1e-4


def defining_matrices(building: Building) -> tuple[Array, ...]:
    """Return what fixes a building's table. Bounds, set-points and G do not."""
    return building.A, building.B, building.C, building.D, building.Q, building.R, building.F


def fingerprint(building: Building, horizon: int, blocking: tuple[int, ...] | None = None) -> str:
    sizes = np.array([horizon, building.nx, building.nu, building.ny, *(blocking or ())], "<i8")
    # Adding zero turns −0.0 into 0.0.
    return digest(sizes, *((matrix + 0.0).astype("<f8") for matrix in defining_matrices(building)))


@dataclass(frozen=True, eq=False)
class BuildingType:
    """Minimise u'Hu + 2h'u + price'(power·u), where y = free response + response·u.

    `form` has rows in this order: for each step its ny outputs and then its nu inputs, and at
    the end the N powers, which have no bounds. Its variables are the moves.

    No input moves the first output of a store without feedthrough. So that row stands for its
    output at x_N, which has bounds but no cost: see `ends`.

    `F` has shape (N, nu), and is given only to describe a plan that had such a schedule.
    """

    name: str
    fingerprint: str
    building: Building
    horizon: int
    blocking: tuple[int, ...] | None = None
    F: Array | None = None

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.blocking or (1,) * self.horizon, self.building)

    @cached_property
    def response(self) -> Array:
        """𝒞ℬᵘ + 𝒟, of shape (N·ny, N·nu)."""
        b = self.building
        response = input_response(b.A, b.B, b.C, b.D, self.horizon)
        if self.F is not None and b.metered.any():
            response += np.kron(block_diag(*(self.F - b.F)), b.metered[:, None])
        return response

    @cached_property
    def ends(self) -> NDArray[np.intp]:
        """The outputs whose bounds hold at x_N too: those that are physical, and have D = 0."""
        b = self.building
        return np.flatnonzero(b.is_physical & ~b.D.any(axis=1) & (b.metered == 0))

    @cached_property
    def end_response(self) -> tuple[Array, Array]:
        """The maps to those outputs at x_N: from x₀ and the N disturbances, and from the inputs."""
        b, N, count = self.building, self.horizon, len(self.ends)
        seen = state_response(b.A, b.C[self.ends], N + 1).reshape(N + 1, count, b.nx)[::-1]
        return np.hstack(list(seen)), np.hstack(list(seen[1:] @ b.B))

    @property
    def mixes_bounds(self) -> bool:
        """Whether some outputs are physical and some are not, so that their penalties differ."""
        return bool(np.ptp(self.building.is_physical.view(np.int8)))

    def weights(self, firmness: float) -> Array:
        """Return the penalty of each output and then each input, in that of the building."""
        outputs = np.where(self.building.is_physical & self.mixes_bounds, firmness, 1.0)
        return np.append(outputs, np.full(self.building.nu, np.inf))

    @cached_property
    def tracking(self) -> Array:
        """(𝒞ℬᵘ + 𝒟)'𝒬, so that h = tracking·(free response − reference)."""
        return self.response.T @ np.kron(np.eye(self.horizon), self.building.Q)

    @cached_property
    def H(self) -> Array:
        H = self.tracking @ self.response + np.kron(np.eye(self.horizon), self.building.R)
        return np.asarray((H + H.T) / 2)

    @cached_property
    def curvature(self) -> Array:
        """The cost's Hessian in the moves, which is 2H without blocking."""
        return self.blocks.summed(self.blocks.summed(2 * self.H).T)

    @cached_property
    def power(self) -> Array:
        """The map from the stacked inputs to the N powers."""
        if self.F is not None:
            return np.asarray(block_diag(*self.F))
        return np.asarray(np.kron(np.eye(self.horizon), self.building.F), float)

    @property
    def rows(self) -> Array:
        """The map from the stacked inputs to the bounded rows."""
        N, size = self.horizon, len(self.H)
        steps = [self.response.reshape(N, -1, size), np.eye(size).reshape(N, -1, size)]
        rows = np.concatenate(steps, axis=1).reshape(-1, size)
        if len(self.ends):
            rows[self.ends] = self.end_response[1]
        return rows

    @cached_property
    def radius(self) -> float:
        """The factor by which the state can grow in each step, in the long run."""
        return float(np.abs(np.linalg.eigvals(self.building.A)).max(initial=0))

    @cached_property
    def is_definite(self) -> bool:
        """Whether the `curvature` can be inverted with digits to spare."""
        root = np.sqrt(self.curvature.diagonal().clip(0))
        if not root.all():
            return False
        scaled = self.curvature / np.outer(root, root)
        factor, failed = lapack.dpotrf(scaled)
        norm = np.linalg.norm(scaled, 1)
        return not failed and bool(lapack.dpocon(factor, norm)[0] >= LEAST_CONDITIONING)

    @property
    def grows_too_fast(self) -> bool:
        """Whether eliminating the states costs too many digits."""
        return bool(self.radius > MOST_GROWTH ** (1 / self.horizon))

    @property
    def why_no_form(self) -> str | None:
        """Why the type has no `form`, and so no exact answer to a price. None if it has one."""
        if self.grows_too_fast:
            return f"its A grows by more than {MOST_GROWTH:,} times over the horizon"
        if not self.is_definite:
            return "its cost is not strictly convex, as R is singular or too small beside Q"
        return None

    def require_form(self, wanted: str) -> None:
        """Refuse what only a type with a `form` has, such as a "critical region"."""
        if cause := self.why_no_form:
            raise InputError(f"building '{self.building.name}' has no {wanted}: {cause}")

    @cached_property
    def form(self) -> GramForm:
        self.require_form("exact answer to a price")
        return GramForm.of(self.curvature, self.blocks.summed(np.vstack([self.rows, self.power])))

    @cached_property
    def _by_subsystem(self) -> SubsystemForm:
        subsystem_of = find_subsystems(self.form.P, self.horizon, self.building.ny)
        gain = -2 * self.blocks.summed(self.tracking.T) @ self.form.directions
        # Inputs whose ranges are all below one are in a larger unit than kW, such as MW.
        widest = float(np.max(self.building.u_max - self.building.u_min))
        return SubsystemForm(
            self.form,
            subsystem_of,
            self.horizon,
            self.building.ny,
            gain,
            self.blocks.bounded.ravel(),
            widest if _LEAST_SCALE < widest < 1 else 1,
        )

    def by_subsystem(self, subsystem_of: NDArray[np.intc] | None = None) -> SubsystemForm:
        """Return the form that the kernel works on, with a table's subsystems or its own."""
        own = self._by_subsystem
        same = subsystem_of is None or np.array_equal(subsystem_of, own.subsystem_of)
        return own if same else replace(own, subsystem_of=np.asarray(subsystem_of, np.intc))

    def as_one_subsystem(self) -> SubsystemForm:
        return self.by_subsystem(np.zeros(self.building.ny + self.building.nu, np.intc))

    @cached_property
    def unconstrained_slope(self) -> Array:
        """−∂power/∂price with no row active, which no region's slope exceeds."""
        scale = self.form.scale[-self.horizon :]
        return self.form.P[-self.horizon :, -self.horizon :] / np.outer(scale, scale)

    @property
    def compliance(self) -> float:
        return self._by_subsystem.compliance

    def free_response(self, state: Array, disturbances: Array) -> Array:
        """Return the outputs under zero input, of shape (N, ny)."""
        outputs = np.empty((self.horizon, self.building.ny))
        for k in range(self.horizon):
            outputs[k] = self.building.C @ state
            state = self.building.A @ state + disturbances[k]
        return outputs
