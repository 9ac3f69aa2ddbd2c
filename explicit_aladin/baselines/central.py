"""One solver that sees every building's model and data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from explicit_aladin.aladin.budget import Budget
from explicit_aladin.aladin.fleet import Answer, Plans
from explicit_aladin.aladin.intake import Intake
from explicit_aladin.aladin.plan import Outcome
from explicit_aladin.aladin.step_data import StepData
from explicit_aladin.baselines.interior import interior_point, polish
from explicit_aladin.baselines.stacked import Block, Rows, StackedQP
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from explicit_aladin.model.group import SCHEDULES
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.model.stacks import Stack
from explicit_aladin.tolerances import (
    CENTRAL_ERROR,
    COMFORT_VIOLATION,
    INPUT_ERROR,
    LEAST_CONDITIONING,
)
from mpqp.base.checks import Array

# Where a cost is not strictly convex, each proximal step charges this share of the price for a move
# across an input's range. With more, near ties take many steps; with less, rounding shows in kW.
_PROXIMAL = 1e-2


class Central:
    """Solves the problem of the default method, which has no μ, in what counts as one round."""

    def __init__(self, district: District, penalties: Penalties) -> None:
        self.district, self.penalties = district, penalties
        self._intakes = {kind: Intake(district, own) for kind, own in district.members.items()}

    def solve(self, step_data: StepData, budget: Budget) -> Outcome:
        given = {
            kind: {name: intake.whole(name, own) for name, own in intake.load(step_data).items()}
            for kind, intake in self._intakes.items()
        }
        qp, free = self._problem(step_data, given)
        rows = qp.rows
        compliance = max(block.compliance for block in rows.blocks)
        x, y, error = polish(qp, *interior_point(qp), CENTRAL_ERROR / compliance)
        error *= compliance

        values = rows.split(rows.times(x) / rows.scale)
        multipliers = rows.split(qp.by_row(qp.side * y) * rows.scale)
        exceeded = rows.split(qp.by_row(y >= qp.cap))
        answers = [
            _answer(kind, intake, given[kind], free, values, multipliers, exceeded)
            for kind, intake in self._intakes.items()
        ]
        price = multipliers[-1].reshape(step_data.voltage.shape)
        found = Outcome(
            answers, price, error <= INPUT_ERROR, error, [error], self._bytes(step_data)
        )
        return replace(found, trace=(found,) * step_data.trace)

    def state(self) -> dict[str, Array]:
        """An interior-point method keeps no warm start."""
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        """There is nothing to restore."""

    def _block(self, kind: BuildingType, numbers: list[int], price: Array) -> Block:
        added = np.zeros(len(kind.curvature))
        if not kind.is_definite:
            widths = Stack(self.district, numbers).widths[0]
            level = np.abs(price).max() or self.penalties.typical(price)
            cost = level * (np.abs(kind.building.F).max() or 1)
            added += np.kron(kind.blocks.lengths, _PROXIMAL * cost / np.where(widths, widths, 1))
            added += LEAST_CONDITIONING * kind.curvature.diagonal()
        return Block(kind, added)

    def _problem(
        self, step_data: StepData, given: dict[BuildingType, dict[str, Array]]
    ) -> tuple[StackedQP, dict[int, Array]]:
        """Return the QP, and each building's free response."""
        district, N, price = self.district, self.district.horizon, step_data.price
        factor = self.penalties.factor(price, step_data.dearest)
        blocks, free, q, limits, powers = {}, {}, {}, {}, {}
        for kind, numbers in district.members.items():
            block, arrays = self._block(kind, numbers, price), given[kind]
            if ends := self._intakes[kind].ends:
                arrays = arrays | ends.as_first_rows(arrays, N)
            caps = np.tile(factor * kind.weights(self.penalties.firmness), (N, 1))
            names = "states", "disturbances", "F", "input_cost", *SCHEDULES
            for i, x, w, F, c, y_ref, y_min, y_max, u_min, u_max in zip(
                numbers, *(arrays[name] for name in names), strict=True
            ):
                if "F" in step_data.schedules and kind.building.metered.any():
                    block = self._block(replace(kind, F=F), numbers, price)
                blocks[i], inputs = block, block.inputs
                free[i] = kind.free_response(x, w)
                powers[i] = np.einsum("kj,kjx->kx", F, inputs.reshape(*F.shape, -1))
                h = kind.tracking @ np.ravel(free[i] - y_ref)
                q[i] = (2 * h + c.ravel()) @ inputs + price @ powers[i]
                bounds = np.dstack([(y_min - free[i], y_max - free[i]), (u_min, u_max)])
                limits[i] = np.array([*bounds, caps * self.penalties.comfort[i]])
                loose = ~(block.rows.any(axis=1).reshape(N, -1) & kind.blocks.bounded)
                limits[i][:2, loose] = [[-np.inf], [np.inf]]
        room = district.v_min - step_data.voltage, district.v_max - step_data.voltage
        coupling = np.array([*room, np.tile(factor * self.penalties.coupling, (N, 1))])
        order = sorted(free)
        parts = *(limits[i] for i in order), coupling
        stacked = np.hstack([part.reshape(3, -1) for part in parts])
        rows = Rows([blocks[i] for i in order], [powers[i] for i in order], district.G)
        return StackedQP.of(rows, np.concatenate([q[i] for i in order]), *stacked), free

    def _bytes(self, step_data: StepData) -> int:
        """Each building sends its state, disturbances and schedules, and gets its inputs back."""
        N, numbers = self.district.horizon, 0
        for i, b in enumerate(self.district.buildings):
            schedules = sum(
                getattr(b, name).size
                for name, each in step_data.schedules.items()
                if (each.get(self.district.types[i].name) if isinstance(each, dict) else each[i])
                is not None
            )
            numbers += b.nx + N * (b.nx + schedules + b.nu)
        return 8 * numbers


def _answer(
    kind: BuildingType,
    intake: Intake,
    given: dict[str, Array],
    free: dict[int, Array],
    *by_building: list[Array],
) -> Answer:
    """Gather a type's values, multipliers and exceeded rows, as the kernel reports them."""
    blocks, numbers = kind.blocks, intake.numbers
    values, multipliers, exceeded = (
        np.array([parts[i] for i in numbers])[:, blocks.source] for parts in by_building
    )
    multipliers *= blocks.share
    y_min, y_max, u_min, u_max = (given[name] for name in SCHEDULES[1:])
    activity, ny = (np.sign(multipliers) * (exceeded == 0)).astype(np.int8), blocks.building.ny
    outputs, inputs = values[..., :ny], values[..., ny:]
    outputs += [free[i] for i in numbers]
    if intake.ends:
        intake.ends.restore_first(given, values, multipliers, activity)
    excess = (outputs - outputs.clip(y_min, y_max)) * blocks.checked[:, :ny]
    excess[np.abs(excess) <= COMFORT_VIOLATION] = 0
    activity[..., :ny] = np.where(excess, 2 * np.sign(excess), activity[..., :ny])
    sides = activity[..., ny:]
    inputs[:] = np.select([sides > 0, sides < 0], [u_max, u_min], inputs.clip(u_min, u_max))
    missed = excess if excess.any() else None
    power = np.sum(given["F"] * inputs, axis=2)
    return Answer(numbers, Plans(values, multipliers, activity, missed), power=power)
