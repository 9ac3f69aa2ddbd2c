"""Times problems with binary variables against PPOPT, and a heat pump with 16 of them.

Run as `python benchmarks/mpqp/binary.py examples`, `random [SEED]` or `heat`. Both solvers get one
thread, and their times include stating the problem. PPOPT gets the fastest of its settings that
gives the right costs.
"""

import contextlib
import io
import signal
import sys
import time
import warnings
from itertools import product

import numpy as np
from peer import cpu_seconds

import mpqp

ALGORITHMS = ("geometric", "combinatorial_graph", "graph", "combinatorial")
# The seconds after which PPOPT counts as having taken just that long.
LIMIT = 60.0
# Continuous variables, binaries and parameters.
SIZES = (3, 3, 2), (4, 6, 2), (4, 9, 2), (4, 6, 3), (4, 4, 5)


def examples():
    """Yield the mixed-integer problems of PPOPT's tests (Kenefake and Pistikopoulos, 2022)."""
    # A flow x ≤ min(θ, y₁, y₂), of which at most one y may be on.
    choice = {
        "f": [-3, 0, 0], "A": [[0, 1, 1], [1, 0, 0], [-1, 0, 0], [1, -1, 0], [1, 0, -1]],
        "b": [1, 0, 0, 0, 0], "B": [0, 1, 0, 0, 0], "theta_max": 2, "binary": [1, 2],
    }  # fmt: skip
    yield "choice LP", choice
    yield "choice QP", choice | {"H": np.eye(3)}
    # Two plants serve two markets, whose demands are θ. The second may buy 500 units elsewhere.
    supply, demand = np.kron(np.eye(2), [1, 1]), np.kron([1, 1], np.eye(2))
    market = {
        "A": np.column_stack([np.vstack([supply, -demand, -np.eye(4)]), -500 * np.eye(8)[3]]),
        "b": [350, 600, *[0] * 6], "B": -np.eye(8, 2, -2),
        "theta_min": 0, "theta_max": 1000, "binary": [4],
    }  # fmt: skip
    yield "market LP", market | {"f": [178, 187, 187, 151, 5e4]}
    yield "market QP", market | {"H": np.diag([153, 162, 162, 126, 1]), "f": [*[25] * 4, 7.6e6]}
    # The follower of Bard's bilevel problem, with a whole number in three bits, and a slack.
    whole, slack = np.array([1, 2, 4, 0]), np.array([0, 0, 0, 1])
    rows = np.outer([1, 20, 2, -1, -10, 0, 0], whole) + np.outer([0, 0, 0, 0, 1, -1, 1], slack)
    for name, cost, limit in (("1", whole + slack, 10), ("2", whole, 10), ("3", whole, 15)):
        yield f"Bard {name}", {
            "f": cost, "A": rows, "b": [4, 30, limit, 15, -15, 0, 0.1],
            "B": [0, 25, -1, -2, 2, 0, 0], "theta_min": 0, "theta_max": 10, "binary": [0, 1, 2],
        }  # fmt: skip


def random_problem(seed, n, binaries, p, quadratic):
    """Return n bounded variables and some binaries, which n dense rows tie to p parameters."""
    random, size = np.random.default_rng(seed), n + binaries
    root, box = random.normal(size=(size, size)), np.eye(n, size)
    return {
        "H": quadratic * (root @ root.T / size + 0.1 * np.eye(size)),
        "f": random.normal(size=size),
        "F": quadratic * random.normal(size=(size, p)),
        "A": np.vstack([random.normal(size=(n, size)), box, -box]),
        "b": np.append(random.uniform(0.5, 2, n), np.ones(2 * n)),
        "B": np.vstack([random.normal(size=(n, p)), np.zeros((2 * n, p))]),
        "theta_min": -1, "theta_max": 1, "binary": range(n, size),
    }  # fmt: skip


def ppopt_solve(problem, algorithm, presolve):
    from ppopt.mp_solvers.solve_mpmiqp import solve_mpmiqp
    from ppopt.mp_solvers.solve_mpqp import mpqp_algorithm
    from ppopt.mpmilp_program import MPMILP_Program
    from ppopt.mpmiqp_program import MPMIQP_Program
    from ppopt.solver import Solver

    identity = np.eye(problem.n_parameters)
    limits = np.concatenate([problem.theta_max, -problem.theta_min])
    finite = np.isfinite(limits)
    arrays = {
        "A": problem.A, "b": problem.b[:, None], "c": problem.f[:, None], "H": problem.F,
        "A_t": np.vstack([identity, -identity])[finite], "b_t": limits[finite, None],
        "F": problem.B,
    } | ({"Q": problem.H} if problem.H.any() else {})  # fmt: skip
    program = (MPMIQP_Program if problem.H.any() else MPMILP_Program)(
        **{name: np.array(values) for name, values in arrays.items()},
        binary_indices=list(problem.binary),
        solver=Solver({"lp": "glpk", "qp": "daqp", "milp": "gurobi", "miqp": "gurobi"}),
        post_process=presolve,
    )
    chosen = mpqp_algorithm[algorithm]
    return solve_mpmiqp(program, cont_algo=chosen, num_cores=1, reduce_overlap=False)


def ppopt_seconds(solution, algorithms):
    """Return the least time, the regions and the algorithm of PPOPT's runs with the right costs."""
    import gurobipy

    def give_up(*_):
        raise TimeoutError

    problem, best = solution.problem, (LIMIT, 0, "none is right in time")
    # Centers would not do: PPOPT leaves out assignments that are feasible only at a point.
    corners = solution.partition.centers
    thetas = np.random.default_rng(0).dirichlet([0.3] * len(corners), 20) @ corners
    thetas = thetas[solution.indices(thetas) >= 0]
    signal.signal(signal.SIGPROF, give_up)
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        gurobipy.setParam("Threads", 1)
        for presolve, algorithm in product((False, True), algorithms):
            times = []
            # It fails on some problems with some settings.
            with contextlib.suppress(Exception):
                signal.setitimer(signal.ITIMER_PROF, 1 + best[0], 0.1)
                while len(times) < 5 and sum(times) < 0.5:
                    # While that timer runs, the process's clock moves only in coarse ticks.
                    start = time.thread_time()
                    theirs = ppopt_solve(problem, algorithm, presolve)
                    times.append(time.thread_time() - start)
                signal.setitimer(signal.ITIMER_PROF, 0)
                costs = [theirs.evaluate_objective(theta[:, None]) for theta in thetas]
                if np.allclose(costs, solution.value(thetas), rtol=1e-4, atol=1e-4):
                    best = min(best, (np.median(times), len(theirs.critical_regions), algorithm))
            signal.setitimer(signal.ITIMER_PROF, 0)
    return best


def against_ppopt(problems, algorithms):
    print(f"{'problem':22}{'regions':>8}{'ms':>9}{'PPOPT':>8}{'ms':>9}{'ratio':>7}")
    for name, arguments in problems:
        solution, ours = cpu_seconds(arguments)
        theirs, regions, algorithm = ppopt_seconds(solution, algorithms)
        print(
            f"{name:22}{len(solution):8}{1e3 * ours:9.2f}{regions:8}{1e3 * theirs:9.0f}"
            f"{theirs / ours:7.0f}  {algorithm}",
            flush=True,
        )


def heat_pumps():
    """Yield controllers with 16 binaries and a least run time."""
    room = ([[-1 / 20]], [[0.6, 1 / 20]])
    with_walls = ([[-0.3, 0.25], [0.05, -0.06]], [[0.9, 0.05], [0, 0.01]])
    common = {
        "continuous": True, "sample_time": 0.25, "horizon": 16, "u_min": 0, "u_max": 3,
        "binary": ["heat"], "min_on_steps": 4, "min_off_steps": 2,
        "input_names": ["heat", "outside"], "disturbances": ["outside"],
        "operating_point": {"x": 21, "u": [1.5, 3]},
        "ranges": {"x": (17, 25), "disturbance": (-10, 15)},
    }  # fmt: skip
    band = {"R": 0.01, "x_min": 20, "x_max": 22, "soft": {"x": 100}}
    yield "set-point", mpqp.LinearMPC(room, Q=1, terminal_cost=1, **common).problem
    yield "comfort band", mpqp.LinearMPC(room, Q=0.01, terminal_cost=0.01, **band, **common).problem
    air = np.diag([1, 0])
    yield (
        "set-point, with walls",
        mpqp.LinearMPC(with_walls, Q=air, terminal_cost=air, **common).problem,
    )
    yield "a slack for each step, with walls", slack_for_each_step(16)


def slack_for_each_step(N):
    """Return a house whose air may leave 20 to 22 °C, and whose pump runs for at least 3 steps."""
    A, B = np.array([[0.85, 0.12], [0.03, 0.965]]), np.array([[0.9, 0.03], [0.02, 0.005]])
    on, slacks, state, (outside, one) = np.split(np.eye(2 * N + 4), [N, 2 * N, 2 * N + 2])
    rows = []
    for k in range(N):
        state = A @ state + B @ [on[k], outside]
        rows += [state[0] - 22 * one - slacks[k], 20 * one - state[0] - slacks[k]]
        rows += list(on[k] - (on[k - 1] if k else 0) - on[k + 1 : k + 3])
    rows, prices = np.array(rows), 0.3 + 0.2 * np.sin(np.arange(N) / 3)
    return mpqp.Problem(
        H=np.diag(np.repeat([0, 10], N)), f=np.append(prices, np.zeros(N)),
        A=rows[:, : 2 * N], B=-rows[:, 2 * N : -1], b=-rows[:, -1],
        theta_min=[18, 18, -10], theta_max=[24, 23, 12], binary=range(N),
    )  # fmt: skip


def time_heat_pumps():
    for name, problem in heat_pumps():
        start = time.process_time()
        solution = mpqp.solve(problem, workers=1)
        seconds, centers = time.process_time() - start, solution.partition.centers
        thetas = np.random.default_rng(0).uniform(
            centers.min(0), centers.max(0), (10**5, centers.shape[1])
        )
        solution.evaluate(thetas)
        start = time.process_time()
        solution.evaluate(thetas)
        lookup = 1e6 * (time.process_time() - start) / len(thetas)
        print(f"{name}: {solution} in {seconds:.1f} s, {lookup:.1f} µs for a lookup", flush=True)


if __name__ == "__main__":
    part, seed = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 0
    if part == "heat":
        time_heat_pumps()
    elif part == "examples":
        against_ppopt(examples(), ALGORITHMS)
    else:
        problems = (
            (f"{'QP' if curved else 'LP'} {sizes}", random_problem([seed, k], *sizes, curved))
            for k, (sizes, curved) in enumerate(product(SIZES, (1, 0)))
        )
        # The other two algorithms have won only on the small examples.
        against_ppopt(problems, ALGORITHMS[:2])
