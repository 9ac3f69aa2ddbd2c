"""Runs PPOPT for the mpqp benchmarks: one process a run, a CPU limit, results kept on disk."""

import contextlib
import functools
import io
import json
import multiprocessing
import os
import signal
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

import mpqp
from mpqp.base.files import atomic

LIMIT = 30.0
# PPOPT is not started where it would miss the limit even at this pace, in seconds for a region.
# pop.py prints the best pace that it saw, to show that the rule holds.
BEST_PACE = 0.006
ALGORITHMS = ("combinatorial_graph", "geometric", "graph", "graph_exp", "combinatorial")


class Peer:
    """PPOPT's runs, by problem name and setting. A run is None if it failed or ran out of time."""

    def __init__(self, cache):
        self.cache = None if cache is None else Path(cache)
        self.runs = json.loads(self.cache.read_text()) if cache and self.cache.exists() else {}

    def run(self, name, problem, algorithm, lp="glpk", qp="daqp", limit=LIMIT):
        """Return {"seconds", "centers"}: the CPU time, and a point inside each region."""
        key = f"{name} {algorithm} {lp} {qp}"
        if key not in self.runs:
            _warm_up()
            context = multiprocessing.get_context("fork")
            receiver, sender = context.Pipe(duplex=False)
            arguments = sender, problem, algorithm, lp, qp, limit
            child = context.Process(target=_child, args=arguments)
            child.start()
            sender.close()
            try:
                self.runs[key] = receiver.recv()
            except EOFError:
                self.runs[key] = None
            child.join()
            if self.cache is not None:
                with atomic(self.cache) as scratch:
                    scratch.write_text(json.dumps(self.runs))
        return self.runs[key]

    def best(self, name, problem, regions, algorithms=ALGORITHMS):
        """Return (algorithm, run): the fastest that finds 90% of `regions`, else the fullest.

        Once one has found that many, the others get no more time than it took.
        """
        runs, limit = {}, LIMIT
        for algorithm in algorithms:
            if run := self.run(name, problem, algorithm, limit=limit):
                runs[algorithm] = run
                if len(run["centers"]) >= 0.9 * regions:
                    limit = min(limit, run["seconds"])

        def rank(item):
            return -min(len(item[1]["centers"]), 0.9 * regions), item[1]["seconds"]

        return min(runs.items(), key=rank, default=(None, None))


def cpu_seconds(arguments):
    """Return our solution on one thread and its median CPU time, with the Problem's set-up."""
    times = []
    while len(times) < 9 and sum(times) < 0.5:
        start = time.process_time()
        solution = mpqp.solve(mpqp.Problem(**arguments), workers=1)
        times.append(time.process_time() - start)
    return solution, float(np.median(times))


def _solve(problem, algorithm, lp, qp):
    from ppopt.mp_solvers.solve_mpqp import mpqp_algorithm, solve_mpqp
    from ppopt.mpqp_program import MPQP_Program
    from ppopt.solver import Solver

    identity = np.eye(problem.n_parameters)
    limits = np.concatenate([problem.theta_max, -problem.theta_min])
    arrays = (
        problem.A, problem.b[:, None], problem.f[:, None], problem.F, problem.H,
        np.vstack([identity, -identity]), limits[:, None], problem.B,
    )  # fmt: skip
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        program = MPQP_Program(*map(np.array, arrays), solver=Solver({"lp": lp, "qp": qp}))
        return solve_mpqp(program, mpqp_algorithm[algorithm]).critical_regions


@functools.cache
def _warm_up(algorithms=ALGORITHMS):
    """Keep PPOPT's imports and just-in-time compilation out of its times."""
    box = np.vstack([np.eye(2), -np.eye(2)])
    toy = mpqp.Problem(H=np.eye(2), F=np.eye(2), A=box, b=np.ones(4), theta_min=-2, theta_max=2)
    for algorithm in algorithms:
        _solve(toy, algorithm, "glpk", "daqp")


def _child(sender, problem, algorithm, lp, qp, limit):
    os.nice(3)
    # A forked process pays for page faults at first, which are not PPOPT's work either.
    _warm_up.__wrapped__([algorithm])
    signal.setitimer(signal.ITIMER_PROF, limit)
    # While that timer runs, the process's clock moves only in ticks of milliseconds.
    start = time.thread_time()
    try:
        regions = _solve(problem, algorithm, lp, qp)
    except Exception:
        return
    seconds = time.thread_time() - start
    signal.setitimer(signal.ITIMER_PROF, 0)
    sender.send({"seconds": seconds, "centers": [_center(r.E, r.f.ravel()) for r in regions]})


def _center(A, b):
    lengths = np.linalg.norm(A, axis=1)
    A, b = A[lengths > 0] / lengths[lengths > 0, None], b[lengths > 0] / lengths[lengths > 0]
    cost = np.append(np.zeros(A.shape[1]), -1)
    ball = linprog(cost, np.column_stack([A, np.ones(len(b))]), b, bounds=(None, None))
    return ball.x[:-1].tolist() if ball.status == 0 else [1e30] * A.shape[1]
