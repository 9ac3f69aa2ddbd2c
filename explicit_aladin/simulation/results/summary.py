"""The figures of summary.json. docs/results.md defines each key."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.simulation.results.ac_check import ac_check
from explicit_aladin.simulation.results.assessment import Assessment
from explicit_aladin.simulation.results.run import Run
from explicit_aladin.simulation.results.storage import COORDINATED, SUFFIXES

FORMAT = "explicit-aladin summary"
VERSION = 1


def summarise(run: Run, assessment: Assessment, scenario: Scenario) -> dict[str, Any]:
    def read(name: str) -> Any:
        return run.read(f"{COORDINATED}/{name}")

    binding, rounds, seconds = read("binding") > 0, read("rounds"), read("seconds")
    solves, hits = read("local_solves"), read("table_hits")
    kinds = [run.model(number).kind for number in range(len(run.buildings))]
    summary = {
        "format": FORMAT,
        "format_version": VERSION,
        "scenario": run.scenario,
        "method": run.method,
        "plant": run.plant,
        "start": run.times[0].isoformat(),
        "step_minutes": run.step_minutes,
        "horizon": run.horizon,
        "buildings": len(run.buildings),
        "buildings_detailed": len(run.detailed),
        "steps": run.steps,
        "intervals": run.steps * run.parts,
        "steps_binding": int(binding.sum()),
        "steps_unconverged": int((read("converged") == 0).sum()),
        "steps_infeasible": int((read("feasible") == 0).sum()),
        "steps_recovering": int(read("recovering").sum()),
        "rounds_mean": float(rounds.mean()),
        "rounds_mean_binding": _of_any(np.mean, rounds[binding]),
        "rounds_max": int(rounds.max()),
        "bytes_sent": int(read("bytes_sent").sum()),
        "step_seconds": {
            "mean": float(seconds.mean()),
            "median": float(np.median(seconds)),
            "p99": float(np.percentile(seconds, 99)),
            "max": float(seconds.max()),
        },
        **_hits(solves, hits, binding),
        "law_lookups": int(read("law_lookups").sum()),
        "types": {
            name: {"buildings": kinds.count(name), **_hits(solves[:, t], hits[:, t], binding)}
            for t, name in enumerate(run.types)
        },
        **_tracking(run),
        "flexibility_kwh": float(assessment.flexibility.sum()),
    }
    limits = [{name: _finite(value) for name, value in lim._asdict().items()} for lim in run.limits]
    for case, suffix in SUFFIXES.items():
        summary |= {key + suffix: value for key, value in _outcome(run, assessment, case).items()}
        values, outside = run.in_intervals(case), assessment.cases[case].outside
        for row, limit in enumerate(limits):
            limit[f"min{suffix}"] = float(values[..., row].min())
            limit[f"max{suffix}"] = float(values[..., row].max())
            limit[f"steps_outside{suffix}"] = int(np.count_nonzero(outside[:, row]))
    # A report is passed on, and should not tell where its scenario was kept.
    folder = f"{scenario.path.parent}{os.sep}"
    notes = [note.removeprefix(folder) for note in dict.fromkeys(scenario.notes)]
    return summary | {"limits": limits, "ac_check": ac_check(run, scenario), "notes": notes}


def _hits(solves: Any, hits: Any, binding: Any) -> dict[str, int]:
    return {
        "local_solves": int(solves.sum()),
        "table_hits": int(hits.sum()),
        "local_solves_binding": int(solves[binding].sum()),
        "table_hits_binding": int(hits[binding].sum()),
    }


def _tracking(run: Run) -> dict[str, float | None]:
    """Return the RMSE of the buildings' summed power in a step, and of the zones a step ahead."""
    power, squares, count = np.zeros(run.steps), 0.0, 0
    rows = [row for number in run.detailed for row in run.model(number).signals if row.is_output]
    is_temperature = np.array([row.is_temperature for row in rows])
    for span in run.spans(len(run.buildings) + len(rows)):
        real, planned = (run.read(f"{COORDINATED}/{n}", span) for n in ("power", "planned_power"))
        power[span] = np.sum(real - planned, axis=1)
        later = run.read(f"{COORDINATED}/outputs", slice(span.start + 1, span.stop + 1))
        error = later - run.read(f"{COORDINATED}/planned_outputs", span)[: len(later)]
        error = error[:, is_temperature]
        squares, count = squares + float(np.nansum(error**2)), count + int(np.isfinite(error).sum())
    return {
        "power_error_kw": float(np.sqrt(np.mean(power**2))),
        "temperature_error_k": float(np.sqrt(squares / count)) if count else None,
    }


def _outcome(run: Run, assessment: Assessment, case: str) -> dict[str, Any]:
    totals, hours = assessment.cases[case], run.step_minutes / 60
    power, voltage = run.read(f"{case}/total_power"), run.in_intervals(case)[..., _voltages(run)]
    opposed = run.read(f"{case}/opposed_power")
    energy_cost = hours * float(run.read("price") @ power) + float(totals.bills.beyond_price.sum())
    bill = energy_cost + float(totals.bills.demand.sum())
    return {
        "voltage_max": _of_any(np.max, voltage),
        "voltage_min": _of_any(np.min, voltage),
        "steps_outside_limits": int(totals.outside.any(axis=1).sum()),
        "intervals_outside_limits": totals.intervals_outside,
        "cost": bill + hours * float(run.read(f"{case}/comfort_cost").sum()),
        "energy_cost": energy_cost,
        "bill": bill,
        **{f"{name}_kwh": float(own.sum()) for name, own in totals.shortfalls.items()},
        "energy_kwh": hours * float(power.sum()),
        "peak_kw": float((run.read(f"{case}/interval_power") if run.parts > 1 else power).max()),
        "discomfort_kh": float(totals.discomfort.sum()),
        "buildings_outside_comfort": int(np.count_nonzero(totals.missed)),
        "steps_heating_and_cooling": int(np.count_nonzero(opposed)),
        "heating_and_cooling_kwh": hours * float(opposed.sum()),
        "violations": assessment.violations(run, case),
    }


def _voltages(run: Run) -> list[int]:
    return [row for row, limit in enumerate(run.limits) if limit.unit == "p.u."]


def _of_any(reduce: Callable[[Any], Any], values: Any) -> float | None:
    return float(reduce(values)) if values.size else None


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    return None if isinstance(value, float) and np.isinf(value) else value
