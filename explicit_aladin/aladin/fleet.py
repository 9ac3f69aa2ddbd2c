"""The buildings as the operator reaches them: the calls of a round, and their answers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.barrier import FIRST_MAXIMUM, PREDICT, TOTALS_COUNT
from explicit_aladin.aladin.step_data import StepStart
from explicit_aladin.model.district import District
from mpqp.base.checks import Array

Start = TypeVar("Start", bound=StepStart, contravariant=True)


class Counts(NamedTuple):
    """The work of one time step."""

    local_solves: int = 0
    table_hits: int = 0
    slopes_sent: int = 0
    failed_solves: int = 0
    law_lookups: int = 0


@dataclass(frozen=True, eq=False)
class Plans:
    """The plans of some buildings of equal sizes.

    `values`, `multipliers` and `activity` have shape (buildings, N, ny + nu), outputs first.
    `excess` is by how much the outputs miss their limits, or None where none does.
    """

    values: Array
    multipliers: Array
    activity: NDArray[np.int8]
    excess: Array | None

    def inputs(self, ny: int) -> Array:
        """Return a copy of the inputs."""
        return self.values[..., ny:].copy()


class DeferredPlans(Plans):
    """Plans that are laid out when they are first read. The inputs alone do not need that."""

    def __init__(self, lay_out: Callable[[], Plans], inputs: Callable[[], Array]) -> None:
        vars(self).update(_lay_out=lay_out, _inputs=inputs)

    def __getattr__(self, name: str) -> Any:
        if name not in Plans.__annotations__:
            raise AttributeError(name)
        vars(self).update(vars(self._lay_out()))
        return vars(self)[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return Plans, (self.values, self.multipliers, self.activity, self.excess)

    def inputs(self, ny: int) -> Array:
        return self._inputs()  # type: ignore[no-any-return]


def laid_out_plans(
    band: tuple[Array, Array],
    heard: NDArray[np.intp] | None,
    values: Array,
    multipliers: Array,
    activity: NDArray[np.int8],
    missed: int,
) -> Plans:
    """Add the excess to what a kernel returned, and keep the buildings that were `heard`."""
    excess, ny = None, band[0].shape[2]
    if missed:
        excess = values[..., :ny] - np.clip(values[..., :ny], *band)
        excess[np.abs(activity[..., :ny]) < 2] = 0
    if heard is None:
        return Plans(values, multipliers, activity, excess)
    excess = excess[heard] if excess is not None and excess[heard].any() else None
    return Plans(values[heard], multipliers[heard], activity[heard], excess)


class Answer(NamedTuple):
    """What some buildings of equal sizes return at the end of a step.

    `power` is left out where all have one F, which is their own.
    """

    numbers: list[int]
    plans: Plans
    counts: Counts = Counts()
    power: Array | None = None


def given_answer(
    numbers: list[int], values: Array, activity: NDArray[np.int8] | None = None
) -> Answer:
    """Return plans that were not solved for here."""
    activity = np.zeros(values.shape, np.int8) if activity is None else activity
    return Answer(numbers, Plans(values, np.zeros(values.shape), activity, None))


def by_building(answers: Iterable[Answer], part: Callable[[Answer], Any], count: int) -> list[Any]:
    """Return each building's row of part(answer), in the district's order."""
    arrays: list[Any] = [None] * count
    for answer in answers:
        for number, array in zip(answer.numbers, part(answer), strict=True):
            arrays[number] = array
    return arrays


def empty_reply(call: int, rows: int, chosen: NDArray[np.intc]) -> Array:
    """Return the reply of no building to a call of an interior round, with so many `rows`."""
    return np.zeros(TOTALS_COUNT + rows + len(chosen) ** 2 * (call <= PREDICT))


def merged_replies(replies: Sequence[Array]) -> Array:
    """Return the reply to a call of an interior round, from those of a fleet's parts."""
    merged, maxima = np.sum(replies, axis=0), slice(FIRST_MAXIMUM, TOTALS_COUNT)
    merged[maxima] = np.max([reply[maxima] for reply in replies], axis=0)
    return np.asarray(merged)


def assign_buildings(district: District, parts: int) -> list[list[int]]:
    """Split the buildings' numbers into parts that each have an even share of each type."""
    by_type = [number for members in district.members.values() for number in members]
    return [by_type[first::parts] for first in range(min(parts, len(by_type)))]


class Disruption(Exception):
    """The step must start again, and without the buildings in `silent`.

    `begun` is False if no building has moved on from the step before.
    """

    def __init__(self, silent: Sequence[int], begun: bool = True) -> None:
        super().__init__(silent, begun)
        self.silent, self.begun = silent, begun


class NeedsInterior(Exception):
    """Some building cannot answer a price exactly. None has moved on from the step before."""


class Solves(Enum):
    """How a fleet's buildings answer a price, which decides how long Newton rounds are worth it."""

    ONLINE = auto()
    BY_LAWS = auto()
    ONLY_PRICES = auto()  # some can take no part in interior rounds


class Round(NamedTuple):
    """What the operator makes of a round: see the attributes of `Plan`."""

    price: Array
    residual: float
    error: float
    converged: bool


class Fleet(Protocol[Start]):
    """All the buildings, as the operator reaches them. Any call may raise `Disruption`."""

    @property
    def solves(self) -> Solves: ...

    def begin(self, start: Start, penalty_factor: float, /) -> None:
        """Start a time step. If the data is refused, the warm start is left as it was."""

    def respond(self, limit_price: Array) -> Array:
        """Solve the local problems. Return ΣGθ, then the rise of the cost since the last round."""

    def slope(self, chosen: NDArray[np.intc], nearby: bool) -> Array:
        """Return Σ W ⊗ GG' for the regions of the last round, or for what lies just beyond.

        It has the `chosen` rows and columns, which count along ΣGθ in ascending order.
        """

    def interior(self, call: int, pace: Array, price: Array, chosen: NDArray[np.intc]) -> Array:
        """Answer one of the four calls of an interior round.

        barrier.pyx describes the reply, which the next call may overwrite.
        """

    def finish(self) -> list[Answer]:
        """Return the plans of the last round, as far as the buildings share them."""

    def restore(self, activity: Sequence[NDArray[np.int8]]) -> None:
        """Forget all earlier steps but each building's activity in its last plan."""

    def close(self) -> None:
        """Give back threads and workers."""
