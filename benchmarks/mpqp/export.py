"""Exported code beside DAQP's C core on an emulated Cortex-M4: export.py [DESIGN ...].

DAQP's source comes from PyPI when this runs. It starts cold, with all matrices precomputed and
opposite rows paired. Its worst case counts only the parameters at which it answers. The designs in
export_designs/ have stored parameters, and the further ones get theirs from a seed.
"""

import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import daqp
import numpy as np
from export_further import DESIGNS
from scipy.linalg import null_space

import mpqp

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parents[1] / "tests" / "support"))
from cortex_m4 import Firmware  # noqa: E402

DRIVER = """#include "daqp.h"
static float upper[M_], lower[M_], u[N_ + 1], L[(N_ + 2) * (N_ + 2)], work[5][N_ + 2];
static int sense[M_], active[N_ + 2];
static DAQPSettings settings = {
    .primal_tol = 1e-5f, .dual_tol = 1e-12f, .zero_tol = 1e-11f, .pivot_tol = 1e-8f,
    .progress_tol = 1e-14f, .cycle_tol = 10, .iter_limit = 200, .fval_bound = 1e30f,
    .sing_tol = 3.7e-11f, .refactor_tol = 1e-9f};
static DAQPWorkspace w = {
    .n = N_, .m = M_, .M = (float *)rows, .dupper = upper, .dlower = lower, .sense = sense,
    .u = u, .x = u, .L = L, .lam = work[0], .lam_star = work[1], .D = work[2], .xldl = work[3],
    .zldl = work[4], .WS = active, .settings = &settings};
static float affine(const float *row, const float *theta) {
    float sum = row[P_];
    for (int j = 0; j < P_; ++j) sum += row[j] * theta[j];
    return sum;
}
long peer(const float *theta, float *x) {
    for (int i = 0; i < M_; ++i) {
        upper[i] = affine(bounds + i * (P_ + 1), theta), lower[i] = upper[i] - widths[i];
        sense[i] = 0;
    }
    reset_daqp_workspace(&w);
    if (daqp_ldp(&w) < 0) return -1;
    for (int k = 0; k < V_; ++k) {
        x[k] = affine(unconstrained + k * (P_ + 1), theta);
        for (int j = 0; j < N_; ++j) x[k] += root[k * N_ + j] * u[j];
    }
    return 0;
}
"""


def peer(problem, moves, folder):
    """Return DAQP's core for a problem with a definite H, or else None."""
    if not problem.H.diagonal().all():
        return None
    basis = null_space(problem.A_eq)
    root = basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ problem.H @ basis)).T
    free = np.linalg.pinv(problem.A_eq) @ np.c_[problem.B_eq, problem.b_eq]
    free -= root @ root.T @ (np.c_[problem.F, problem.f] + problem.H @ free)
    both = np.c_[problem.A @ root, np.c_[problem.B, problem.b] - problem.A @ free]
    n = root.shape[1]
    norms = np.linalg.norm(both[:, :n], axis=1, keepdims=True)
    both = (both / norms.clip(1e-30))[norms[:, 0] > 1e-12 * norms.max()]
    opposite = np.isclose(both[:, None, :-1], -both[:, :-1], atol=1e-9).all(axis=2)
    widths = np.where(opposite, both[:, None, -1] + both[:, -1], 1e30).min(axis=1)
    kept = ~np.tril(opposite).any(axis=1)
    rows, bounds = np.hsplit(both[kept], [n])
    tables = {"rows": rows, "bounds": bounds, "widths": widths[kept]}
    tables |= {"root": root[:moves], "unconstrained": free[:moves]}
    sizes = zip("MNPV", (*rows.shape, problem.n_parameters, moves), strict=True)
    lines = [f"#define {name}_ {size}" for name, size in sizes]
    for name, values in tables.items():
        lines.append(f"static const float {name}[] = {{{str(values.ravel().tolist())[1:-1]}}};")
    (folder / "peer.c").write_text("\n".join([*lines, DRIVER]))
    core = next(folder.glob("daqp-*/csrc"))
    sources = [core / "src" / f"{name}.c" for name in ("daqp", "auxiliary", "factorization")]
    flags = f"-O2 -DDAQP_SINGLE_PRECISION -I{core / 'include'}"
    return Firmware([folder / "peer.c", *sources], ["peer"], flags, "-lm -lc -lgcc")


def sampled(problem, moves):
    """Return feasible parameters in the box and at centres of regions, and DAQP's moves there."""
    random, law = np.random.default_rng(1), mpqp.solve(problem, region_limit=20_000)
    box = random.uniform(problem.theta_min, problem.theta_max, (300, problem.n_parameters))
    thetas = np.float32(np.vstack([box, random.choice(law.partition.centers, 300)]))
    unit = 1 / np.sqrt(np.where(problem.H.diagonal() > 0, problem.H.diagonal(), 1))
    A, equal = np.vstack([problem.A, problem.A_eq]) * unit, len(problem.b_eq)
    norms, found = np.linalg.norm(A, axis=1).clip(1e-30), []
    for theta in thetas:
        upper = np.r_[problem.b + problem.B @ theta, problem.b_eq + problem.B_eq @ theta] / norms
        lower = np.where(np.arange(len(A)) < len(A) - equal, -1e30, upper)
        cost = problem.H * np.outer(unit, unit), (problem.f + problem.F @ theta) * unit
        x, _, flag, _ = daqp.solve(*cost, A / norms[:, None], upper, lower, primal_tol=1e-10)
        found.append((x * unit)[:moves] if flag > 0 else np.full(moves, np.nan))
    feasible = ~np.isnan(found)[:, 0]
    return thetas[feasible], np.array(found)[feasible]


def designs(names):
    for path in sorted((HERE / "export_designs").glob("*.json")):
        if not names or path.stem in names:
            stored = np.load(path.with_suffix(".npz"))
            yield path.stem, mpqp.read_problem(path), stored["theta"], stored["moves"]
    for name, make in DESIGNS.items():
        if not names or name in names:
            problem, moves = make()
            yield f"further: {name}", problem, *sampled(problem, moves)


def main(folder):
    fetch = f"-m pip download -q --no-deps --no-binary daqp daqp==0.7.2 -d {folder}"
    subprocess.run([sys.executable, *fetch.split()], check=True)
    with tarfile.open(next(folder.glob("daqp-*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")
    print(
        "design | budget | form | flash | worst | DAQP / worst | bound / worst | error | lost | s"
    )
    for name, problem, thetas, optima in designs(sys.argv[1:]):
        moves = optima.shape[1]
        other = peer(problem, moves, folder)
        theirs = np.nan
        if other:
            results, _, counts = other.evaluate("peer", thetas, moves)
            theirs = counts[results >= 0].max()
        for budget in (12_000, 64_000):
            start = time.process_time()
            export = mpqp.export_c(
                problem,
                folder / "a.c",
                precision="single",
                variables=range(moves),
                max_bytes=budget,
            )
            seconds, chip = time.process_time() - start, Firmware([export.source], ["a_evaluate"])
            results, x, counts = chip.evaluate("a_evaluate", thetas, moves)
            error, worst = np.nanmax(abs(x - optima) / np.ptp(optima, axis=0)), counts.max()
            print(
                f"{name} | {budget} | {export.form} | {chip.flash} | {worst}",
                f"| {theirs / worst:.1f} | {export.instructions / worst:.1f} | {error:.0e}",
                f"| {(results < 0).sum()} | {seconds:.0f}",
                flush=True,
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
