"""One owner's buildings from step to step: plan, follow the plans or fall back, and trim."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.plan import Plan
from explicit_aladin.model.district import District
from explicit_aladin.model.group import BOUNDS, Group
from explicit_aladin.site.changeover import Changeover, Reviewed
from explicit_aladin.site.commands import Commands
from explicit_aladin.site.equipment import Equipment
from explicit_aladin.site.observer import Estimate
from explicit_aladin.site.rounding import Limits
from mpqp.base.checks import Array

# A step is planned at most this often. The rules of `Changeover` seldom need more than four passes,
# and after the last a zone or a store may still be given opposed inputs.
MOST_PASSES = 8


class Site:
    """In each step: `enter`; `plan` and `adopt`, if the rounds take place; then `decide`.

    Args:
        district, groups: The same buildings. The groups' schedules start at step `first`.
        heat_and_cool: Whether a zone may be heated and cooled at once.
        follow_steps: For how many steps after its own a plan is followed, if no new one comes.

    Attributes:
        commands: What each group's buildings are to do.
    """

    def __init__(
        self,
        district: District,
        groups: Sequence[Group],
        step_minutes: float,
        heat_and_cool: bool,
        follow_steps: int = 0,
        first: int = 0,
    ) -> None:
        self._district, self._first, self.step, self._passes = district, first, first, 0
        self.commands = [
            Commands(group, district, step_minutes, follow_steps, first) for group in groups
        ]
        ruled = [(own.group, own.services) for own in self.commands]
        self.changeover = Changeover(district, ruled, heat_and_cool)
        self.equipment = [Equipment(group, group.devices) for group in groups if group.devices]

    def kept(self) -> dict[str, list[NDArray[Any]]]:
        """Return the arrays through which past steps act on the next plan."""
        peaks = [array for own in self.equipment for array in own.kept()]
        switched = [array for own in self.changeover.switches for array in own.kept()]
        return {"modes": self.changeover.modes, "peaks": peaks, "switches": switched}

    def enter(self, step: int, later: bool = True) -> None:
        """Start on a step, which is `later` than the last one, or that one again."""
        self.step, self._passes = step, 0
        self.changeover.enter(step, later)

    def plan(self, solve: Callable[..., Plan], data: Mapping[str, Any], again: bool) -> list[Plan]:
        """Call `solve`, which is like `Controller.step`, until the review is content.

        Returns every plan that was made. Where another process leads the rounds, it has the site
        call `prepared`, `narrowed`, `review` and `Changeover.release` in this order.
        """
        data = self.prepared(data)
        plans = [solve(**self.narrowed(data), again=again)]
        if self.changeover.has_rules:
            while self.review(self._reviewed(plans[-1])):
                plans.append(solve(**self.narrowed(data), again=True))
            self.changeover.release()
        return plans

    def prepared(self, data: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return a step's data with the targets that can be reached, and the peaks so far."""
        if self.equipment:
            data = {**data, "y_min": list(data["y_min"]), "y_max": list(data["y_max"])}
            for own in self.equipment:
                own.prepare(self.step - self._first, data)
        return data

    def narrowed(self, data: Mapping[str, Any]) -> dict[str, Any]:
        """Return a step's data with the inputs fixed that the changeover has settled."""
        return self.changeover.narrowed(data)

    def review(self, plan: Reviewed) -> bool:
        """Return whether to plan again."""
        self._passes += 1
        return self.changeover.revise(plan, self._passes == 1) and self._passes < MOST_PASSES

    def _reviewed(self, plan: Plan) -> Reviewed:
        coupling = self._district.coupling
        values = plan.voltage.reshape(coupling.horizon, -1)
        limits = Limits(
            np.clip([values - coupling.v_min, coupling.v_max - values], 0, None), coupling.G
        )
        arrays = plan.inputs, plan.outputs, plan.multipliers, plan.activity
        return Reviewed(*arrays, plan.effective_price, limits)

    def adopt(self, inputs: list[Array], planned: NDArray[np.bool_]) -> None:
        """Make the inputs of the buildings that were `planned` for those to follow."""
        inputs = list(inputs)
        for each in self.equipment:
            inputs[each.group.rows] = each.uncurtailed(np.array(inputs[each.group.rows]))
        for own in self.commands:
            rows = planned[own.group.rows]
            own.plans[rows], own.made[rows] = np.array(inputs[own.group.rows])[rows], self.step

    def meter(self, month: int, power: Array) -> None:
        """Take every building's mean power in a step of this month. NaN is unknown."""
        for own in self.equipment:
            own.meter(month, power[own.group.rows])

    def decide(self, estimates: Sequence[Estimate | None]) -> None:
        """Settle what each building does in the present step."""
        for own, estimate in zip(self.commands, estimates, strict=True):
            own.decide(self.step, estimate)
        commands = {own.group: own for own in self.commands}
        for switches in self.changeover.switches:
            own, k = commands[switches.group], self.step - self._first
            bounds = [own.group.bounds[name][k] for name in BOUNDS]
            ages = np.where(own.follows, self.step - own.made, np.nan)
            switches.apply(self.step, own.inputs[:, 0], bounds, ages)
            own.ahead[own.follows, 0] = own.inputs[own.follows, 0]
