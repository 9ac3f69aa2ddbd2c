"""Runs a law in closed loop with a plant."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.names import listing
from mpqp.mpc.design import Design
from mpqp.mpc.loop import Loop
from mpqp.mpc.observer import Observer
from mpqp.mpc.parameters import assemble, by_step, past_columns
from mpqp.mpc.plant import Plant, discrete_model
from mpqp.mpc.realisation import Model
from mpqp.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

_NEEDS_OBSERVER = "needs an observer, from LinearMPC.observer"


class Process(NamedTuple):
    """The simulated plant: its next state and its outputs, from the state and all acting inputs."""

    advance: Callable[[Array, Array], Any]
    measure: Callable[[Array, Array], Array]
    states: tuple[str, ...]


def process(given: Any, model: Model, plant: Plant, time_base: tuple[Any, Any]) -> Process:
    """Return the caller's system or function, else the model, around the operating point."""
    A, B, C, D = model
    function = callable(given) and not hasattr(given, "dt")
    if given is not None and not function:
        A, B, C, D = _system(given, model, *time_base)
    point, states = plant.operating_point, plant.names["x"]
    x0, u0 = point["x"][: len(states)], np.append(point["u"], point["d"])[np.argsort(plant.order)]
    # The states of a transfer function mean something else, however many they are.
    if len(A) != len(states) or (hasattr(given, "dt") and not hasattr(given, "A")):
        x0, states = np.zeros(len(A)), tuple(f"plant_x{k}" for k in range(len(A)))
    return Process(
        given if function else lambda x, u: x0 + A @ (x - x0) + B @ (u - u0),
        lambda x, u: point["y"] + C @ (x - x0) + D @ (u - u0),
        states,
    )


def _system(given: Any, model: Model, continuous: bool | None, step: float | None) -> Model:
    """Return the caller's plant in discrete time, beside a model with that time base."""
    matrices = isinstance(given, tuple | list)
    if matrices and step is not None and continuous is not False:
        raise InputError(
            "plant: matrices do not say whether they are continuous like the system, or sampled "
            "like LinearMPC.model. Pass scipy.signal.StateSpace(A, B, C, D), with dt if sampled"
        )
    if matrices and len(given) == 2:
        given = (*given, *model[2:])
    try:
        system = discrete_model(given, False if matrices else None, step)
    except InputError as error:
        raise InputError(f"plant: {error}") from None
    if system[3].shape != model[3].shape:
        raise InputError(
            f"plant must have the model's numbers of outputs and inputs, {model[3].shape}, "
            f"not {system[3].shape}"
        )
    return system


def first_move(law: Any, problem: Problem, size: int) -> Callable[[Array], Array]:
    """Return the function that takes θ to the first move, for any kind of law of this problem."""
    solved = getattr(law, "problem", None)
    if not isinstance(solved, Problem) or not hasattr(law, "evaluate"):
        raise InputError(f"law must be a solution of this controller's problem, not {law!r}")
    if solved.parameter_names != problem.parameter_names:
        raise InputError(
            f"the law is of another controller: its θ is {listing(solved.parameter_names)}, "
            f"not {listing(problem.parameter_names)}"
        )
    names, wanted = getattr(law, "variables", solved.variable_names), problem.variable_names[:size]
    if missing := [name for name in wanted if name not in names]:
        raise InputError(f"the law lacks {listing(missing)}, of the first move")
    places = [names.index(name) for name in wanted]
    return lambda theta: law.evaluate(theta)[places]


def run(
    design: Design,
    loop: Loop,
    move: Callable[[Array], Array],
    real: Process,
    observer: Observer | None,
    steps: int,
    given: Mapping[str, Any],
) -> "pd.DataFrame":
    """Return the table of `LinearMPC.simulate`, whose further arguments are `given`."""
    plant, names, places = design.plant, design.signals, loop.places
    outputs, order = plant.names["y"], np.argsort(plant.order)
    x = checks.filled("x", given["x"], len(real.states))
    B_w = design.uncertainty[0] if loop.E.size else np.eye(len(x))
    if given["w"] is not None and len(B_w) != len(x):
        raise InputError("w acts on the model's states, which this plant does not have")
    sizes = {part: len(names[part]) for part in ("reference", "disturbance")}
    series = {part: _series(part, given[part], size, steps) for part, size in sizes.items()}
    w = _series("w", 0 if given["w"] is None else given["w"], B_w.shape[1], steps)
    v = _series("v", 0 if given["v"] is None else given["v"], len(outputs), steps)
    _check_observer(design, real, observer, given)
    theta = _start(design, real, x, {part: values[0] for part, values in series.items()}, given)
    estimated, rows, oldest = places["x"] + places["offset"], [], dict[int, int]()
    for (k, _), place in zip(plant.past, places["past_input"], strict=True):
        oldest.setdefault(k, place)

    def acting(theta: Array, inputs: Array) -> Array:
        """Return the system's inputs after their dead times, where the oldest past value acts."""
        return np.array([theta[oldest[k]] if k in oldest else inputs[k] for k in order])

    for step in range(steps):
        for part, values in series.items():
            ahead = np.minimum(step + np.arange(design.preview.get(part, 1)), len(values) - 1)
            theta[places[part]] = values[ahead].ravel()
        try:
            u = move(theta)
        except ValueError as error:
            raise type(error)(f"the law has no answer in step {step}: {error}") from None
        inputs = np.append(u, series["disturbance"][step])
        now, after = acting(theta, inputs), loop.step(theta, u)
        rows.append([*x, *inputs[order], *real.measure(x, now), *series["reference"][step]])
        x = checks.array(f"the plant's state after step {step}", real.advance(x, now), x.shape)
        if given["w"] is not None:
            x = x + B_w @ w[step]
        if observer is None:
            after[estimated] = x
        else:
            rows[-1] += list(theta[estimated])
            y = real.measure(x, acting(after, inputs)) + v[step]
            seen = y[[outputs.index(name) for name in observer.outputs]]
            estimate = observer.update(theta[: len(observer.states)], inputs[order], seen)
            after[estimated] = estimate[estimated]
        theta = after
    return _table(rows, design, real, observer)


def _series(name: str, given: Any, width: int, steps: int) -> Array:
    """Return a signal with a row for each of at least that many steps."""
    if (given is None) == bool(width):
        raise InputError(f"this controller {'needs' if width else 'has no use for'} {name}")
    values = by_step(name, given, width) if width else np.zeros((1, 0))
    if 1 < len(values) < steps:
        raise InputError(f"{name} must have one row, or at least {steps}, not {len(values)}")
    return np.repeat(values, steps, axis=0) if len(values) == 1 else values


def _check_observer(design: Design, real: Process, observer: Any, given: Mapping[str, Any]) -> None:
    names = design.plant.names
    if observer is None:
        if real.states != names["x"]:
            raise InputError(f"a plant with other states than the model {_NEEDS_OBSERVER}")
        if names["offset"]:
            raise InputError(f"offset_free {_NEEDS_OBSERVER}")
        if given["estimate"] is not None or given["v"] is not None:
            raise InputError("estimate and v need an observer, since the law gets the true state")
    elif (
        not isinstance(observer, Observer)
        or observer.states != names["x"] + names["past_input"] + names["offset"]
        or not set(observer.outputs) <= set(names["y"])
    ):
        raise InputError(f"observer must come from this controller, not be {observer!r}")


def _start(
    design: Design, real: Process, x: Array, first: dict[str, Array], given: Mapping[str, Any]
) -> Array:
    """Return the first θ, where `first` has the reference and the disturbance of step 0."""
    names, point = design.plant.names, design.plant.operating_point
    estimate, past = given["estimate"], given["past_inputs"]
    if estimate is None:
        state = x if real.states == names["x"] else point["x"][: len(names["x"])]
        estimate = np.pad(state, (0, len(names["offset"])))
    if past is None and design.has_memory:
        rest = np.clip(point["u"], *(side[0] for side in design.bounds["u"]))
        rest[[switch.entry for switch in design.switches]] = [s.off for s in design.switches]
        past = np.append(rest, first["disturbance"])[past_columns(design.plant)]
    return assemble(design, estimate, {part: row for part, row in first.items() if row.size}, past)


def _table(rows: Any, design: Design, real: Process, observer: Observer | None) -> "pd.DataFrame":
    import pandas as pd

    names = design.plant.names
    columns = [*real.states, *design.plant.inputs]
    columns += [f"{name}_output" if name in columns else name for name in names["y"]]
    columns += design.signals["reference"]
    if observer is not None:
        columns += [*(f"{name}_estimate" for name in names["x"]), *names["offset"]]
    return pd.DataFrame(rows, columns=columns).rename_axis("step")
