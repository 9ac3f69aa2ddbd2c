"""One solver that sees every building's model and data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from explicit_aladin.baselines.interior import interior_point, polish
from explicit_aladin.baselines.stacked import Rows, StackedQP
from explicit_aladin.control.budget import Budget
from explicit_aladin.control.fleet import Answer, Counts
from explicit_aladin.control.plan import Outcome
from explicit_aladin.control.serial import Cohort, SerialFleet
from explicit_aladin.control.step_data import StepData
from explicit_aladin.model.district import District
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.tolerances import CENTRAL_ERROR, COMFORT_VIOLATION, INPUT_ERROR
from mpqp.base.checks import Array


class Central:
    """Solves the problem of the default method, which has no μ, in what counts as one round."""

    def __init__(self, district: District, penalties: Penalties) -> None:
        self.district, self.penalties, self._rows = district, penalties, Rows(district)
        # The fleet only checks the data and fills in the schedules.
        self._fleet = SerialFleet.of(district, range(len(district.buildings)), penalties, {})
        self._compliance = max(building_type.compliance for building_type in district.members)

    def solve(self, step_data: StepData, budget: Budget) -> Outcome:
        self._fleet.load(step_data)
        rows = self._rows
        qp, free = self._problem(step_data)
        x, y, error = polish(qp, *interior_point(qp), CENTRAL_ERROR / self._compliance)
        error *= self._compliance

        values = rows.split(rows.times(x) / rows.scale)
        multipliers = rows.split(qp.by_row(qp.side * y) * rows.scale)
        exceeded = rows.split(qp.by_row(y >= qp.cap))
        answers = [
            _answer(cohort, free, values, multipliers, exceeded) for cohort in self._fleet.cohorts
        ]
        price = multipliers[-1].reshape(step_data.voltage.shape)
        return Outcome(answers, price, error <= INPUT_ERROR, error, [error], self._bytes(step_data))

    def state(self) -> dict[str, Array]:
        """An interior-point method keeps no warm start."""
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        """There is nothing to restore."""

    def _problem(self, step_data: StepData) -> tuple[StackedQP, dict[int, Array]]:
        """Return the QP, and each building's free response."""
        district, N = self.district, self.district.horizon
        factor = self.penalties.factor(step_data.price)
        free, q, limits = {}, {}, {}
        for cohort in self._fleet.cohorts:
            building_type, data = cohort.building_type, cohort.agents
            steerable = building_type.response.any(axis=1).reshape(N, -1)
            for k, (i, b) in enumerate(zip(cohort.numbers, cohort.buildings, strict=True)):
                free[i] = building_type.free_response(data.states[k], data.disturbances[k])
                h = building_type.tracking @ np.ravel(free[i] - data.y_ref[k])
                q[i] = (2 * h + step_data.price @ building_type.power) @ self._rows.blocks[i].inputs
                own = limits[i] = np.empty((3, N, b.ny + b.nu))
                own[0, :, : b.ny] = np.where(steerable, data.y_min[k] - free[i], -np.inf)
                own[1, :, : b.ny] = np.where(steerable, data.y_max[k] - free[i], np.inf)
                own[2, :, : b.ny] = factor * self.penalties.comfort[i]
                own[:2, :, b.ny :], own[2, :, b.ny :] = (data.u_min[k], data.u_max[k]), np.inf
        room = district.v_min - step_data.voltage, district.v_max - step_data.voltage
        coupling = np.array([*room, np.tile(factor * self.penalties.coupling, (N, 1))])
        order = sorted(free)
        parts = *(limits[i] for i in order), coupling
        stacked = np.hstack([part.reshape(3, -1) for part in parts])
        return StackedQP.of(self._rows, np.concatenate([q[i] for i in order]), *stacked), free

    def _bytes(self, step_data: StepData) -> int:
        """Each building sends its state, disturbances and schedules, and gets its inputs back."""
        N, numbers = self.district.horizon, 0
        for i, b in enumerate(self.district.buildings):
            schedules = sum(
                len(getattr(b, name))
                for name, each in step_data.schedules.items()
                if (each.get(self.district.types[i].name) if isinstance(each, dict) else each[i])
                is not None
            )
            numbers += b.nx + N * (b.nx + schedules + b.nu)
        return 8 * numbers


def _answer(cohort: Cohort, free: dict[int, Array], *by_building: list[Array]) -> Answer:
    """Gather a cohort's values, multipliers and exceeded rows, as the kernel reports them."""
    numbers, data, ny = cohort.numbers, cohort.agents, cohort.building_type.building.ny
    shape = len(numbers), cohort.building_type.horizon, -1
    values, multipliers, exceeded = (
        np.reshape([parts[i] for i in numbers], shape) for parts in by_building
    )
    activity = (np.sign(multipliers) * (exceeded == 0)).astype(np.int8)
    outputs, inputs = values[..., :ny], values[..., ny:]
    outputs += [free[i] for i in numbers]
    excess = outputs - outputs.clip(data.y_min, data.y_max)
    excess[np.abs(excess) <= COMFORT_VIOLATION] = 0
    activity[..., :ny] = np.where(excess, 2 * np.sign(excess), activity[..., :ny])
    sides, within = activity[..., ny:], inputs.clip(data.u_min, data.u_max)
    inputs[:] = np.select([sides > 0, sides < 0], [data.u_max, data.u_min], within)
    missed = excess if excess.any() else None
    return Answer(
        cohort.building_type.name,
        numbers,
        values,
        multipliers,
        activity,
        missed,
        Counts(0, 0, 0, 0),
    )
