"""What a table hit saves, and what one lookup in a complete table costs beside DAQP."""

import argparse
import sys
import time
from pathlib import Path

import daqp
import numpy as np
import pyximport
from districts import closed_loop
from threadpoolctl import threadpool_limits

from explicit_aladin import Controller
from explicit_aladin.control.serial import SerialFleet
from explicit_aladin.control.tables import tables_for
from explicit_aladin.precomputation.driver import precompute
from explicit_aladin.scenario.loading import load_scenario

# Cython looks for the kernel's .pxd files on the path.
sys.path.append(str(Path(__file__).parents[2]))
pyximport.install(build_dir="out/benchmarks/build")
from kernel_clock import time_solves  # noqa: E402

REPEATS = 20


def local_problems(scenario):
    """Return, for each type, the kernel's vectors and the guess of every local solve of a run."""
    solves = {building_type: ([], []) for building_type in scenario.district.members}
    respond = SerialFleet.respond

    def recording(group, limit_price):
        guesses = [cohort.agents.activity.copy() for cohort in group.cohorts]
        reply = respond(group, limit_price)
        for cohort, own in zip(group.cohorts, guesses, strict=True):
            solves[cohort.building_type][0].append([vectors(cohort, i) for i in range(len(own))])
            solves[cohort.building_type][1].append(own)
        return reply

    SerialFleet.respond = recording
    try:
        list(closed_loop(scenario, Controller(scenario.district)))
    finally:
        SerialFleet.respond = respond
    # One building's solves follow each other, so that a peer can start from the one before.
    return {
        building_type: [np.concatenate(np.swapaxes(arrays, 0, 1)) for arrays in recorded]
        for building_type, recorded in solves.items()
    }


def vectors(cohort, i):
    building_type, agents, building = cohort.building_type, cohort.agents, cohort.buildings[i]
    N, scale = building_type.horizon, building_type.form.scale
    free = building_type.free_response(agents.states[i], agents.disturbances[i])
    start = (free - agents.y_ref[i]).ravel() @ building_type.tracking_gain
    start -= (agents.prices[i] / scale[-N:]) @ building_type.form.K[-N:]
    bounds = []
    for y, u, none in (
        (agents.y_min, building.u_min, -np.inf),
        (agents.y_max, building.u_max, np.inf),
    ):
        bound = np.append(np.hstack([y[i] - free, np.tile(u, (N, 1))]), [none] * N)
        bounds.append(np.where(building_type.form.K.diagonal() > 0, bound * scale, none))
    return start, *bounds, np.full(len(scale), np.inf)


def timed(*variants):
    """Return each variant's least time for each solve, and the first variant's hits.

    The variants take turns over several passes, which leaves out the machine's noise.
    """
    passes = [[time_solves(*variant) for variant in variants] for _ in range(REPEATS)]
    return np.min([[seconds for seconds, _ in turn] for turn in passes], axis=0), passes[0][0][1]


def what_a_hit_saves(scenario, path):
    tables, N = tables_for(scenario.district, path), scenario.district.horizon
    print("µs for a local solve with its slope, on the solves that are hits")
    print(
        f"  {'':16}{'hit':>8}{'from guess':>18}{'from nothing':>18}   a miss, with / without table"
    )
    totals = np.zeros(3)
    for building_type, (qps, guesses) in local_problems(scenario).items():
        seconds, hits = timed(
            (building_type.form, tables[building_type.fingerprint].table.index, N, qps, guesses),
            (building_type.form, None, N, qps, guesses),
            (building_type.form, None, N, qps, 0 * guesses),
        )
        times = 1e6 * seconds
        totals += times[:, hits].sum(axis=1)
        hit, *online = times[:, hits].mean(axis=1)
        cells = "".join(f"{t:10.1f} ({t / hit:4.1f}×)" for t in online)
        misses = " / ".join(f"{t:.1f}" for t in times[:2, ~hits].mean(axis=1))
        print(
            f"  {building_type.name:16}{hit:8.1f}{cells}   "
            f"{misses} ({1 - hits.mean():.0%} of solves)"
        )
    print(f"  all hits: {totals[1] / totals[0]:.1f}× and {totals[2] / totals[0]:.1f}×")


def warm_daqp(building_type, qps):
    """Return the mean seconds of an update and solve: as called, and the solve by DAQP's clock."""
    n, N, scale = len(building_type.H), building_type.horizon, building_type.form.scale
    is_input = np.tile(np.arange(len(building_type.rows) // N) >= building_type.building.ny, N)
    outputs = np.flatnonzero(~is_input & building_type.rows.any(axis=1))
    order = np.concatenate([np.flatnonzero(is_input), outputs])
    free, lower, upper = np.ascontiguousarray(np.moveaxis((qps[:, :3] / scale)[..., order], 1, 0))
    problems = list(zip(-free[:, :n] @ (2 * building_type.H), upper, lower, strict=True))
    model = daqp.Model()
    model.setup(2 * building_type.H, problems[0][0], building_type.rows[outputs], *problems[0][1:])
    times = np.empty((REPEATS, len(problems), 2))
    for repeat in times:
        for k, (f, high, low) in enumerate(problems):
            start = time.perf_counter()
            model.update(f=f, bupper=high, blower=low)
            info = model.solve()[3]
            repeat[k] = time.perf_counter() - start, info["solve_time"]
    return times.min(axis=0).mean(axis=0)


def complete_lookup(scenario, path):
    tables = tables_for(scenario.district, path)
    print("µs for one local solve of tiny")
    for building_type, (qps, guesses) in local_problems(scenario).items():
        table = tables[building_type.fingerprint].table
        seconds, hits = timed((building_type.form, table.index, 0, qps, guesses))
        ours, (called, inner) = 1e6 * seconds.mean(), 1e6 * warm_daqp(building_type, qps)
        print(
            f"  {building_type.name} ({len(table)} regions, {hits.mean():.0%} hits): "
            f"lookup {ours:.2f}; "
            f"DAQP {called:.2f} as called ({called / ours:.1f}×), {inner:.2f} of it in its solve "
            f"loop ({inner / ours:.1f}×)"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=10)
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"), help="keeps the tables")
    args = parser.parse_args()
    for name, days, measure in (
        ("district12", args.days, what_a_hit_saves),
        ("tiny", None, complete_lookup),
    ):
        scenario, path = load_scenario(name, days), args.out / f"{name}.h5"
        if not path.exists():
            precompute(scenario, path)
        with threadpool_limits(1):
            measure(scenario, path)


if __name__ == "__main__":
    main()
