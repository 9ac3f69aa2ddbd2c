"""Writes the C of a scenario's building, once it has been checked."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from explicit_aladin.base.names import position
from explicit_aladin.embedded.check import Comparison, compare
from explicit_aladin.embedded.compiled import CompiledAgent, StatusError, on_this_computer
from explicit_aladin.embedded.design import GIVEN, STRUCT, Design, Member
from explicit_aladin.model.thermal import Services
from explicit_aladin.scenario.groups import SimulatedGroup
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.tolerances import SINGLE_ESTIMATE_ERROR, SINGLE_INPUT_ERROR
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.export import c_text

# A pivot's work grows with the cube of the moves. With this many, an answer takes some ten seconds
# on a Cortex-M4, and the struct takes 100 kB.
MOST_MOVES = 100
# The check takes this many steps, spread evenly over the scenario's run.
_CHECKED_STEPS = 48


class AgentExport(NamedTuple):
    source: Path
    header: Path
    design: Design
    comparison: Comparison


def export_agent(scenario: Scenario, building: str, folder: Path) -> AgentExport:
    """Write NAME.c and NAME.h, or refuse a building that C would not plan as Python does."""
    names = [own.name for own in scenario.district.buildings]
    design = design_of(scenario, position(building, names, "building"))
    name = _identifier(names, design.index)
    files = c_text.targets(folder / f"{name}.c")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        trial = write(design, Path(scratch, f"{name}.c"))
        comparison = _checked(
            scenario, design, CompiledAgent(design, name, on_this_computer(trial))
        )
    write(design, files[0])
    return AgentExport(*files, design, comparison)


def design_of(scenario: Scenario, index: int) -> Design:
    """Return the design of a building's agent, or refuse it."""
    group = next(own for own in scenario.groups if index in own.buildings)
    state, noise = scenario.initial_states[index], scenario.estimator or {}
    design = Design(scenario.district, index, group.model, state, scenario.step_minutes, noise)
    if cause := _why_not(scenario, group, design):
        raise _refusal(design, cause)
    return design


def _why_not(scenario: Scenario, group: SimulatedGroup, design: Design) -> str | None:
    kind, services = design.kind, Services.of(design.building)
    if group.devices or len(kind.ends) or kind.mixes_bounds:
        return (
            "the agent in C has no devices, meters or stores. Move them to a building of their "
            "own, or use `explicit-aladin agent`"
        )
    if group.least_steps:
        return "the agent in C has no on/off inputs. Drop on_off, or use `explicit-aladin agent`"
    if "F" in group.scheduled:
        return (
            "the agent in C has a fixed F. Give it a constant COP, or use `explicit-aladin agent`"
        )
    if kind.grows_too_fast:
        return f"{kind.why_no_form}. Shorten the horizon"
    if kind.why_no_form:
        return f"{kind.why_no_form}. Raise R"
    if (moves := len(kind.curvature)) > MOST_MOVES:
        return (
            f"it has {moves} moves, and at most {MOST_MOVES} are solved in good time. Set "
            f"blocking, with at most {MOST_MOVES // design.building.nu} blocks"
        )
    does_both = services.heating.any(axis=1) & services.cooling.any(axis=1)
    if does_both.any() and not scenario.heat_and_cool:
        return (
            "the agent in C does not keep a zone from being heated and cooled at once. Set "
            "heat_and_cool = true, and close one of the two through u_max in the firmware"
        )
    return None


def _refusal(design: Design, cause: str) -> InputError:
    return InputError(f"building '{design.building.name}' cannot be exported: {cause}")


def _checked(scenario: Scenario, design: Design, agent: CompiledAgent) -> Comparison:
    cure = "Raise R, set blocking, or shorten the horizon"
    try:
        found = compare(agent, checked_steps(scenario, design.index))
    except StatusError as error:
        raise _refusal(design, f"in single precision, {error}. {cure}") from None
    if not found.estimate <= SINGLE_ESTIMATE_ERROR:
        cause = f"single precision puts its estimated outputs off by {found.estimate:.2g}"
        raise _refusal(design, f"{cause}. Give its model states of like sizes")
    if not found.share <= SINGLE_INPUT_ERROR:
        cause = f"single precision puts an input off by {found.share:.2%} of its range"
        raise _refusal(design, f"{cause}, and {SINGLE_INPUT_ERROR:.1%} is allowed. {cure}")
    return found


def checked_steps(scenario: Scenario, index: int) -> Iterator[dict[str, Array]]:
    """Yield the tariff and what a building is given, in steps all over the run."""
    for place in np.linspace(0, len(scenario.steps) - 1, _CHECKED_STEPS).astype(int).tolist():
        forecast: dict[str, Any] = dict(scenario.forecast(scenario.steps[place], [index]))
        own = {name: (forecast.get(name) or [None])[0] for name in GIVEN}
        yield {"price": forecast["price"]} | {k: v for k, v in own.items() if v is not None}


def _identifier(names: list[str], index: int) -> str:
    """Return a building's name as the prefix of C symbols, unlike that of any other building."""
    plain = [re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_") for name in names]
    name = plain[index]
    if [own.lower() for own in plain].count(name.lower()) > 1:
        name += f"_number_{index + 1}"
    return name if name[:1].isalpha() else f"building_{name}".rstrip("_")


def write(design: Design, source: Path) -> Path:
    """Write the source and its header unchecked, and return the source's path."""
    name = source.stem
    b = design.building
    labels = [f"{signal.label} [{signal.unit}]" for signal in b.signals]
    signals = {"outputs": labels[: b.ny], "inputs": labels[b.ny :]}
    signals["series"] = list(design.model.disturbances)
    facts = {
        "name": name,
        "building": c_text.harmless(b.name),
        "minutes": f"{design.step_minutes:g}",
        "sizes": design.sizes,
        "operations": design.operations,
        "nbytes": design.struct.itemsize,
        "signals": {title: [*map(_in_ascii, own)] for title, own in signals.items()},
        "parts": {title: [_declared(m, design) for m in own] for title, own in STRUCT.items()},
        "numbers": {
            key: c_text.literal(np.float32(value)) for key, value in design.numbers.items()
        },
        "tables": [c_text.table(key, values, name) for key, values in design.tables.items()],
    }
    c_text.write(__package__, "agent", c_text.targets(source), facts)
    return source


def _in_ascii(label: str) -> str:
    """Spell out what units have and a comment in C cannot."""
    return c_text.harmless(label.translate(str.maketrans({"°": "deg ", "²": "2", "/": " per "})))


def _declared(member: Member, design: Design) -> str:
    shape = "".join(f"[{design.sizes[size]}]" for size in member.shape)
    line = f"{'int' if member.is_int else 'float'} {member.name}{shape};"
    return f"{line:28}/* {member.remark} */" if member.remark else line
