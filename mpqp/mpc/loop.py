"""The closed loop of a controller and its own model, as a map from one θ to the next."""

from dataclasses import dataclass

import numpy as np

from mpqp.base.checks import Array
from mpqp.mpc.design import Design
from mpqp.mpc.prediction import predict, squares
from mpqp.mpc.switching import Switch
from mpqp.mpc.target import Target


@dataclass(frozen=True, eq=False)
class Loop:
    """θ⁺ = Mθ + Nu + c + Ew, for the first move u and a disturbance w_min ≤ w ≤ w_max.

    u is the first `N.shape[1]` of the problem's variables. Offsets, references and measured
    disturbances stay as they are, and a preview moves up by a step and repeats its last value.

    Attributes:
        stage_cost: S in the cost v'Sv of this step, for v = (u, θ, 1). Slacks are not part of it.
        state: Picks z = (x, past inputs, previous input) from θ, as the terminal cost orders it.
        deviation: Maps (θ, 1) to z less its steady state, and then the target's e.
        places: Where each part is in θ.
        timed: The inputs that have a hold. That part of θ is not affine, and only `step` moves it.
    """

    M: Array
    N: Array
    c: Array
    E: Array
    w_min: Array
    w_max: Array
    stage_cost: Array
    state: Array
    deviation: Array
    places: dict[str, list[int]]
    timed: tuple[Switch, ...]

    def step(self, theta: Array, u: Array) -> Array:
        """Return the next θ without a disturbance."""
        after: Array = self.M @ theta + self.N @ u + self.c
        for switch, k in zip(self.timed, self.places["hold"], strict=True):
            after[k] = switch.hold_after(theta[k], u[switch.entry])
        return after


def closed_loop(design: Design, target: Target) -> Loop:
    """Return the loop, from a prediction of one step."""
    plant, ahead = design.plant, predict(design, target, (1,), {})
    nu, parts, point = plant.B.shape[1], ahead.parts, plant.operating_point
    rows = {part: parts[part] for part in design.signals}
    rows["x"], rows["past_input"] = np.split(ahead.signals["x"][1], [len(plant.names["x"])])
    rows["previous_input"] = parts["moves"][design.remembered]
    for part, length in design.preview.items():
        by_step = np.split(parts[part], length)
        rows[part] = np.vstack(by_step[1:] + by_step[-1:])
    after = np.vstack(list(rows.values()))
    steady = target.gain @ ahead.final + np.append(point["x"], point["u"])[:, None] * parts["one"]
    B_w, w_min, w_max = design.uncertainty
    return Loop(
        M=after[:, nu:-1],
        N=after[:, :nu],
        c=after[:, -1],
        E=np.pad(B_w, ((0, len(after) - len(B_w)), (0, 0))),
        w_min=w_min,
        w_max=w_max,
        stage_cost=squares(ahead.errors),
        state=ahead.initial[:, nu:-1],
        deviation=np.vstack([ahead.initial - steady, ahead.final])[:, nu:],
        places={part: (parts[part].argmax(axis=1) - nu).tolist() for part in design.signals},
        timed=design.timed,
    )
