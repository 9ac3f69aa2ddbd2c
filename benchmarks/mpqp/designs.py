"""Solves random physical MPC designs, and judges Python and both precisions of C by DAQP.

python benchmarks/mpqp/designs.py [--designs 2000] [--first 0] [--python] [--processes 1]

The designs and the judge are those of tests/support. It needs gcc, unless --python is given.
"""

import argparse
import multiprocessing
import sys
import tempfile
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import mpqp

sys.path.insert(0, str(Path(__file__).parents[2] / "tests/support"))

from compiled_laws import TYPES, compiled
from design_checks import DOUBLE, SINGLE, faults, probes
from physical_designs import Design, Statement

# Of each of the five kinds of probe.
PROBES = 25
TARGETS = {"Python": DOUBLE, "double": DOUBLE, "single": SINGLE}


def judge(seed, targets, reach):
    """Return the number of regions, each target's outcome, and the exports' shares of a scan."""
    random = np.random.default_rng(seed)
    try:
        statement = Statement.draw(Design.draw(random), random, reach=reach)
    except mpqp.InputError:
        return seed, 0, dict.fromkeys(targets, "doubt"), []
    with warnings.catch_warnings(action="ignore"):
        law = mpqp.solve(statement.problem, workers=1)
        if not law.complete or not len(law):
            return seed, 0, dict.fromkeys(targets, "wrong" if law.complete else "doubt"), []
        outcomes, shares = {}, []
        scan = len(law.partition.halfspaces) * (2 * law.problem.n_parameters + 3)
        for target in targets:
            try:
                evaluate, operations = evaluator(law, target)
            except mpqp.InputError:
                outcomes[target] = "doubt"
                continue
            shares += [operations / scan] * (operations > 0 and len(law) >= 1000)
            thetas = probes(statement, law, evaluate, random, PROBES)
            thetas = thetas.astype(TYPES.get(target, float)).astype(float)
            found = faults(statement, thetas, evaluate(thetas), TARGETS[target])
            kinds = sorted({kind for kind, _, _ in found})
            outcomes[target] = f"wrong ({', '.join(kinds)})" if kinds else "right"
    return seed, len(law), outcomes, shares


def evaluator(law, target):
    if target == "Python":
        return law.evaluate, 0
    with tempfile.TemporaryDirectory() as folder:
        export = mpqp.export_c(law, f"{folder}/law.c", precision=target)
        function = compiled(export, TYPES[target], law.problem.n_variables, "-O1")
    return lambda thetas: function(thetas)[1].astype(float), export.operations


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--reach", type=float, help="the ranges over the bounds; drawn by default")
    parser.add_argument("--python", action="store_true", help="judge no exported code")
    parser.add_argument("--processes", type=int, help="one for each core by default")
    options = parser.parse_args()
    targets = ["Python"] if options.python else list(TARGETS)
    totals, sizes, all_shares = {target: Counter() for target in targets}, [], []
    seeds = range(options.first, options.first + options.designs)
    task = partial(judge, targets=targets, reach=options.reach)
    with multiprocessing.Pool(options.processes, threadpool_limits, [1]) as pool:
        for seed, regions, outcomes, shares in pool.imap_unordered(task, seeds):
            sizes.append(regions)
            all_shares += shares
            for target, outcome in outcomes.items():
                totals[target][outcome.split()[0]] += 1
            if set(outcomes.values()) != {"right"} or max(shares, default=0) > 0.1:
                print(
                    f"seed {seed}, {regions} regions: {outcomes} {np.round(shares, 2)}", flush=True
                )
    print(f"{len(sizes)} designs, median {np.median(sizes):.0f} regions, at most {max(sizes)}")
    for target, counts in totals.items():
        print(f"{target:7}", *(f"{counts[kind]} {kind}" for kind in ("right", "doubt", "wrong")))
    if all_shares:
        print(
            f"{len(all_shares)} exports of 1,000 regions or more: the bound on operations is at "
            f"most {max(all_shares):.3f} of a scan"
        )


if __name__ == "__main__":
    main()
