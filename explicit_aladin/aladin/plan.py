"""What a step of the controller returns."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.fleet import Answer, by_building
from explicit_aladin.aladin.step_data import StepData
from explicit_aladin.model.activity import ActiveConstraint, active_constraints
from explicit_aladin.model.district import District
from explicit_aladin.model.group import SCHEDULES
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.model.pieces import Settings
from explicit_aladin.model.region import CriticalRegion, critical_region
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError


@dataclass(frozen=True)
class Violation:
    """A limit that a plan misses.

    Attributes:
        building, index: The building's name and place in the district; None for a coupling limit.
        name: The zone, or the coupling row.
        limit: "y_min", "y_max", "v_min" or "v_max".
        step: The step of the horizon, from 0. It is N for a store's bound after the last step.
        amount: By how much, in the limit's unit. It is positive.
        recovering: The zone merely starts outside its band. The plan brings it nearer in every
            step, and inside within the horizon.
    """

    building: str | None
    index: int | None
    name: str
    limit: str
    step: int
    amount: float
    recovering: bool = field(default=False, compare=False)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a method found.

    Attributes:
        limit_price: Of shape (N, coupling rows).
        own_prices: The effective prices that the buildings answered, where each has its own λ.
        trace: The outcome of each round, if the step asked for it.
        work: The answers whose counts are all the step's work, if those are not just `answers`.
        round_trips: Their number, if it is not that of the rounds.
    """

    answers: list[Answer]
    limit_price: Array
    converged: bool
    error: float
    residuals: list[float]
    bytes_sent: int
    held: tuple[int, ...] = ()
    own_prices: Array | None = None
    trace: tuple["Outcome", ...] = ()
    work: list[Answer] | None = None
    round_trips: int | None = None

    def with_plans_of(self, earlier: "Outcome") -> "Outcome":
        """Return an earlier round's plans, with all the work that has been done until now."""
        done = {name: getattr(self, name) for name in ("residuals", "bytes_sent", "round_trips")}
        return replace(earlier, work=self.work or self.answers, **done)

    def total(self, count: str) -> int:
        """Return one of the `Counts`, over all buildings and rounds."""
        return sum(getattr(answer.counts, count) for answer in self.work or self.answers)


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The inputs for the next N steps, what they lead to, and how they were found.

    Lists have one array for each building, in the district's order.
    """

    _district: District = field(repr=False)
    _step_data: StepData = field(repr=False)
    _outcome: Outcome = field(repr=False)
    _penalties: Penalties | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        return (
            f"Plan(rounds={self.rounds}, converged={self.converged}, feasible={self.feasible}, "
            f"binding={self.binding}{f', {len(self.held)} held' if self.held else ''})"
        )

    def _by_building(self, part: Callable[[Answer], Any]) -> list[Any]:
        return by_building(self._outcome.answers, part, len(self._district.buildings))

    def _ny(self, answer: Answer) -> int:
        return self._district.buildings[answer.numbers[0]].ny

    def _inputs(self, answer: Answer) -> Array:
        return answer.plans.inputs(self._ny(answer))

    def _outputs(self, answer: Answer) -> Array:
        return answer.plans.values[..., : self._ny(answer)].copy()

    @cached_property
    def inputs(self) -> list[Array]:
        """Arrays of shape (N, nu), always within u_min and u_max."""
        return self._by_building(self._inputs)

    @cached_property
    def outputs(self) -> list[Array]:
        """The predicted temperatures, of shape (N, ny)."""
        return self._by_building(self._outputs)

    def _stacked(self, part: Callable[[Answer], Array]) -> dict[str, Array]:
        district, pieces = self._district, dict[str, list[tuple[Any, Array]]]()
        for answer in self._outcome.answers:
            values, own = part(answer), answer.numbers
            for kind, rows in self._by_kind(answer).items():
                pieces.setdefault(kind, []).append(
                    (own if isinstance(rows, slice) else np.take(own, rows), values[rows])
                )
        stacked = {}
        for name in district.buildings_by_type:
            numbers, arrays = zip(*pieces[name], strict=True)
            order = np.argsort(np.concatenate(numbers)) if len(arrays) > 1 else None
            stacked[name] = arrays[0] if order is None else np.concatenate(arrays)[order]
        return stacked

    def _by_kind(self, answer: Answer) -> Mapping[str, list[int] | slice]:
        """Return the rows of an answer that belong to each type's name."""
        types, rows = self._district.types, dict[str, list[int]]()
        first = types[answer.numbers[0]]
        if answer.power is None or answer.numbers == self._district.members[first]:
            return {first.name: slice(None)}
        for row, number in enumerate(answer.numbers):
            rows.setdefault(types[number].name, []).append(row)
        return rows

    @cached_property
    def inputs_by_type(self) -> dict[str, Array]:
        """`inputs` as an array of shape (buildings, N, nu) for each type's name."""
        return self._stacked(self._inputs)

    @cached_property
    def outputs_by_type(self) -> dict[str, Array]:
        """`outputs` as an array of shape (buildings, N, ny) for each type's name."""
        return self._stacked(self._outputs)

    @cached_property
    def power(self) -> Array:
        """Each building's electric power in kW, of shape (buildings, N)."""
        power = np.empty((len(self._district.buildings), self._district.horizon))
        for answer in self._outcome.answers:
            if answer.power is not None:
                power[answer.numbers] = answer.power
            else:
                building = self._district.buildings[answer.numbers[0]]
                power[answer.numbers] = answer.plans.inputs(building.ny) @ building.F[0]
        return power

    @cached_property
    def activity(self) -> list[NDArray[np.int8]]:
        """±1 at the upper or lower bound, ±2 beyond, else 0. Shape (N, ny + nu), outputs first."""
        return self._by_building(lambda answer: answer.plans.activity)

    @cached_property
    def multipliers(self) -> list[Array]:
        """Each bound's cost per unit and hour, positive for an upper one. Shaped as `activity`."""
        return self._by_building(lambda answer: answer.plans.multipliers)

    def active_constraints(
        self, building: int, times: Sequence[datetime] | None = None
    ) -> list[ActiveConstraint]:
        """List a building's active bounds in words. `times` are the starts of the N steps."""
        i = checks.count("building", building, 0, len(self._district.buildings) - 1)
        _, y_min, y_max, u_min, u_max = self._step_data.schedules_of(self._district.types[i], [i])
        bounds = np.hstack([y_min[0], u_min[0]]), np.hstack([y_max[0], u_max[0]])
        return active_constraints(
            self._district.buildings[i], self.activity[i], self.multipliers[i], times, bounds
        )

    @cached_property
    def voltage(self) -> Array:
        """The predicted values of the coupling rows, shaped as the forecast was."""
        voltage = self._district.coupling.values(self._step_data.voltage, self.power)
        return voltage.reshape(self._step_data.voltage_shape)

    @property
    def limit_price(self) -> Array:
        """The cost of the limits per unit and hour, positive at v_max. Shaped as `voltage`."""
        return self._outcome.limit_price.reshape(self._step_data.voltage_shape)

    @cached_property
    def effective_price(self) -> Array:
        """Each building's price of power with that of the limits, of shape (buildings, N)."""
        return np.asarray(self._step_data.price + self._district.G @ self._outcome.limit_price.T)

    def region(self, building: int) -> CriticalRegion:
        """Return a building's critical region in its effective price, with its law, W and S."""
        i = checks.count("building", building, 0, len(self._district.buildings) - 1)
        if i in self.held:
            raise InputError(f"building {i} was held to its last plan, so it is in no region")
        settings = settings_of(self, [i])
        return critical_region(self._district, i, settings, self._outcome.limit_price)

    @cached_property
    def _values(self) -> list[Array]:
        return self._by_building(lambda answer: answer.plans.values)

    @cached_property
    def trace(self) -> tuple["Plan", ...]:
        """The plan of each round, with its prices and regions, if the step had `trace=True`."""
        return tuple(replace(self, _outcome=outcome) for outcome in self._outcome.trace)

    @property
    def binding(self) -> bool:
        """Whether a coupling limit is active."""
        return bool(self._outcome.limit_price.any())

    @cached_property
    def violations(self) -> tuple[Violation, ...]:
        """The coupling limits that the plan misses, and then the comfort limits."""
        district = self._district
        excess = district.coupling.excess(self.voltage.reshape(district.horizon, -1))
        found = _listed(None, None, district.limits, "v", excess)
        by_number = {
            number: excess
            for answer in self._outcome.answers
            if answer.plans.excess is not None
            for number, excess in zip(answer.numbers, answer.plans.excess, strict=True)
        }
        for number in sorted(by_number):
            building = district.buildings[number]
            found += _listed(building.name, number, building.zones, "y", by_number[number])
        return (*found, *self._missed_ends())

    def _missed_ends(self) -> list[Violation]:
        found, N = {}, self._district.horizon
        for numbers, schedules, ends in self._step_data.taken.values():
            if ends is None:
                continue
            excess = ends.excess(schedules, np.array([self.inputs[i] for i in numbers]))
            for row, end in np.argwhere(excess).tolist():
                i, j, amount = int(numbers[row]), ends.columns[end], float(excess[row, end])
                b, limit = self._district.buildings[i], "y_max" if amount > 0 else "y_min"
                if i not in self.held:
                    found[i, j] = Violation(b.name, i, b.zones[j], limit, N, abs(amount))
        return [found[key] for key in sorted(found)]

    @property
    def feasible(self) -> bool:
        """Whether all comfort and coupling limits hold."""
        return all(a.plans.excess is None for a in self._outcome.answers) and not self.violations

    @property
    def recovering(self) -> bool:
        """Whether the plan is infeasible only because some zones start outside their bands."""
        missed = [
            answer.plans.excess
            for answer in self._outcome.answers
            if answer.plans.excess is not None
        ]
        if not missed or any(((excess != 0) & ~_recovering(excess)).any() for excess in missed):
            return False
        return all(violation.recovering for violation in self.violations)

    @property
    def converged(self) -> bool:
        """Whether the inputs are within the tolerance of the optimum.

        Where the cost is flat or a limit is missed, a cost that is optimal to rounding is enough:
        see `error`.
        """
        failures = sum(answer.counts.failed_solves for answer in self._outcome.answers)
        return self._outcome.converged and not failures

    @property
    def held(self) -> tuple[int, ...]:
        """The buildings that were not heard from. Their plans are their last ones, one step on."""
        return self._outcome.held

    @property
    def error(self) -> float:
        """An estimate of the inputs' largest distance from the optimum in kW; rough when large.

        For inputs whose range is below one, it is a share of that range.
        """
        return self._outcome.error

    @property
    def residuals(self) -> Array:
        """For each round, the coupling rows' largest residual, in kW at the strongest building."""
        return np.array(self._outcome.residuals)

    @property
    def rounds(self) -> int:
        """How many times the buildings solved their local problems."""
        return len(self._outcome.residuals)

    @property
    def round_trips(self) -> int:
        """How often prices went out and answers came back. An interior round takes four trips."""
        return self._outcome.round_trips or self.rounds

    @property
    def bytes_sent(self) -> int:
        """The size of the method's messages between each building and the operator, both ways."""
        return self._outcome.bytes_sent

    def _by_type(self, name: str) -> dict[str, int]:
        counts: Counter[str] = Counter()
        for answer in self._outcome.work or self._outcome.answers:
            total = getattr(answer.counts, name)
            # Buildings of several types share an answer only if they have done equal work.
            for kind, rows in self._by_kind(answer).items():
                counts[kind] += (
                    total * len(rows) // len(answer.numbers) if isinstance(rows, list) else total
                )
        return dict(counts)

    @property
    def solves_by_type(self) -> dict[str, int]:
        """`local_solves`, by the name of the building type."""
        return self._by_type("local_solves")

    @property
    def hits_by_type(self) -> dict[str, int]:
        """`table_hits`, by the name of the building type."""
        return self._by_type("table_hits")

    @property
    def local_solves(self) -> int:
        """How many times a building's problem was solved, over all buildings and rounds."""
        return self._outcome.total("local_solves")

    @property
    def table_hits(self) -> int:
        """The local solves that a law or a pattern table answered, with no factorisation."""
        return self._outcome.total("table_hits")

    @property
    def law_lookups(self) -> int:
        """The table hits that a law answered: a region was located, and its affine map applied."""
        return self._outcome.total("law_lookups")


def settings_of(plan: Plan, numbers: list[int]) -> Settings:
    """Return what decided the plans of some buildings of one type."""
    kind = plan._district.types[numbers[0]]
    penalties, own = plan._penalties, plan._outcome.own_prices
    assert penalties is not None
    values = np.array([plan._values[i] for i in numbers])
    outputs, inputs = values[..., : kind.building.ny], values[..., kind.building.ny :]
    free = outputs - (inputs.reshape(len(numbers), -1) @ kind.response.T).reshape(outputs.shape)
    data, b, names = plan._step_data, kind.building, (*SCHEDULES, "input_cost", "F")
    y_ref, y_min, y_max, u_min, u_max, input_cost, F = data.schedules_of(kind, numbers, names)
    if b.metered.any():
        free -= b.metered * np.sum((F - b.F) * inputs, axis=2, keepdims=True)
    lower, upper = np.dstack([y_min - free, u_min]), np.dstack([y_max - free, u_max])
    if len(kind.ends):
        least, most = data.schedules_of(kind, numbers, ["end_min", "end_max"])
        lower[:, 0, kind.ends], upper[:, 0, kind.ends] = least[:, 0], most[:, 0]
    return Settings(
        error=free - y_ref,
        lower=lower,
        upper=upper,
        penalty=penalties.comfort[numbers] * penalties.factor(data.price, data.dearest),
        price=(plan.effective_price if own is None else own)[numbers],
        guess=np.array([plan.activity[i] for i in numbers]),
        input_cost=input_cost,
        F=F,
        firmness=penalties.firmness,
    )


def _recovering(excess: Array) -> NDArray[np.bool_]:
    """Mark the misses that only shrink from the start on, for an excess of shape (..., N, ny)."""
    outward = excess * np.sign(excess[..., :1, :])
    shrinking = (outward > 0) & (np.diff(outward, axis=-2, prepend=np.inf) < 0)
    opening = np.logical_and.accumulate(shrinking, axis=-2)
    back = (opening[..., :-1, :] & (outward[..., 1:, :] <= 0)).any(axis=-2, keepdims=True)
    return np.asarray(opening & (back | (excess.shape[-2] == 1)))


def _listed(
    building: str | None, index: int | None, names: tuple[str, ...], symbol: str, excess: Array
) -> list[Violation]:
    recovering = _recovering(excess) & (building is not None)
    return [
        Violation(
            building,
            index,
            names[column],
            f"{symbol}_max" if excess[step, column] > 0 else f"{symbol}_min",
            step,
            abs(float(excess[step, column])),
            bool(recovering[step, column]),
        )
        for step, column in np.argwhere(excess).tolist()
    ]
