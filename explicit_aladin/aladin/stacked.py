"""The buildings' side of interior rounds: one kernel for each stack of equal sizes."""

from functools import cache

import numpy as np

from explicit_aladin.aladin.fleet import Answer, Counts, laid_out_plans
from explicit_aladin.aladin.intake import Intake
from explicit_aladin.aladin.step_data import SiteData
from explicit_aladin.local.kernel.riccati import RiccatiAgents
from explicit_aladin.local.stages import Stages
from explicit_aladin.model.district import District
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.model.stacks import Stack
from explicit_aladin.tolerances import COMFORT_VIOLATION, LARGEST_OUTPUT
from mpqp.base.checks import Array


class StackedCohort:
    """A fleet's buildings of equal sizes: their kernel, and the data that goes into it.

    Attributes:
        rounds: Those of the present step.
        activity: That of the last plans, which the next Newton rounds start from.
    """

    def __init__(self, district: District, stack: Stack) -> None:
        self.numbers, self._rows = stack.numbers, np.array(stack.numbers)
        self._stack, self._weights = stack, cache(stack.kinds[0].weights)
        self._intake = Intake(district, stack.numbers)
        self.agents, self.rounds = RiccatiAgents(Stages(stack, district.G)), 0
        self.activity = np.zeros((len(self.numbers), *self._intake.checked.shape), np.int8)
        self._nobody = np.zeros(len(self.numbers), bool)
        reach = _reach(stack.A, stack.C)[stack.kind_of]
        self._largest = {"states": LARGEST_OUTPUT / reach, "y_ref": np.array(LARGEST_OUTPUT)}
        self._largest["disturbances"] = self._largest["states"][:, None]

    def load(self, step_data: SiteData) -> None:
        """Check this stack's share of the data, and keep it for `begin`."""
        self._arrays, self._price = self._intake.load(step_data), step_data.price
        silent = step_data.silent
        self._held = np.isin(self._rows, list(silent)) if silent else self._nobody

    def begin(self, penalties: Penalties, factor: float) -> None:
        """`penalties` are those of the whole district."""
        own, weights = penalties.comfort[self._rows] * factor, self._weights(penalties.firmness)
        self.agents.begin(self._arrays, self._price, own, weights, self._held)
        self.rounds = 0

    def unsound(self) -> list[int]:
        """Return the buildings, of those not yet held, whose data are too large to plan with."""
        found = self._nobody
        for name, largest in self._largest.items():
            if np.count_nonzero(beyond := np.abs(self._arrays[name]) > largest):
                found = found | beyond.reshape(len(beyond), -1).any(axis=1)
        return [] if found is self._nobody else self._rows[found & ~self._held].tolist()

    def answer(self) -> Answer:
        values, multipliers, self.activity, missed, power, is_exact = self.agents.finish()
        band = self._arrays["y_min"], self._arrays["y_max"]
        if not is_exact:
            missed = self._simulate(values, band)
        numbers, heard = self.numbers, None
        if self._held is not self._nobody:
            heard, self.activity[self._held] = np.flatnonzero(~self._held), 0
            numbers, power = self._rows[heard].tolist(), power[heard]
        plans = laid_out_plans(band, heard, values, multipliers, self.activity, missed)
        solves = self.rounds * len(numbers)
        return Answer(numbers, plans, Counts(local_solves=solves, slopes_sent=solves), power)

    def _simulate(self, values: Array, band: tuple[Array, Array]) -> int:
        """An early round's inputs were clipped to their bounds, so find the outputs anew."""
        names = *"ABCDF", "metered"
        A, B, C, D, F, e = (getattr(self._stack, name)[self._stack.kind_of] for name in names)
        ny, x = C.shape[1], self._intake.whole("states", self._arrays["states"])[..., None]
        w = self._intake.whole("disturbances", self._arrays["disturbances"])
        for k in range(values.shape[1]):
            u = values[:, k, ny:, None]
            values[:, k, :ny], x = (C @ x + D @ u)[..., 0], A @ x + B @ u + w[:, k, :, None]
        if e.any():
            more = np.sum((self._arrays["F"] - F) * values[..., ny:], axis=2, keepdims=True)
            values[..., :ny] += e[:, None] * more
        excess = values[..., :ny] - np.clip(values[..., :ny], *band)
        is_missed = (np.abs(excess) > COMFORT_VIOLATION) & self._intake.checked[:, :ny]
        self.activity[..., :ny] = 2 * np.sign(excess) * is_missed
        return int(is_missed.sum())


def _reach(A: Array, C: Array) -> Array:
    """Return how far a unit of each state moves an output at most, within nx steps: (kinds, nx).

    The floor bounds the states that no output shows, which could still overflow.
    """
    reach = np.full(A.shape[:2], 1e-100)
    for _ in range(A.shape[1]):
        reach, C = np.maximum(reach, np.abs(C).max(axis=1)), C @ A
    return reach
