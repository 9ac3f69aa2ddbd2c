"""The public face of the MPC front end."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.names import Keys, listing, positions
from mpqp.mpc import design as choices
from mpqp.mpc import simulation
from mpqp.mpc.bounds import slack_penalties, step_bounds, uncertainty
from mpqp.mpc.certificate import Certificate, certify
from mpqp.mpc.delays import with_delays
from mpqp.mpc.formulation import formulate
from mpqp.mpc.guarantee import check_cost, check_options, check_ranges
from mpqp.mpc.invariance import tightened
from mpqp.mpc.loop import Loop, closed_loop
from mpqp.mpc.observer import Observer, kalman_filter, with_offsets
from mpqp.mpc.parameters import assemble
from mpqp.mpc.plant import constraint_rows, discrete_model, make_plant, signal_names
from mpqp.mpc.realisation import Model
from mpqp.mpc.switching import switches
from mpqp.mpc.target import steady_target
from mpqp.mpc.terminal import lqr, stated_weight, terminal
from mpqp.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

_Steps = int | Iterable[int] | Mapping[str, int]


class LinearMPC:
    """A predictive controller for x⁺ = Ax + Bu and y = Cx + Du, stated as a `Problem`::

        minimise  Σ_(k<N) ‖y_k − r‖²_Q + ‖u_k − u_s‖²_R + ‖u_k − u_(k−1)‖²_R_rate
                  + ‖x_N − x_s‖²_P + Σ_slacks (soft s² + soft_linear s)

    (x_s, u_s) is the steady state for the reference r and the disturbances, and zero without them.
    The variables are the moves, first step first, then the slacks, then the corrections to a
    stabilising feedback if the plant needs one, then the binary ones. θ is the state, then those of
    the past inputs, the offsets, the references, the disturbances, the previous input and the holds
    of on/off inputs that the design uses.

    A constant or a ramp in the state that no input can change keeps its value in the steady state.
    Where bounds differ by step, θ's default range is that of the loosest, and a held move meets
    those of all its steps. Rows have names such as "u0[2] <= 1", and previewed values such as
    "y0_ref[1]". Weights so far apart that rounding would lose the smaller ones are refused.

    Args:
        system: (A, B), (A, B, C) or (A, B, C, D), where C defaults to I; a SciPy `StateSpace`,
            `TransferFunction` or `ZerosPolesGain`; or a python-control `StateSpace` or
            `TransferFunction`, whose signal labels become names.
        horizon: N, at most 2,000.
        continuous, sample_time: A continuous system is sampled with a zero-order hold. Matrices are
            discrete unless `continuous` is true, and a library's system knows its own time base.
        operating_point: The values of "x", "u" and "y" around which the system was linearised.
            Bounds, θ and the moves are then absolute values.
        Q, R, R_rate: A number, a diagonal or a matrix.
        terminal_cost: P, or "lqr" for the cost of the unconstrained optimum from step N on.
        terminal_set: (G, g) for G(x_N − x_s) ≤ g, or "lqr" for the LQR's largest admissible set.
            With "lqr", a warning names any option that voids a guarantee of the loop.
        u_min, u_max, du_min, du_max, x_min, x_max, y_min, y_max: A number, a vector, or a matrix
            with a row for each step. Entries may be infinite. du is the change in one step.
        constraints: (G_x, G_u, g) for G_x x + G_u u ≤ g in each step, where G_u has a column for
            each of the system's inputs. They are the group "constraints", of "constraint0" and on.
        bounded_steps: The only steps at which the bounds of a group or a signal hold.
        soft, soft_linear: Weights of the slacks, by group ("x", "y", "du", "constraints") or by a
            signal's name. A soft signal has one slack, its worst violation over the horizon.
        w_min, w_max, B_w: Bounds on an unknown w that adds B_w w to the state in each step. B_w
            defaults to I. All bounds are tightened so that the loop holds them for every such w.
        delay_steps: Dead times in whole steps: one for all the inputs that are set, a list for the
            system's inputs, or a mapping from some of their names.
        binary: The inputs that are at `u_min` or at `u_max`, by name or by their index among
            all the system's inputs.
        min_on_steps, min_off_steps: For how long those stay at `u_max` and at `u_min`, at least:
            one number, a list in the order of `binary`, or a mapping from names.
        binary_steps: From this step on, those inputs may lie between their bounds.
        tracking: True, or the outputs that follow a reference, by index or name.
        disturbances: The system's inputs that are measured, not set.
        preview: For how many steps, from step 0, θ holds the "reference" and the "disturbance". The
            last value is held to the end of the horizon, and the default is one step.
        offset_free: True, or the names of the inputs and outputs that have an unknown constant
            offset, which the `observer` estimates.
        blocking: For how many steps each move is held. The last is held to the end of the horizon.
        ranges: (lower, upper) of the parts "x", "past_input", "offset", "reference", "disturbance"
            and "previous_input" of θ. By default x and the inputs range over their hard bounds, and
            the rest is unbounded.
        state_names, input_names, output_names: In place of x0, u0, y0 and so on.
    """

    def __init__(
        self,
        system: Any,
        *,
        horizon: int,
        Q: ArrayLike,
        R: ArrayLike = 0,
        R_rate: ArrayLike = 0,
        terminal_cost: ArrayLike | None = None,
        terminal_set: tuple[ArrayLike, ArrayLike] | str | None = None,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_min: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        x_min: ArrayLike | None = None,
        x_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        constraints: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
        bounded_steps: Mapping[str, Iterable[int]] | None = None,
        soft: Mapping[str, float] | None = None,
        soft_linear: Mapping[str, float] | None = None,
        w_min: ArrayLike | None = None,
        w_max: ArrayLike | None = None,
        B_w: ArrayLike | None = None,
        delay_steps: _Steps = 0,
        binary: Keys = (),
        min_on_steps: _Steps | None = None,
        min_off_steps: _Steps | None = None,
        binary_steps: int | None = None,
        tracking: bool | Keys = False,
        disturbances: Keys = (),
        preview: Mapping[str, int] | None = None,
        offset_free: bool | Iterable[str] = False,
        operating_point: Mapping[str, ArrayLike] | None = None,
        blocking: Iterable[int] | None = None,
        ranges: Mapping[str, tuple[ArrayLike | None, ArrayLike | None]] | None = None,
        continuous: bool | None = None,
        sample_time: float | None = None,
        state_names: Iterable[str] | None = None,
        input_names: Iterable[str] | None = None,
        output_names: Iterable[str] | None = None,
    ) -> None:
        self._model = discrete_model(system, continuous, sample_time)
        dt = getattr(system, "dt", None)
        self._time_base = (False, dt) if dt and dt is not True else (continuous, sample_time)
        names = _names(system, self._model, state_names, input_names, output_names)
        measured = positions("disturbances", disturbances, names["u"])
        G, g = constraint_rows(self._model, constraints)
        plant = make_plant(self._model, names, measured, operating_point, G)
        nu, ny = plant.B.shape[1], len(plant.C)
        if isinstance(tracking, bool | np.bool_):
            tracking = range(ny if tracking else 0)
        tracked = positions("tracking", tracking, names["y"])
        plant = with_offsets(plant, offset_free, tracked or list(range(ny)))
        blocks = choices.block_lengths(horizon, blocking)
        plant = with_delays(plant, delay_steps, sum(blocks))
        pairs = {"u": (u_min, u_max), "du": (du_min, du_max), "x": (x_min, x_max)}
        pairs |= {"y": (y_min, y_max), "constraints": (None, g)}
        bounds = step_bounds(plant, sum(blocks), pairs, bounded_steps)
        timing = binary_steps, min_on_steps, min_off_steps
        foreseeable = ["reference"] * bool(tracked) + ["disturbance"] * bool(measured)
        self._design = design = choices.Design(
            plant=plant,
            blocks=blocks,
            Q=choices.weight("Q", Q, ny),
            R=choices.weight("R", R, nu),
            R_rate=choices.weight("R_rate", R_rate, nu),
            bounds=bounds,
            penalties=slack_penalties(plant, bounds, soft, soft_linear),
            tracked=tracked,
            preview=choices.preview_lengths(preview, sum(blocks), foreseeable),
            switches=switches(plant, bounds, choices.block_starts(blocks), binary, *timing),
            uncertainty=uncertainty(len(names["x"]), B_w, w_min, w_max),
        )
        self._target = target = steady_target(design, stated_weight(design, terminal_cost))
        promised = isinstance(terminal_set, str) and terminal_set == "lqr"
        check_options(design, promised)
        self._terminal = terminal(design, target, terminal_cost, terminal_set)
        box = choices.parameter_box(design, ranges)
        if w_max is not None and (regulator := self._terminal.regulator):
            design = tightened(design, target, regulator.K, regulator.loop)
        self._problem = formulate(design, target, self._terminal, box)
        if promised and isinstance(terminal_cost, str):
            check_cost(design, target)
        if promised and ranges and not design.switches:
            check_ranges(self._problem, self._loop)

    @property
    def problem(self) -> Problem:
        """The multiparametric program, to pass to `solve`."""
        return self._problem

    @property
    def model(self) -> Model:
        """(A, B, C, D) in discrete time, with all the system's inputs in their order."""
        return self._model

    @property
    def K(self) -> Array:
        """The LQR's gain in u − u_s = Kz.

        z is the distance of θ's "x", "past_input" and "previous_input" from the steady state.
        """
        regulator = self._terminal.regulator or lqr(self._design, self._target, "terminal_cost")
        return regulator.K @ self._z

    @property
    def P(self) -> Array:
        """The weight in the terminal cost z'Pz, with z as for `K`."""
        return self._z.T @ self._terminal.weight @ self._z

    @property
    def terminal_set(self) -> tuple[Array, Array]:
        """(G, g) of the terminal set, as the θ with Gθ ≤ g. Without such a set, G has no rows.

        It is in absolute values, unlike the argument of that name, which is about the steady state.
        """
        rows = self._terminal.rows @ self._loop.deviation
        return rows[:, :-1], self._terminal.limits - rows[:, -1]

    @cached_property
    def _loop(self) -> Loop:
        return closed_loop(self._design, self._target)

    @property
    def _z(self) -> Array:
        """The terminal state as a map from the entries of θ that it has."""
        return self._loop.state[:, self._loop.state.any(axis=0)]

    def theta(
        self,
        x: ArrayLike,
        *,
        reference: ArrayLike | None = None,
        disturbance: ArrayLike | None = None,
        previous_input: ArrayLike | None = None,
        past_inputs: ArrayLike | None = None,
    ) -> Array:
        """Assemble θ from exactly those parts that the design uses.

        Args:
            x: The state and then any offsets, or an observer's estimate.
            reference, disturbance: With a preview, a row for each step or one value for all.
            previous_input: The last move, of the inputs that have no dead time.
            past_inputs: For dead times and least times, the inputs of the last steps, oldest row
                first. The first row stands for all earlier steps too, and the last one for
                `previous_input`. Of the measured disturbances, only delayed ones have a column.
        """
        given = {"reference": reference, "disturbance": disturbance}
        return assemble(self._design, x, given | {"previous_input": previous_input}, past_inputs)

    def observer(
        self, process_noise: ArrayLike, measurement_noise: ArrayLike, measured: Keys | None = None
    ) -> Observer:
        """Return the steady-state Kalman filter for the state and the offsets.

        Args:
            process_noise: The covariance of what moves the state, and then the offsets, in one
                step. Larger values make the estimate faster.
            measurement_noise: The covariance of the measured outputs. Both covariances are a
                number, a diagonal or a matrix.
            measured: Outputs by index or name. The default is the tracked ones with `offset_free`,
                and otherwise all. With more of them than offsets, an offset can remain, and there
                is a warning.
        """
        plant, tracked = self._design.plant, self._design.tracked
        if measured is None:
            measured = tracked if tracked and plant.names["offset"] else range(len(plant.C))
        return kalman_filter(plant, process_noise, measurement_noise, measured)

    def simulate(
        self,
        law: Any,
        x: ArrayLike,
        steps: int,
        *,
        reference: ArrayLike | None = None,
        disturbance: ArrayLike | None = None,
        past_inputs: ArrayLike | None = None,
        plant: Any = None,
        w: ArrayLike | None = None,
        observer: Observer | None = None,
        v: ArrayLike | None = None,
        estimate: ArrayLike | None = None,
    ) -> "pd.DataFrame":
        """Run the closed loop, and return a table with a row for each step.

        The columns are the plant's states, inputs and outputs, the references and any estimates.
        If the law has no answer, its error is raised with the number of the step.

        Args:
            law: A solution of `problem`, or a merged law that has the first move.
            x: The plant's state in step 0.
            reference, disturbance: One value, or a row for each step. A preview reads ahead in
                them, and repeats the last row.
            past_inputs: As in `theta`. By default the inputs have long been at the operating point
                or the bound nearest to it, and on/off inputs have been off.
            plant: In place of the model, a system like the controller's, or a function of the state
                and all inputs that returns the next state. It has the model's sample time, dead
                times and operating point. (A, B) and a function have the model's outputs too.
                Beside a continuous model, bare matrices are refused, as they state no time base.
            w: The process noise in each step, which adds w, or B_w w, to the next state.
            observer: From `observer`. The law then gets its estimates in place of the state.
            v: The noise on the outputs that the observer reads at the end of each step.
            estimate: The first state and offsets of the observer. The default is x with no offsets,
                or the operating point if the plant has other states than the model.
        """
        design = self._design
        move = simulation.first_move(law, self._problem, len(design.R))
        real = simulation.process(plant, self._model, design.plant, self._time_base)
        given = {"x": x, "reference": reference, "disturbance": disturbance, "w": w, "v": v}
        given |= {"past_inputs": past_inputs, "estimate": estimate}
        count = checks.count("steps", steps)
        return simulation.run(design, self._loop, move, real, observer, count, given)

    def certify(self, law: Any) -> Certificate:
        """Prove that the loop stays feasible and that its cost falls, or find where it does not.

        The plant is the model, with any w within `w_min` and `w_max`, and the law gets the true
        state. References, disturbances and offsets follow their preview and then stay constant.

        Args:
            law: The complete solution of `problem`, which must have no on/off inputs.
        """
        return certify(law, self._problem, self._loop)

    def __repr__(self) -> str:
        return f"<LinearMPC in {listing(self._problem.parameter_names)}>"


def _names(system: Any, model: Model, *given: Iterable[str] | None) -> dict[str, tuple[str, ...]]:
    _, B, C, _ = model
    kinds = (("x", "state", len(B)), ("u", "input", B.shape[1]), ("y", "output", len(C)))
    return {
        stem: signal_names(
            f"{kind}_names", names, getattr(system, f"{kind}_labels", None), stem, size
        )
        for (stem, kind, size), names in zip(kinds, given, strict=True)
    }
