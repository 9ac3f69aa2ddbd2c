"""Solves the POP test set on one thread, verifies each law, and compares with PPOPT.

python benchmarks/mpqp/pop.py problems.npz [--cache ppopt.json]
"""

import argparse
import resource

import daqp
import numpy as np
from peer import ALGORITHMS, BEST_PACE, LIMIT, Peer, cpu_seconds
from problems import read_pop
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

# From this many regions on only PPOPT's first two algorithms are tried: they win most below it.
SMALL = 150
# These have 800,000 regions or more, and are left to large.py.
LARGE = ("32", "50", "94")


def differences(solution, centers):
    """Say how PPOPT's regions differ from ours, and let DAQP judge the ones that it lacks."""
    problem = solution.problem
    indices = solution.indices(np.reshape(centers, (-1, problem.n_parameters)))
    lacking = sorted(set(range(len(solution))) - set(indices.tolist()))
    confirmed = 0
    for index in lacking:
        theta = solution[index].center
        lengths = np.linalg.norm(problem.A, axis=1).clip(min=1)
        bounds = (problem.b + problem.B @ theta) / lengths
        arguments = np.array(problem.H), problem.f + problem.F @ theta, problem.A / lengths[:, None]
        multipliers = daqp.solve(*arguments, bounds, primal_tol=1e-11)[3]["lam"]
        confirmed += np.array_equal(np.flatnonzero(multipliers), solution[index].active_set)
    repeats = (indices >= 0).sum() - (len(solution) - len(lacking))
    return np.array([len(lacking), confirmed, repeats, (indices < 0).sum()])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems")
    parser.add_argument("--cache", help="a file that keeps PPOPT's runs for the next time")
    options = parser.parse_args()
    peer = Peer(options.cache)
    ratios, paces, faulty, skipped, errors, counts = [], [], [], 0, [], []
    problems = {name: pop for name, pop in read_pop(options.problems).items() if name not in LARGE}
    print("problem regions ms | PPOPT algorithm regions ms ratio | lacks confirmed repeats stray")
    for name, arguments in problems.items():
        solution, seconds = cpu_seconds(arguments)
        check = solution.verify(300)
        errors.append(check.worst_error)
        if not (solution.complete and check.ok):
            faulty.append(name)
        line = f"{name} {len(solution):7} {1e3 * seconds:9.2f} |"
        algorithm = run = None
        if len(solution) * BEST_PACE > LIMIT:
            skipped += 1
        else:
            algorithms = ALGORITHMS if len(solution) < SMALL else ALGORITHMS[:2]
            algorithm, run = peer.best(name, solution.problem, len(solution), algorithms)
        if run:
            found = len(run["centers"])
            ratios.append(run["seconds"] / seconds)
            paces += [run["seconds"] / found] * (found >= SMALL)
            counts.append(differences(solution, run["centers"]))
            line += f" {algorithm:19} {found:5} {1e3 * run['seconds']:6.0f} {ratios[-1]:5.0f}"
            line += f" | {counts[-1]}" * bool(counts[-1].any())
        print(line, flush=True)
        del solution
    print(f"incomplete or wrong: {faulty or 'none'}; worst error {max(errors):.1e}")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
    print(f"PPOPT finished {len(ratios)} of {len(problems)}, and was not started on {skipped}")
    print(f"its best pace: {1e3 * min(paces, default=np.nan):.1f} ms for a region")
    print(f"ratio: geometric mean {gmean(ratios):.0f}, from {min(ratios):.0f} to {max(ratios):.0f}")
    print(f"regions that it lacks, that DAQP confirms, repeats, strays: {sum(counts)}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
