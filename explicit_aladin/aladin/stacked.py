"""The buildings' side of interior rounds: one kernel for each pack of stacks of similar sizes."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from explicit_aladin.aladin.fleet import Answer, Counts, Plans, laid_out_plans
from explicit_aladin.aladin.intake import Intake
from explicit_aladin.aladin.step_data import SiteData
from explicit_aladin.local.kernel.intake import largest_size
from explicit_aladin.local.kernel.riccati import RiccatiAgents
from explicit_aladin.local.stages import Stages, joined
from explicit_aladin.model.district import District
from explicit_aladin.model.group import BANDS, BOUNDS
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.model.stacks import Stack
from explicit_aladin.tolerances import COMFORT_VIOLATION, LARGEST_OUTPUT
from mpqp.base.checks import Array


class Pack:
    """Stacks that share a kernel."""

    def __init__(self, district: District, stacks: Sequence[Stack]) -> None:
        stages = Stages(stacks, district.G)
        self.numbers, self.agents = stages.numbers, RiccatiAgents(stages)
        self.cohorts = [StackedCohort(district, stack) for stack in stacks]
        self._rows, self._ny, N = np.array(self.numbers), stages.ny, district.horizon
        self._shapes: dict[str, tuple[int, ...]]
        self._shapes = {"states": (stages.nx,), "disturbances": (N, stages.nx)}
        self._shapes |= dict.fromkeys(BANDS, (N, stages.ny))
        self._shapes |= dict.fromkeys((*BOUNDS, "F", "input_cost"), (N, stages.nu))
        self._weights = cache(partial(_weights, stacks, stages.ny))

    def load(self, step_data: SiteData) -> None:
        """Check this pack's share of the data, and keep it for `begin`."""
        self._price = step_data.price
        for cohort in self.cohorts:
            cohort.load(step_data)

    def begin(self, penalties: Penalties, factor: float) -> None:
        """`penalties` are those of the whole district."""
        arrays, held = self.cohorts[0].arrays, self.cohorts[0].held
        if len(self.cohorts) > 1:
            held = np.concatenate([own.held for own in self.cohorts])
            arrays = {
                name: joined([own.whole(name) for own in self.cohorts], shape)
                for name, shape in self._shapes.items()
            }
        costs, weights = penalties.comfort[self._rows] * factor, self._weights(penalties.firmness)
        self.agents.begin(arrays, self._price, costs, weights, held)

    def unsound(self) -> list[int]:
        return [i for cohort in self.cohorts for i in cohort.unsound()]

    def answers(self) -> list[Answer]:
        values, multipliers, activity, missed, power, is_exact = self.agents.finish()
        answers, end = [], 0
        for cohort in self.cohorts:
            rows, (_, nu, ny) = slice(end, end := end + len(cohort.numbers)), cohort.sizes
            plans = Plans(values, multipliers, activity, None)
            if len(self.cohorts) > 1:
                columns = np.r_[:ny, self._ny : self._ny + nu]
                take = partial(np.take, indices=columns, axis=2)
                plans = Plans(
                    take(values[rows]), take(multipliers[rows]), take(activity[rows]), None
                )
                missed = int(np.count_nonzero(np.abs(plans.activity) == 2))
            answers.append(cohort.answer(plans, missed, power[rows], is_exact, self.agents.rounds))
        return answers


class StackedCohort:
    """A fleet's buildings of equal sizes: the data that goes into a kernel, and their plans.

    Attributes:
        arrays, held: The step's data, and who is not solved.
        activity: That of the last plans, which the next Newton rounds start from.
    """

    def __init__(self, district: District, stack: Stack) -> None:
        self.numbers, self._rows = stack.numbers, np.array(stack.numbers)
        self._stack, self.sizes = stack, stack.sizes
        self._intake = Intake(district, stack.numbers)
        self.activity = np.zeros((len(self.numbers), *self._intake.checked.shape), np.int8)
        self._nobody = np.zeros(len(self.numbers), bool)
        reach = _reach(stack.A, stack.C)[stack.kind_of]
        self._largest = {"states": LARGEST_OUTPUT / reach, "y_ref": np.array(LARGEST_OUTPUT)}
        self._largest["disturbances"] = self._largest["states"][:, None]
        self._surely_sound = LARGEST_OUTPUT / max(reach.max(), 1)

    def load(self, step_data: SiteData) -> None:
        self.arrays, silent = self._intake.load(step_data), step_data.silent
        self.held = np.isin(self._rows, list(silent)) if silent else self._nobody

    def whole(self, name: str) -> Array:
        return self._intake.whole(name, self.arrays[name])

    def unsound(self) -> list[int]:
        """Return the buildings, of those not yet held, whose data are too large to plan with."""
        found = self._nobody
        for name, largest in self._largest.items():
            if largest_size(values := self.arrays[name]) > self._surely_sound:
                beyond = np.abs(values) > largest
                found = found | beyond.reshape(len(beyond), -1).any(axis=1)
        return [] if found is self._nobody else self._rows[found & ~self.held].tolist()

    def answer(
        self, found: Plans, missed: int, power: Array, is_exact: bool, rounds: int
    ) -> Answer:
        """Take these buildings' part of what `RiccatiAgents.finish` returned."""
        values, multipliers, activity = found.values, found.multipliers, found.activity
        band, self.activity = (self.arrays["y_min"], self.arrays["y_max"]), activity
        if not is_exact:
            missed = self._simulate(values, band)
        numbers, heard = self.numbers, None
        if self.held is not self._nobody:
            heard, activity[self.held] = np.flatnonzero(~self.held), 0
            numbers, power = self._rows[heard].tolist(), power[heard]
        plans = laid_out_plans(band, heard, values, multipliers, activity, missed)
        solves = rounds * len(numbers)
        return Answer(numbers, plans, Counts(local_solves=solves, slopes_sent=solves), power)

    def _simulate(self, values: Array, band: tuple[Array, Array]) -> int:
        """An early round's inputs were clipped to their bounds, so find the outputs anew."""
        names = *"ABCDF", "metered"
        A, B, C, D, F, e = (getattr(self._stack, name)[self._stack.kind_of] for name in names)
        ny, x = C.shape[1], self.whole("states")[..., None]
        w = self.whole("disturbances")
        for k in range(values.shape[1]):
            u = values[:, k, ny:, None]
            values[:, k, :ny], x = (C @ x + D @ u)[..., 0], A @ x + B @ u + w[:, k, :, None]
        if e.any():
            more = np.sum((self.arrays["F"] - F) * values[..., ny:], axis=2, keepdims=True)
            values[..., :ny] += e[:, None] * more
        excess = values[..., :ny] - np.clip(values[..., :ny], *band)
        is_missed = (np.abs(excess) > COMFORT_VIOLATION) & self._intake.checked[:, :ny]
        self.activity[..., :ny] = 2 * np.sign(excess) * is_missed
        return int(is_missed.sum())


def _weights(stacks: Sequence[Stack], ny: int, firmness: float) -> Array:
    """Return the weight of each building's penalty on each output, which is one where padded."""
    rows = [own.kinds[0].weights(firmness)[None, : own.sizes[2]] for own in stacks]
    return joined(rows, [ny]).clip(1).repeat([len(own.numbers) for own in stacks], axis=0)


def _reach(A: Array, C: Array) -> Array:
    """Return how far a unit of each state moves an output at most, within nx steps: (kinds, nx).

    The floor bounds the states that no output shows, which could still overflow.
    """
    reach = np.full(A.shape[:2], 1e-100)
    for _ in range(A.shape[1]):
        reach, C = np.maximum(reach, np.abs(C).max(axis=1)), C @ A
    return reach
