"""Times Controller.step in closed loop against warm-started DAQP and OSQP, on one thread."""

import argparse
import time
from pathlib import Path

import numpy as np
from districts import closed_loop, hit_rates, random_rc
from peers import ACCURACY, VARIANTS
from threadpoolctl import threadpool_limits

from explicit_aladin import Controller
from explicit_aladin.precomputation.driver import precompute
from explicit_aladin.scenario.loading import load_scenario

from central_qp import CentralQP  # isort: skip

TUNING_STEPS = 48


def run_peer(make, qp, vectors, answers):
    """Return a peer's times, and its largest distance from the answers. Set-up is left out."""
    peer = make(qp)
    peer.solve(*vectors[0])
    results = [peer.solve(*step) for step in vectors]
    error = max(np.abs(u - answer).max() for (u, _), answer in zip(results, answers, strict=True))
    return np.array([seconds for _, seconds in results]), error


def tuned(variants, qp, vectors, answers):
    """Return the fastest variant that is accurate on the first day, or else the most accurate."""
    trials = {
        name: run_peer(make, qp, vectors[:TUNING_STEPS], answers[:TUNING_STEPS])
        for name, make in variants.items()
    }
    return min(trials, key=lambda name: (max(trials[name][1], ACCURACY), trials[name][0].mean()))


def line(name, seconds, note):
    mean, tail = 1e3 * seconds.mean(), 1e3 * np.percentile(seconds, 99)
    print(f"  {name:28} mean {mean:7.3f} ms   99th percentile {tail:8.3f} ms   {note}", flush=True)


def compare(scenario, tables, peers, repeats):
    print(f"{scenario.name}, {len(scenario.steps)} steps")
    if not tables.exists():
        start = time.perf_counter()
        precompute(scenario, tables)
        spent = time.perf_counter() - start
        print(f"  precompute: {spent:.0f} s, {tables.stat().st_size / 1e6:.0f} MB")
    paths = {"without tables": None, "with tables": tables}
    runs = {
        name: list(closed_loop(scenario, Controller(scenario.district, path)))
        for name, path in paths.items()
    }
    qp = CentralQP(scenario.district)
    vectors = [qp.vectors(states, **forecast) for states, forecast, _, _ in runs["with tables"]]
    answers = {
        name: [np.concatenate(plan.inputs, axis=None) for _, _, plan, _ in run]
        for name, run in runs.items()
    }
    ours = answers["with tables"]
    variants = {peer: tuned(VARIANTS[peer], qp, vectors, ours) for peer in peers}
    best, errors = dict.fromkeys([*peers, *paths], np.inf), {}
    for _ in range(repeats):
        for peer, variant in variants.items():
            seconds, errors[peer] = run_peer(VARIANTS[peer][variant], qp, vectors, ours)
            best[peer] = np.minimum(best[peer], seconds)
        for name, path in paths.items():
            loop = closed_loop(scenario, Controller(scenario.district, path))
            best[name] = np.minimum(best[name], [step[3] for step in loop])
    for peer, variant in variants.items():
        line(f"{peer} ({variant})", best[peer], f"within {errors[peer]:.0e} kW of ours")
    fastest = min(best[peer].mean() for peer in peers)
    for name in paths:
        line(name, best[name], f"{fastest / best[name].mean():.1f}× the fastest peer")
    print(
        f"  with and without tables agree to {np.abs(np.subtract(*answers.values())).max():.0e} kW"
    )
    plans = [plan for _, _, plan, _ in runs["with tables"]]
    binding = [plan for plan in plans if plan.binding]
    rounds = [plan.rounds for plan in binding]
    print(
        f"  {len(binding)} binding steps: median {np.median(rounds):g} rounds, mean "
        f"{np.mean(rounds):.2f}, worst {max(rounds)}; {sum(not p.converged for p in plans)} steps "
        f"unconverged, {sum(not p.feasible for p in plans)} infeasible"
    )
    print(f"  hits: {hit_rates(plans)}\n  hits in binding steps: {hit_rates(binding)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=10)
    parser.add_argument("--seeds", type=int, nargs="*", default=[100, 101], help="of RC districts")
    parser.add_argument("--peers", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"), help="keeps the tables")
    parser.add_argument("--repeats", type=int, default=3, help="a step counts with its best time")
    args = parser.parse_args()
    options = args.peers, args.repeats
    with threadpool_limits(1):
        compare(load_scenario("district12", args.days), args.out / "district12.h5", *options)
        for seed in args.seeds:
            scenario = random_rc(seed, args.out / f"rc{seed}", args.days)
            compare(scenario, args.out / f"rc{seed}.h5", *options)


if __name__ == "__main__":
    main()
