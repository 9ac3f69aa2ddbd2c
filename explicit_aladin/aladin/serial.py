"""The buildings' side of a round, for the buildings that one thread or worker holds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.barrier import CORRECT, OPEN, PREDICT
from explicit_aladin.aladin.fleet import (
    Answer,
    Counts,
    DeferredPlans,
    Disruption,
    NeedsInterior,
    Plans,
    Solves,
    empty_reply,
    laid_out_plans,
)
from explicit_aladin.aladin.intake import Intake
from explicit_aladin.aladin.stacked import Pack
from explicit_aladin.aladin.step_data import SiteData
from explicit_aladin.local.kernel.agents import Agents
from explicit_aladin.local.kernel.law_agents import LawAgents
from explicit_aladin.local.kernel.sums import Sums
from explicit_aladin.local.kernel.sweep_agents import SweepAgents
from explicit_aladin.local.stages import packed
from explicit_aladin.local.tables.file import Tables
from explicit_aladin.local.tables.law_table import LawTable
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.model.stacks import stacks
from explicit_aladin.tolerances import PROPORTIONAL
from mpqp.base.checks import Array

# With more types than this, and no tables, all steps take interior rounds. Newton rounds cost some
# Python for each type, and dense matrices that grow with the square of the horizon.
_MOST_TYPES = 200

Activity = Sequence[NDArray[np.int8]] | Mapping[int, NDArray[np.int8]]
Kernel = Callable[[int], Agents]
"""Makes the agents of so many buildings."""


def multiples_of_F(kind: BuildingType, F: Array, count: int) -> Array | None:
    """Return each step's F over the own F of so many buildings, or None if they have their own."""
    own = kind.building.F[0]
    if (own == F).all():
        return None
    if kind.building.metered.any():
        raise NeedsInterior(f"the schedule of F of '{kind.name}' changes its metered outputs")
    multiples = F @ (own / (own @ own or 1))
    if (np.abs(F - multiples[..., None] * own) > PROPORTIONAL * np.abs(F)).any():
        raise NeedsInterior(f"the schedule of F of '{kind.name}' is no multiple of its own F")
    return np.ascontiguousarray(np.broadcast_to(multiples, (count, kind.horizon)))


class Cohort:
    """A fleet's buildings of one type: their kernel, and the data that goes into it."""

    def __init__(
        self,
        district: District,
        numbers: list[int],
        penalties: Penalties,
        kernel: Kernel,
    ) -> None:
        self.building_type, self.numbers = district.types[numbers[0]], numbers
        self.buildings = [district.buildings[i] for i in numbers]
        self._kernel, self._G = kernel, district.G[numbers]
        self.set_penalties(penalties.comfort)
        self._intake = Intake(district, numbers)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.agents = self._kernel(len(self.numbers))
        self.sums = Sums(self.agents, self._G)
        self._heard: NDArray[np.intp] | None = None  # if any building is held, the others

    def set_penalties(self, comfort: Array) -> None:
        """Take the comfort penalties of all the district's buildings, for the steps to come."""
        self._penalties = np.asarray(comfort[self.numbers], float)

    def restore(self, activity: Activity) -> None:
        # A new kernel keeps no factor, so every bit of what follows depends on `activity` alone.
        self._start_afresh()
        shape = len(self.numbers), self.building_type.horizon, -1
        self.agents.guess(np.reshape([activity[i] for i in self.numbers], shape))

    def load(self, step_data: SiteData) -> None:
        """Check this cohort's share of the data, and keep it for `begin`."""
        self._arrays = self._intake.load(step_data)
        self._multiples = None
        if "F" in step_data.schedules:
            self._multiples = multiples_of_F(
                self.building_type, self._arrays["F"], len(self.numbers)
            )
        if step_data.silent or self._heard is not None:
            held = np.array([number in step_data.silent for number in self.numbers])
            self.agents.hold(held)
            self._heard = np.flatnonzero(~held) if held.any() else None

    def begin(self, penalty_factor: float, later: bool) -> None:
        self.sums.scale(self._multiples)
        arrays, ends = self._arrays, self._intake.ends
        if ends:
            arrays = arrays | ends.as_first_rows(arrays, self.building_type.horizon)
        self.agents.begin(arrays, self._penalties, penalty_factor, later)

    def answer(self) -> Answer:
        numbers, heard = self.numbers, self._heard
        if heard is not None:
            numbers = [numbers[k] for k in heard]
        arrays, ends, found = self._arrays, self._intake.ends, self.agents.finish()
        own = slice(None) if heard is None else heard

        def lay_out(values: Array, prices: Array, activity: NDArray[np.int8], missed: int) -> Plans:
            if ends:
                ends.restore_first(arrays, values, prices, activity)
                missed = int(np.count_nonzero(np.abs(activity) == 2))
            band = arrays["y_min"], arrays["y_max"]
            return laid_out_plans(band, heard, values, prices, activity, missed)

        if isinstance(found, tuple):
            plans = lay_out(*found)
        else:
            plans = DeferredPlans(lambda: lay_out(*found.plans()), lambda: found.inputs()[own])
        power = None
        if self._multiples is not None:
            building = self.building_type.building
            power = self._multiples[own] * (plans.inputs(building.ny) @ building.F[0])
        return Answer(numbers, plans, Counts(*self.agents.counts.tolist()), power)


def kernel_of(kind: BuildingType, tables: Tables, penalties: Penalties) -> Kernel:
    table = tables.get(kind.fingerprint)
    if isinstance(table, LawTable):
        return partial(LawAgents, table.compiled(kind))
    subsystem_of, store = (None, None) if table is None else (table.subsystem_of, table.store)
    form = kind.by_subsystem(subsystem_of)
    if kind.mixes_bounds:
        form = replace(form, weights=kind.weights(penalties.firmness))
    return partial(SweepAgents, kind, form, store, None)


def takes_newton_rounds(district: District, tables: Tables) -> bool:
    if not tables and len(district.members) > _MOST_TYPES:
        return False
    return not any(kind.why_no_form for kind in district.members)


def how_solved(district: District, tables: Tables) -> Solves:
    have_laws = (isinstance(tables.get(kind.fingerprint), LawTable) for kind in district.members)
    return Solves.BY_LAWS if all(have_laws) else Solves.ONLINE


class SerialFleet:
    """A `Fleet` whose buildings are solved one after another.

    Attributes:
        cohorts: Those that answer Newton rounds. There are none if some building cannot.
        packs: Those that answer interior rounds, from the first of these on.
    """

    @classmethod
    def of(
        cls,
        district: District,
        numbers: Sequence[int],
        penalties: Penalties,
        tables: Tables,
        only_newton: bool = False,
    ) -> "SerialFleet":
        members, cohorts = district.by_type(numbers), []
        if only_newton or takes_newton_rounds(district, tables):
            cohorts = [
                Cohort(district, own, penalties, kernel_of(kind, tables, penalties))
                for kind, own in members.items()
            ]
        return cls(district, numbers, cohorts, penalties, how_solved(district, tables))

    def __init__(
        self,
        district: District,
        numbers: Sequence[int],
        cohorts: list[Cohort],
        penalties: Penalties,
        solves: Solves,
    ) -> None:
        self._district, self._numbers, self._penalties = district, numbers, penalties
        self.cohorts, self.packs, self.solves = cohorts, list[Pack](), solves
        self._size = district.horizon * len(district.limits)
        self._price, self._reply = np.zeros(district.horizon), np.zeros(self._size + 1)
        self._chosen = np.zeros(0, np.intc)
        self._with_slope = empty_reply(PREDICT, self._size, self._chosen)
        self._without_slope = empty_reply(CORRECT, self._size, self._chosen)
        # The kind of the rounds that were loaded, and that of the last ones to begin.
        self._again = self._is_interior = self._was_interior = False

    def set_penalties(self, comfort: Array) -> None:
        """Take the comfort penalties of all the district's buildings, for the steps to come."""
        self._penalties = replace(self._penalties, comfort=comfort)
        for cohort in self.cohorts:
            cohort.set_penalties(comfort)

    def load(self, step_data: SiteData) -> None:
        """The part of `begin` that may refuse the data."""
        if step_data.interior:
            self.packs = self.packs or [
                Pack(self._district, own) for own in packed(stacks(self._district, self._numbers))
            ]
        elif not self.cohorts:
            raise NeedsInterior
        elif self._was_interior:
            last = (own for pack in self.packs for own in pack.cohorts)
            self.restore({i: own.activity[k] for own in last for k, i in enumerate(own.numbers)})
        for cohort in self.packs if step_data.interior else self.cohorts:
            cohort.load(step_data)
        self._price, self._again = step_data.price, step_data.again
        self._is_interior = step_data.interior

    def advance(self, penalty_factor: float) -> None:
        """The part of `begin` that moves the warm start on."""
        self._was_interior = self._is_interior
        if self._is_interior:
            for pack in self.packs:
                pack.begin(self._penalties, penalty_factor)
        else:
            for cohort in self.cohorts:
                cohort.begin(penalty_factor, not self._again)

    def begin(self, step_data: SiteData, penalty_factor: float) -> None:
        self.load(step_data)
        self.advance(penalty_factor)

    def interior(self, call: int, pace: Array, price: Array, chosen: NDArray[np.intc]) -> Array:
        if call == OPEN and (unsound := [i for pack in self.packs for i in pack.unsound()]):
            raise Disruption(unsound)
        if call <= PREDICT and chosen is not self._chosen:
            self._chosen, places = chosen, np.divmod(chosen, len(self._district.limits))
            self._with_slope = empty_reply(PREDICT, self._size, chosen)
            for pack in self.packs:
                pack.agents.choose(*places)
        reply = self._with_slope if call <= PREDICT else self._without_slope
        reply.fill(0)
        for pack in self.packs:
            pack.agents.answer(call, pace, price, reply)
        return reply

    def respond(self, limit_price: Array) -> Array:
        self._reply.fill(0)
        for cohort in self.cohorts:
            cohort.sums.add_reply(self._price, limit_price, self._reply)
        if not math.isfinite(sum(self._reply.tolist())) and (
            unsound := [own.numbers[k] for own in self.cohorts for k in own.agents.unsound()]
        ):
            raise Disruption(unsound)
        return self._reply

    def slope(self, chosen: NDArray[np.intc], nearby: bool) -> Array:
        total = np.zeros((len(chosen), len(chosen)))
        for cohort in self.cohorts:
            cohort.sums.add_slopes(total, chosen, nearby)
        return total

    def finish(self) -> list[Answer]:
        if self._was_interior:
            return [own for pack in self.packs for own in pack.answers() if own.numbers]
        return [own for cohort in self.cohorts if (own := cohort.answer()).numbers]

    def restore(self, activity: Activity) -> None:
        self._was_interior = False
        for cohort in self.cohorts:
            cohort.restore(activity)

    def close(self) -> None:
        """This fleet runs in its caller's thread, and has nothing to give back."""
