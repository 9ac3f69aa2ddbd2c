"""Keeps plans to the rules that are not convex: where a plan breaks one, fix inputs and plan again.

Opposed inputs heat and cool one zone, or charge and discharge one store. A plan uses both where
power has a negative price, from the tariff or from a limit, or none. It then gets a mode in those
steps, which closes one of them. An on/off input is fixed at one of its bounds.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.district import District
from explicit_aladin.model.group import BOUNDS, Group
from explicit_aladin.model.thermal import Services
from explicit_aladin.site.rounding import Choice, Limits, choices, chosen
from explicit_aladin.site.switches import Flags, Switches
from explicit_aladin.tolerances import OPPOSED_POWER
from mpqp.base.checks import Array

Modes = NDArray[np.int8]
# A limit is taken to be missed where fixing inputs moves a price by this many times the highest.
# Its penalty is a thousand times that price.
_JUMP = 30


class Reviewed(NamedTuple):
    """What a site knows of a plan. Live, it is told its effective `prices` and no `limits`."""

    inputs: Sequence[Array]
    outputs: Sequence[Array]
    multipliers: Sequence[Array]
    activity: Sequence[NDArray[np.int8]]
    prices: Array
    limits: Limits | None = None


class _Opposed(NamedTuple):
    """A group's zones or stores. `modes`, (buildings, N, ny), is ±1 to allow one side alone."""

    group: Group
    raising: Flags
    lowering: Flags
    signs: Array
    effect: Array
    modes: Modes


class Changeover:
    """In each step, plan with `narrowed` data until `revise` changes nothing, and then `release`.

    Attributes:
        modes: Those of the zones, which outlast a step. Or a zone would take turns at the two.
        switches: The groups' on/off inputs.
    """

    def __init__(
        self, district: District, groups: Sequence[tuple[Group, Services]], heat_and_cool: bool
    ) -> None:
        self._district, self._zones, self._stores = district, list[_Opposed](), list[_Opposed]()
        for group, own in groups:
            is_zone = own.heating.any(axis=1) & own.cooling.any(axis=1) & (not heat_and_cool)
            is_store = own.charging.any(axis=1) & ~is_zone
            for listed, rows, pair in (
                (self._zones, is_zone, (own.heating, own.cooling)),
                (self._stores, is_store, (own.charging, own.discharging)),
            ):
                if rows.any():
                    modes = np.zeros(
                        (len(group.buildings), district.horizon, len(own.kept)), np.int8
                    )
                    raising, lowering = pair & np.reshape(rows, (-1, 1))
                    listed.append(_Opposed(group, raising, lowering, own.signs, own.effect, modes))
        self.modes = [own.modes for own in self._zones]
        self.switches = [Switches(group, district) for group, _ in groups if group.least_steps]
        self.has_rules = bool(self._zones or self._stores or self.switches)
        self._paid = np.zeros((len(district.buildings) * self.has_rules, district.horizon), bool)
        self._data: Mapping[str, Any] = {}
        self._prices: Array  # of the step's first plan, as are the limits
        self._limits: Limits
        self.enter(0, later=False)

    def enter(self, step: int, later: bool) -> None:
        """Start on a step, which is `later` than the last one, or that one again."""
        for modes in self.modes if later else ():
            modes[:, :-1] = modes[:, 1:]
        for own in self._stores:
            own.modes.fill(0)
        self._step, self._offered = step, list[Choice]()
        self._on: list[Flags | None] = [None] * len(self.switches)

    def narrowed(self, data: Mapping[str, Any]) -> dict[str, Any]:
        """Return a step's data with the inputs fixed as the rules have them so far."""
        self._data, opposed = data, [own for own in self._zones + self._stores if own.modes.any()]
        groups = {own.group for own in opposed} | {own.group for own in self.switches}
        bounds = {group: [self._given(group, name) for name in BOUNDS] for group in groups}
        for own, on in zip(self.switches, self._on, strict=True):
            own.narrow(self._step, on, *bounds[own.group])
        for group, raising, lowering, signs, _, modes in opposed:
            lower, upper = bounds[group]
            closed = ((modes < 0) @ raising) | ((modes > 0) @ lowering)
            for bound, sign in ((upper, 1), (lower, -1)):
                np.copyto(bound, np.clip(0, lower, upper), where=closed & (signs == sign))
        found, count = dict(data), len(self._district.buildings)
        for side, name in enumerate(BOUNDS) if groups else ():
            found[name] = list(data.get(name) or [None] * count)
            for group in groups:
                found[name][group.rows] = bounds[group][side]
        return found

    def revise(self, plan: Reviewed, first: bool) -> bool:
        """Take a plan, which may be the step's `first`. Return whether it must be made again."""
        changed, self._paid = bool(self.switches) and self._switch(plan), plan.prices < 0
        for own in self._zones:
            inputs, opposed = self._opposed(own, plan)
            signs = _for_zones(own, inputs, np.array(plan.activity[own.group.rows]), opposed, first)
            changed |= _set(own.modes, signs, opposed, self._paid[own.group.rows, :, None])
        found = [(own, *self._opposed(own, plan)) for own in self._stores]
        count, turn = sum(opposed.any(axis=1).sum() for *_, opposed in found), self._step
        for own, inputs, opposed in found:
            if not (wastes := opposed.any(axis=1, keepdims=True)).any():
                continue
            blocks = self._district.types[own.group.rows.start].blocks.of_step[:, None]
            turns, turn = turn + wastes.cumsum().reshape(wastes.shape) + blocks, turn + wastes.sum()
            up, down = (inputs * own.signs @ side.T for side in (own.raising, own.lowering))
            net = inputs @ (own.effect * (own.raising | own.lowering)).T
            # A store follows its planned level. Where that hardly moves, stores take turns, so
            # that some can always take power.
            is_level = np.abs(net) <= OPPOSED_POWER * np.abs(own.effect).max(axis=1)
            is_level |= (count > 1) & (np.minimum(up, down) > np.abs(up - down))
            signs = np.where(is_level, 1 - 2 * (turns % 2), np.sign(net))
            # From the second pass on, the waste must not move on to yet other steps.
            others = self._paid[own.group.rows, :, None] | (up + down > OPPOSED_POWER) & (not first)
            changed |= _set(own.modes, np.where(own.modes, own.modes, signs), opposed, others)
        return changed

    def _opposed(self, own: _Opposed, plan: Reviewed) -> tuple[Array, Flags]:
        """Return a group's inputs, and where they work against each other by choice."""
        inputs = np.array(plan.inputs[own.group.rows])
        free = own.signs * (inputs - np.clip(0, *(self._given(own.group, n) for n in BOUNDS)))
        return inputs, np.minimum(free @ own.raising.T, free @ own.lowering.T) > OPPOSED_POWER

    def release(self) -> None:
        """Keep the zones' modes only where the price of the last plan is negative."""
        for own in self._zones:
            own.modes[:] *= self._paid[own.group.rows, :, None]

    def _switch(self, plan: Reviewed) -> bool:
        """Round the first plan. If that breaks a limit, round it again with more care."""
        district, count = self._district, len(self._district.buildings)
        if self._offered:
            jump = plan.prices - self._prices
            jump *= np.abs(jump) > _JUMP * np.abs(self._prices).max()
            if not jump.any():
                return False
            # With prices alone, the site's power may not move from the first plan's that way.
            is_closed = np.array([(jump < 0).any(axis=0), (jump > 0).any(axis=0)])[..., None]
            if plan.limits is None:
                self._limits.room[is_closed] = 0
        else:
            unknown = Limits(np.full((2, district.horizon, 1), np.inf), np.ones((count, 1)))
            self._prices, self._limits = plan.prices, plan.limits or unknown
            self._offered = [choice for own in self.switches for choice in self._choices(own, plan)]
        is_first = self._on[0] is None
        found = chosen(self._offered, self._limits, is_first or district.gives_way == "voltage")
        changed = False
        for k, own in enumerate(self.switches):
            on, found = np.split(found, [own.on.size])
            self._on[k] = on = on.reshape(own.on.shape)
            inputs = np.array(plan.inputs[own.group.rows])
            lower, upper = (self._given(own.group, name) for name in BOUNDS)
            own.narrow(self._step, on, lower, upper)
            changed |= bool(np.abs(inputs - inputs.clip(lower, upper)).max() > OPPOSED_POWER)
        return changed

    def _choices(self, own: Switches, plan: Reviewed) -> Iterator[Choice]:
        group, rows = own.group, own.group.rows
        arrays = {name: self._given(group, name) for name in (*BOUNDS, "y_min", "y_max", "F")}
        for name in ("inputs", "outputs", "multipliers"):
            arrays[name] = np.array(getattr(plan, name)[rows])
        return choices(own, self._district.types[rows.start], self._step, arrays)

    def _given(self, group: Group, name: str) -> Array:
        """Return a copy of a group's schedules in the step's data: (buildings, N, signals)."""
        buildings, listed = self._district.buildings[group.rows], self._data.get(name)
        if listed is not None and listed[group.rows.start] is not None:
            return np.array(listed[group.rows], float)
        own = np.array([getattr(building, name) for building in buildings])
        return own.reshape(len(own), 1, -1).repeat(self._district.horizon, axis=1)


def _for_zones(own: _Opposed, inputs: Array, activity: Modes, opposed: Flags, first: bool) -> Array:
    """Return one mode for each zone: that which it has, or else that of its net effect."""
    signs = np.sign(own.modes.sum(axis=1, keepdims=True))
    if first and signs.any():
        # Comfort comes first: a zone that leaves its band for want of the other service gets it.
        missed = activity[:, 1:, : own.modes.shape[2]] * signs == 2
        wrong = (missed & (own.modes[:, :-1] != 0)).any(axis=1, keepdims=True)
        signs = np.where(wrong, -signs, signs)
    net = (inputs @ own.effect.T * opposed).sum(axis=1, keepdims=True)
    return np.where(signs, signs, np.where(net > 0, 1, -1))


def _set(modes: Modes, signs: Array, opposed: Flags, others: Flags) -> bool:
    """Give modes to the `opposed` steps and then also to the `others`. Tell if any changed."""
    before = modes.copy()
    modes[:] = signs * ((modes != 0) | opposed | (others & opposed.any(axis=1, keepdims=True)))
    return bool((modes != before).any())
