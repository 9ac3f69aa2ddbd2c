"""The buildings' side of a round, for the buildings that one thread or worker holds."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.control.fleet import Answer, Counts, Disruption
from explicit_aladin.control.intake import FIELDS, Intake
from explicit_aladin.control.step_data import StepData
from explicit_aladin.kernel.agents import Agents
from explicit_aladin.kernel.patterns import Index, Recorder
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.model.zones import ZoneForm
from explicit_aladin.tables.type_table import TypeTable
from mpqp.base.checks import Array


class Cohort:
    """A fleet's buildings of one type: their kernel, and the data that goes into it."""

    def __init__(
        self,
        district: District,
        building_type: BuildingType,
        numbers: list[int],
        penalties: Penalties,
        form: ZoneForm,
        index: Index | None,
        recorder: Recorder | None = None,
    ) -> None:
        self.building_type, self.numbers = building_type, numbers
        self._solving = form, index, recorder
        self.buildings = [district.buildings[i] for i in numbers]
        self._district, self._penalties = district, penalties
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.agents = Agents(
            self.building_type.building,
            *self._solving,
            self._district.G[self.numbers],
            self._penalties.comfort[self.numbers],
        )
        arrays = {name: getattr(self.agents, name) for name in FIELDS}
        self._intake = Intake(self._district, self.numbers, arrays)
        self._holding = False

    def restore(self, activity: Sequence[NDArray[np.int8]]) -> None:
        # A new kernel keeps no factor, so every bit of what follows depends on `activity` alone.
        self._start_afresh()
        shape = len(self.numbers), self.building_type.horizon, -1
        self.agents.guess(np.reshape([activity[i] for i in self.numbers], shape))

    def load(self, step_data: StepData) -> None:
        """Check this cohort's share of the data, and copy it into the kernel's arrays."""
        self._intake.load(step_data)
        if step_data.silent or self._holding:
            held = self.agents.held
            held[:] = [number in step_data.silent for number in self.numbers]
            self._holding = bool(held.any())

    def unsound(self) -> list[int]:
        """Return the buildings whose last message was not finite."""
        sound = np.isfinite(self.agents.power).all(axis=1) & np.isfinite(self.agents.gains)
        return [self.numbers[k] for k in np.flatnonzero(~sound & ~self.agents.held)]

    def answer(self) -> Answer:
        values, multipliers, activity, missed = self.agents.finish()
        excess = None
        if missed:
            ny = self.building_type.building.ny
            outputs = values[..., :ny]
            excess = outputs - np.clip(outputs, self.agents.y_min, self.agents.y_max)
            excess[np.abs(activity[..., :ny]) < 2] = 0
        counts = Counts(*self.agents.counts.tolist())
        numbers = self.numbers
        if self._holding:
            heard = np.flatnonzero(~self.agents.held)
            numbers = [numbers[k] for k in heard]
            values, multipliers, activity = values[heard], multipliers[heard], activity[heard]
            excess = excess[heard] if excess is not None and excess[heard].any() else None
        return Answer(
            self.building_type.name, numbers, values, multipliers, activity, excess, counts
        )


class SerialFleet:
    """A `Fleet` whose buildings are solved one after another."""

    @classmethod
    def of(
        cls,
        district: District,
        numbers: Sequence[int],
        penalties: Penalties,
        tables: Mapping[str, TypeTable],
    ) -> "SerialFleet":
        cohorts = []
        for kind, own in district.by_type(numbers).items():
            table = tables.get(kind.fingerprint)
            zone_of, index = (None, None) if table is None else (table.zone_of, table.index)
            cohorts.append(Cohort(district, kind, own, penalties, kind.by_zone(zone_of), index))
        return cls(district, cohorts)

    def __init__(self, district: District, cohorts: list[Cohort]) -> None:
        self.cohorts = cohorts
        size = district.horizon * len(district.limits)
        self._price, self._reply = np.zeros(district.horizon), np.zeros(size + 1)
        self._again = False

    def load(self, step_data: StepData) -> None:
        """The part of `begin` that may refuse the data."""
        for cohort in self.cohorts:
            cohort.load(step_data)
        self._price, self._again = step_data.price, step_data.again

    def advance(self, penalty_factor: float) -> None:
        """The part of `begin` that moves the warm start on."""
        for cohort in self.cohorts:
            cohort.agents.begin(penalty_factor, not self._again)

    def begin(self, step_data: StepData, penalty_factor: float) -> None:
        self.load(step_data)
        self.advance(penalty_factor)

    def respond(self, limit_price: Array) -> Array:
        self._reply.fill(0)
        for cohort in self.cohorts:
            cohort.agents.respond(self._price, limit_price, self._reply)
        if not math.isfinite(sum(self._reply.tolist())) and (
            unsound := [number for cohort in self.cohorts for number in cohort.unsound()]
        ):
            raise Disruption(unsound)
        return self._reply

    def slope(self, chosen: NDArray[np.intc], nearby: bool) -> Array:
        total = np.zeros((len(chosen), len(chosen)))
        for cohort in self.cohorts:
            cohort.agents.add_slopes(total, chosen, nearby)
        return total

    def finish(self) -> list[Answer]:
        return [cohort.answer() for cohort in self.cohorts]

    def restore(self, activity: Sequence[NDArray[np.int8]]) -> None:
        for cohort in self.cohorts:
            cohort.restore(activity)

    def close(self) -> None:
        """This fleet runs in its caller's thread, and has nothing to give back."""
