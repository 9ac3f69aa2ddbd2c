"""Times the hard cases beside another version of the package and the fastest central solver.

Both versions run each case in turn, without tables and on one thread, and each step counts with its
best time. The central solvers get a stretch of consecutive steps around the hardest one.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from hard_cases import CASES, timed
from peers import ACCURACY, VARIANTS
from threadpoolctl import threadpool_limits

from explicit_aladin import Controller

from central_qp import CentralQP  # isort: skip

STRETCH = 6
# The general solvers get dense matrices, and scale.py shows them far behind on larger districts.
MOST_DENSE = 12
# Beyond this many buildings times limits, the method "central" takes minutes for each step.
MOST_CENTRAL = 4_000


def built(name, seeds):
    """Return a case for each seed, or just one if it is large or bundled."""
    first = CASES[name](seeds[0])
    alone = "district12" in name or len(first.district.buildings) > 60
    return [first, *(() if alone else map(CASES[name], seeds[1:]))]


def run_here(name, seeds):
    runs = [timed(case, Controller(case.district)) for case in built(name, seeds)]
    seconds, rounds, unconverged = zip(*runs, strict=True)
    print(json.dumps([*(np.concatenate(x).tolist() for x in (seconds, rounds)), sum(unconverged)]))


def run_apart(name, seeds, checkout):
    command = [sys.executable, __file__, checkout, "--here", "--cases", name, "--seeds", *seeds]
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    return json.loads(subprocess.check_output(map(str, command), env=environment))


def stretch(case):
    """Return the data, our plans and our seconds for some steps around the one with most rounds."""
    steps = []
    seconds, rounds, _ = timed(case, Controller(case.district), lambda *step: steps.append(step))
    first = max(min(rounds.argmax() - STRETCH // 2, len(steps) - STRETCH - 1), 0)
    return steps[first : first + STRETCH + 1], seconds[first + 1 : first + STRETCH + 1].sum()


def fastest_central(case):
    """Return the solver's name, and its time over ours. Its first step is not counted."""
    steps, ours = stretch(case)
    central = Controller(case.district, method="central")
    start = time.thread_time()
    for data, _ in steps[1:]:
        central.step(*data)
    best = "central", time.thread_time() - start
    if len(case.district.buildings) > MOST_DENSE or not all(plan.feasible for _, plan in steps):
        return best[0], best[1] / ours
    qp = CentralQP(case.district)
    problems = [(qp.vectors(*data), np.concatenate(plan.inputs, axis=None)) for data, plan in steps]
    for name, variants in VARIANTS.items():
        for make in variants.values():
            peer, total = make(qp), 0
            for k, (vectors, answer) in enumerate(problems):
                u, seconds = peer.solve(*vectors)
                total += seconds if k else 0
                if total > best[1] or not np.abs(u - answer).max() <= ACCURACY:
                    break
            else:
                best = name, total
    return best[0], best[1] / ours


def compare(name, args):
    checkouts = args.release, Path(__file__).parents[2]
    runs = [[run_apart(name, args.seeds, c) for c in checkouts] for _ in range(args.repeats)]
    old, new = (1e3 * np.min([run[i][0] for run in runs], axis=0).mean() for i in (0, 1))
    rounds = " and ".join(f"{max(r)} ({bad} unconverged)" for _, r, bad in runs[0])
    central = ""
    if args.central and (case := CASES[name](args.seeds[0])).district.G.size <= MOST_CENTRAL:
        central = "; {} takes {:.0f}× ours".format(*fastest_central(case))
    print(
        f"{name}: {old:.2f} and {new:.2f} ms, {old / new:.1f}×; worst rounds {rounds}{central}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("release", type=Path, help="a checkout, built by `python setup.py build_ext --inplace`")
    add("--cases", nargs="+", choices=CASES, default=list(CASES))
    add("--seeds", type=int, nargs="+", default=[100, 101, 102])
    add("--repeats", type=int, default=2)
    add("--central", action=argparse.BooleanOptionalAction, default=True)
    add("--here", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    with threadpool_limits(1):
        for name in args.cases:
            if args.here:
                run_here(name, args.seeds)
            else:
                compare(name, args)


if __name__ == "__main__":
    main()
