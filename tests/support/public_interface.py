"""Describes what programs can rely on: names, arguments, members, flags and keys.

To record a release, run this in its checkout and keep the output in tests/released:

    python tests/support/public_interface.py > COMMIT.json

Members are recorded only if the manual or the examples mention them.
"""

import contextlib
import importlib
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import cvxpy as cp
import numpy as np
from building_logs import building_log

import explicit_aladin
import mpqp
from explicit_aladin.cli import main as explicit_aladin_main
from explicit_aladin.grid import Feeder
from explicit_aladin.scenario.schema import ScenarioKeys
from mpqp.cli import main as mpqp_main

PACKAGES = [
    "mpqp", "mpqp.export", "mpqp.mpc", "mpqp.plots",
    "explicit_aladin", "explicit_aladin.cluster", "explicit_aladin.grid",
    "explicit_aladin.identification",
]  # fmt: skip
# What only the library makes has no public constructor.
MADE = "Certificate", "CvxpyModel", "Export", "Plan", "Region", "Run", "SampledSolution", "Solution"
COMMANDS = {"mpqp": mpqp_main, "explicit-aladin": explicit_aladin_main}


def arguments(function):
    """Return for each argument its place if it can be given by position, and its default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # a class that inherits a built-in constructor
        return {}
    return {
        f"**{p.name}" if p.kind == p.VAR_KEYWORD else p.name: [
            place if p.kind <= p.POSITIONAL_OR_KEYWORD else None,
            "required" if p.default is p.empty and p.kind != p.VAR_KEYWORD else repr(p.default),
        ]
        for place, p in enumerate(parameters)
    }


def instances(folder):
    """Yield one of each object that the public functions return, as some members are set late."""
    mpc = mpqp.LinearMPC(([[0.5]], [[1]]), horizon=1, Q=1, R=1, u_min=-1, u_max=1)
    law = mpqp.solve(mpc.problem)
    yield from (mpc, mpc.problem, law, law[0], law.tree, law.verify(6), mpc.certify(law))
    yield mpqp.from_cvxpy(cp.Problem(cp.Minimize(cp.square(cp.Variable() - cp.Parameter()))))
    yield from (mpqp.sample(mpc.problem, [[0.0]]), mpqp.export_c(law, folder / "law.c"))
    scenario = explicit_aladin.load_scenario("tiny", days=0.1)
    district, states = scenario.district, scenario.initial_states
    controller, data = explicit_aladin.Controller(district), scenario.forecast(0)
    plan = controller.step(states, **data | {"voltage": np.full(4, 2.0)})
    yield from (scenario, district, district.buildings[0], scenario.groups[0].model, controller)
    yield from (plan, plan.violations[0], plan.active_constraints(0)[0])
    local = explicit_aladin.LocalProblem(district, 0)
    yield from (local, local.at(states[0], data["disturbances"][0], np.ones(4), np.ones(4)))
    yield explicit_aladin.Estimator(district, states)
    yield explicit_aladin.simulate(scenario, folder)
    feeder = Feeder(scenario.path.parents[1] / "district12" / "feeder.json", [17], [13])
    yield from (feeder, feeder.check([0], [[0]], feeder.forecast()))
    building_log(days=12).to_csv(folder / "log.csv")
    yield explicit_aladin.identify(folder / "log.csv", zones="T *", cooling="cool *", horizon=2)


def usage(main, *words):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*words, "--help"])
    return text.getvalue()


def describe(folder):
    """Return a mapping from each thing's label to its arguments, which may be none."""
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            value = getattr(module, name)
            called = callable(value) and name not in MADE
            found[f"{package}.{name}"] = arguments(value) if called else {}
    for instance in instances(folder):
        for name in (name for name in dir(instance) if not name.startswith("_")):
            is_method = inspect.isroutine(getattr(type(instance), name, None))
            member = getattr(instance, name) if is_method else None
            found[f"member {type(instance).__name__}.{name}"] = (
                arguments(member) if inspect.ismethod(member) else {}
            )
    for program, main in COMMANDS.items():
        for command in ["", *re.findall(r"^    (\w+)(?:  |$)", usage(main), re.M)]:
            text = usage(main, *command.split())
            flags = re.findall(r"^  (?:-\w, )?(--[\w-]+)(?: \{(\S+)\})?", text, re.M)
            for flag, choices in flags:
                for choice in choices.split(","):
                    found[" ".join(f"{program} {command} {flag} {choice}".split())] = {}
    schema = ScenarioKeys.model_json_schema()
    for table in (schema, *schema["$defs"].values()):
        found |= {f"scenario {table['title']}.{key}": {} for key in table["properties"]}
    summary = json.loads((folder / "summary.json").read_text())
    return found | {f"summary.json {key}": {} for key in summary}


if __name__ == "__main__":
    pages = [Path("README.md"), *Path("docs").rglob("*.md"), *Path("examples").glob("*.py")]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    mentioned = set(re.findall(r"[.`](\w+)", text))
    with tempfile.TemporaryDirectory() as scratch:
        lines = [
            f"{json.dumps(label)}: {json.dumps(value)}"
            for label, value in describe(Path(scratch)).items()
            if not label.startswith("member ") or label.rpartition(".")[2] in mentioned
        ]
    print("{\n" + ",\n".join(lines) + "\n}")
