"""Checks a run against the AC power flow: every bus and branch, in each step of each case."""

from typing import Any

import numpy as np

from explicit_aladin.grid.flows import Flows
from explicit_aladin.grid.ratings import Ratings
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.simulation.results.run import Run
from explicit_aladin.simulation.results.storage import COORDINATED, SUFFIXES
from explicit_aladin.tolerances import POWER_FLOW_LOADING, POWER_FLOW_VOLTAGE
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

# How many of the steps without a solution are listed.
_LISTED = 10


def ac_check(run: Run, scenario: Scenario) -> dict[str, Any] | None:
    """Return the `ac_check` of summary.json."""
    if (grid := scenario.grid) is None:
        return None
    rows = [row for row, limit in enumerate(scenario.limits) if limit.quantity == "voltage"]
    found: dict[str, Any] = {}
    # The run is worth having even if pandapower is absent or cannot solve the network.
    try:
        flows = grid.flows(scenario.limits, whole=True)
        ratings = Ratings.of(flows, grid.voltage, grid.loading)
        for case, suffix in SUFFIXES.items():
            figures, voltages = _case(run, case, scenario.steps.start, flows, ratings, len(rows))
            if case == COORDINATED:
                found |= _of_limits(run, rows, voltages)
                if grid.limits or not rows:
                    found |= {key: figures[f"bus_{key}"] for key in ("voltage_max", "voltage_min")}
            found |= {key + suffix: value for key, value in figures.items()}
    except InputError as error:
        return {"skipped": str(error)}
    return found


def _case(
    run: Run, case: str, first: int, flows: Flows, ratings: Ratings, monitored: int
) -> tuple[dict[str, Any], Array]:
    """Return a case's figures, and the first `monitored` voltages in each step."""
    assert flows.branches
    buses, rated = len(ratings.buses), flows.branches.ratings
    lower, upper = ratings.bounds + np.outer(
        [-1, 1], np.append(np.full(buses, POWER_FLOW_VOLTAGE), POWER_FLOW_LOADING * rated)
    )
    least, most = np.full((2, len(ratings.names)), np.nan)
    voltages, outside, unsolved = np.empty((run.steps, monitored)), 0, []
    for span in run.spans(len(run.buildings) + 4 * len(ratings.names)):
        steps, power = np.arange(span.start, span.stop), run.read(f"{case}/power", span)
        solved = flows.solve(first + steps, flows.at_connections(power), strict=False)
        values = np.hstack([solved.voltages, np.abs(solved.currents).max(axis=2)])
        least, most = np.fmin(least, np.fmin.reduce(values)), np.fmax(most, np.fmax.reduce(values))
        voltages[span] = values[:, :monitored]
        outside += int((~((lower <= values) & (values <= upper))).any(axis=1).sum())
        unsolved += steps[np.isnan(values[:, 0])].tolist()
    figures: dict[str, Any] = {"steps_outside": outside, "steps_unsolved": len(unsolved)}
    figures["unsolved"] = [run.times[step].isoformat() for step in unsolved[:_LISTED]]
    for key, values, names, sign in (
        ("bus_voltage_min", least[:buses], ratings.names, -1),
        ("bus_voltage_max", most[:buses], ratings.names, 1),
        ("loading_max", 100 * most[buses:] / rated, ratings.names[buses:], 1),
    ):
        worst = int((sign * values).argmax()) if np.isfinite(values).any() else None
        figures[key] = None if worst is None else float(values[worst])
        figures[f"{key}_at"] = None if worst is None else names[worst]
    return figures, voltages


def _of_limits(run: Run, rows: list[int], exact: Array) -> dict[str, float | None]:
    """Compare the coordinated voltages of the limits in these `rows` with the linear model's."""
    reached = run.in_intervals(COORDINATED)[..., rows]
    if run.plant == "linear":
        solved = ~np.isnan(exact).any(axis=1)
        linear, exact = reached[solved, 0], exact[solved]
        reached = exact
    else:
        # Any other plant has had its voltages from the power flow all along.
        load = run.read(f"{COORDINATED}/power") @ run.read("buildings/G")
        exact, linear = reached.mean(axis=1), (run.read("base") + load)[:, rows]
    keys = "error_max", "error_rms", "voltage_max", "voltage_min", "excess_max"
    if not reached.size:
        return dict.fromkeys(keys) | {"excess_max": 0.0}
    lower, upper = (run.read(f"limits/{side}", rows) for side in ("lower", "upper"))
    error, excess = np.abs(exact - linear), np.abs(reached - np.clip(reached, lower, upper))
    values = error.max(), np.mean(error**2) ** 0.5, reached.max(), reached.min(), excess.max()
    return dict(zip(keys, map(float, values), strict=True))
