"""The groups of a scenario, with the series that a simulation of them needs."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.group import Group
from explicit_aladin.model.linear_model import Model
from explicit_aladin.model.storage import Storage, find_storage
from mpqp.base.checks import Array
from mpqp.base.errors import InputError


class Outlook(NamedTuple):
    """The forecast of a quantity, with time as the first axis.

    `expected` is None where the true values are known in advance. Each of `errors` is a stream of
    chance, and what one standard deviation of it adds.
    """

    expected: Array | None = None
    errors: tuple[tuple[int, Array], ...] = ()

    def over(self, true: Array, steps: slice, draw: Callable[[int], Array] | None = None) -> Array:
        values = (true if self.expected is None else self.expected)[steps]
        if draw is not None:
            for stream, error in self.errors:
                values = values + (error[steps].T * draw(stream)).T
        return values


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulatedGroup(Group):
    """A group with its weather and its plant. T is the number of time steps."""

    disturbance: Array  # (T, nx): w = E d + offset
    outlook: Outlook  # of w
    outlooks: Mapping[str, Outlook]  # of the `series`
    plant: Model
    plant_disturbance: Array  # (T, states of the plant)
    noise: tuple[tuple[int, float, Array], ...]  # for each noisy series: stream, size, column of E

    @cached_property
    def plant_storage(self) -> tuple[Storage, ...]:
        return find_storage(self.building, self.plant, self.bands, self.shifts, self.devices)

    def expected(
        self, ahead: slice, draw: Callable[[int], Array] | None = None
    ) -> dict[str, Array]:
        """Return the forecasts of the `series`."""
        return {key: own.over(self.series[key], ahead, draw) for key, own in self.outlooks.items()}


def by_group(
    groups: Sequence[SimulatedGroup], buildings: Sequence[int] | None
) -> Iterator[tuple[int, SimulatedGroup, NDArray[np.intp], slice]]:
    """Split `buildings` into runs within one group.

    Yields the group's index, the group, the run's places in it, and its slice of `buildings`.
    """
    stops = [group.buildings.stop for group in groups]
    chosen = np.arange(stops[-1]) if buildings is None else np.asarray(buildings, dtype=np.intp)
    if chosen.size and not 0 <= chosen.min() <= chosen.max() < stops[-1]:
        raise InputError(f"buildings must hold indices from 0 to {stops[-1] - 1}")
    owners = np.searchsorted(stops, chosen, side="right")
    edges = np.flatnonzero(np.diff(owners, prepend=-1, append=-1)).tolist()
    for first, stop in itertools.pairwise(edges):
        group = groups[owners[first]]
        members = chosen[first:stop] - group.buildings.start
        yield int(owners[first]), group, members, slice(first, stop)
