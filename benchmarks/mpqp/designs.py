"""Solves random physical MPC designs, and judges Python and both precisions of C by DAQP.

python benchmarks/mpqp/designs.py [--designs 2000] [--first 0]

The designs and the judge are those of tests/support. It needs gcc.
"""

import argparse
import multiprocessing
import sys
import tempfile
import warnings
from collections import Counter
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


def judge(seed):
    """Return the number of regions, each target's outcome, and the exports' shares of a scan."""
    random = np.random.default_rng(seed)
    try:
        statement = Statement.draw(Design.draw(random), random)
    except mpqp.InputError:
        return seed, 0, dict.fromkeys(TARGETS, "doubt"), []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        law = mpqp.solve(statement.problem, workers=1)
        if not law.complete or not len(law):
            return seed, 0, dict.fromkeys(TARGETS, "wrong" if law.complete else "doubt"), []
        outcomes, shares = {}, []
        scan = len(law.partition.halfspaces) * (2 * law.problem.n_parameters + 3)
        for target, accuracy in TARGETS.items():
            try:
                evaluate, operations = evaluator(law, target)
            except mpqp.InputError:
                outcomes[target] = "doubt"
                continue
            shares += [operations / scan] * (operations > 0 and len(law) >= 1000)
            thetas = probes(statement, law, evaluate, random, PROBES)
            thetas = thetas.astype(TYPES.get(target, float)).astype(float)
            found = faults(statement, thetas, evaluate(thetas), accuracy)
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
    options = parser.parse_args()
    totals, sizes, all_shares = {target: Counter() for target in TARGETS}, [], []
    seeds = range(options.first, options.first + options.designs)
    with multiprocessing.Pool() as pool:
        for seed, regions, outcomes, shares in pool.imap_unordered(judge, seeds):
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
    print(
        f"{len(all_shares)} exports of 1,000 regions or more: the bound on operations is at most "
        f"{max(all_shares, default=0):.3f} of a scan"
    )


if __name__ == "__main__":
    main()
