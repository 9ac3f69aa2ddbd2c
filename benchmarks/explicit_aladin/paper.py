"""Regenerates the results of Su et al. on district12, as plots and tables beside the published."""

import argparse
from pathlib import Path

import numpy as np
from districts import random_rc
from paper_mu import MUS, distances
from paper_plots import plot_cases, plot_distributions, plot_mu
from paper_rounds import (
    ACCURACY,
    Cold,
    WithoutHessian,
    best_admm,
    limits_changed,
    record,
    replay,
    rounds,
)
from threadpoolctl import threadpool_limits

from explicit_aladin import Controller
from explicit_aladin.baselines.admm import Admm
from explicit_aladin.baselines.paper import PaperAladin
from explicit_aladin.control.aladin import Aladin
from explicit_aladin.model.local import LocalProblem
from explicit_aladin.scenario.loading import load_scenario
from explicit_aladin.tolerances import STALLED_ROUNDS

PUBLISHED_SPEED_UP = {"Case I": 5, "Case II": 3}
PUBLISHED_ACTIVE = {"Case I": 252, "Case II": 42}


class Study:
    """One scenario's closed loop, replayed through the three distributed methods."""

    def __init__(self, scenario):
        print(f"{scenario.name}: {len(scenario.steps)} steps", flush=True)
        self.scenario, self.district, self.steps = scenario, scenario.district, record(scenario)
        self.binding = [k for k, step in enumerate(self.steps) if step.optimum]
        self.admm, self.penalty = best_admm(self.district, self.steps)
        self.traces = {
            "aladin": self.replay(Aladin),
            "aladin-paper": self.replay(PaperAladin),
            "admm": self.replay(self.admm, penalty=self.penalty),
        }
        changed = limits_changed(self.steps)
        self.cases = {"Case I": np.flatnonzero(~changed), "Case II": np.flatnonzero(changed)}

    def replay(self, method_class, **options):
        return replay(self.district, self.steps, method_class, **options)

    def among(self, case):
        return {name: [all_[k] for k in self.cases[case]] for name, all_ in self.traces.items()}

    def typical(self, case):
        """Return the binding step of a case in which "aladin-paper" takes its median rounds."""
        order = np.argsort(rounds(self.among(case)["aladin-paper"]), kind="stable")
        return self.cases[case][order[len(order) // 2]]


def table(title, *rows):
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(map(str, row))} |\n" for row in lines)


def spread(traces):
    counts = rounds(traces)
    return f"{np.median(counts):g} / {counts.mean():.1f} / {counts.max()}"


def unaided(traces):
    return f"{np.mean(rounds(traces) <= STALLED_ROUNDS):.0%}"


def beside_the_paper(study, gaps):
    problems = [LocalProblem(study.district, i) for i in range(len(study.district.buildings))]
    power = np.polyfit(np.log(MUS), np.log(gaps), 1)[0]
    rows = [
        ["variables", "1,456", f"{sum(len(p.H) + len(p.A) for p in problems):,}"],
        ["inequalities", "4,816", f"{sum(len(p.E) + len(p.A) for p in problems):,}"],
        ["‖u*(μ) − u*(0)‖∞ grows as", "μ", f"μ^{power:.2f}"],
        ["the same at μ = 0.1", "accuracy set to 1e-4", f"{np.interp(0.1, MUS, gaps):.1e} kW"],
    ]
    for case in study.cases:
        k = study.typical(case)
        plan, count = (
            study.steps[study.binding[k]].plan,
            {n: t[k].rounds for n, t in study.traces.items()},
        )
        active = np.count_nonzero(np.hstack([*plan.activity, plan.limit_price]))
        rows.append([f"{case}: active constraints", PUBLISHED_ACTIVE[case], active])
        for name, published in (("aladin-paper", f"{PUBLISHED_SPEED_UP[case]}×"), ("aladin", "")):
            ours = f"{count['admm'] / count[name]:.1f}× ({count['admm']} against {count[name]})"
            rows.append([f"{case}: rounds of `admm` over `{name}`", published, ours])
    return table("Beside the paper", ["", "published", study.scenario.name], *rows)


def over_all_steps(studies):
    rows = []
    for study in studies:
        shift = "" if study.admm is Admm else ", tail kept"
        groups = {f"**{study.scenario.name}** (ρ = {study.penalty:g}{shift})": study.traces}
        for label, traces in (groups | {case: study.among(case) for case in study.cases}).items():
            gain = rounds(traces["admm"]).sum() / rounds(traces["aladin"]).sum()
            spreads = [spread(each) for each in traces.values()]
            share = unaided(traces["aladin-paper"])
            rows.append([label, len(traces["admm"]), *spreads, share, f"{gain:.1f}×"])
    header = ["", "steps", "`aladin`", "`aladin-paper`", "`admm`", "`aladin-paper` without restart"]
    return table("Rounds: median / mean / worst", [*header, "`admm` over `aladin`"], *rows)


def ablation(curves):
    labels = {
        "aladin-paper": "with Σ = S(s*) (`aladin-paper`)",
        "aladin": "with the refresh (`aladin`)",
    }
    rows = [[labels.get(name, name), spread(each), unaided(each)] for name, each in curves.items()]
    return table("Warm start", ["warm start", "rounds", "done without restart"], *rows)


def messages(study):
    step = study.steps[study.binding[0]]
    central = Controller(study.district, method="central").step(step.states, **step.data)
    rows = []
    for name, traces in study.traces.items():
        sent, taken = np.mean([(t.bytes_sent, len(t.errors)) for t in traces], axis=0)
        rows.append([f"`{name}`", f"{taken:.1f}", f"{sent / taken / 1e3:.1f}", f"{sent / 1e3:.1f}"])
    rows.append(["`central`", 1, *2 * [f"{central.bytes_sent / 1e3:.1f}"]])
    return table("Messages", ["method", "rounds until it stops", "kB a round", "kB a step"], *rows)


def accuracy(studies):
    traces = [trace for study in studies for each in study.traces.values() for trace in each]
    worst = max(trace.errors[-1] for trace in traces if trace.converged)
    if worst > ACCURACY:
        raise SystemExit(f"a plan that is marked converged is off by {worst:.1e} kW")
    failed = sum(not trace.converged for trace in traces)
    return (
        f"Of {len(traces)} plans, {failed} did not converge. The rest are within {worst:.1e} kW.\n"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=10)
    parser.add_argument("--seeds", type=int, nargs="*", default=[100, 101], help="of RC districts")
    parser.add_argument("--out", type=Path, default=Path("out/paper"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1):
        study = Study(load_scenario("district12", args.days))
        warm_starts = {"none": study.replay(Cold), "s and λ only": study.replay(WithoutHessian)}
        warm_starts |= {name: study.traces[name] for name in ("aladin-paper", "aladin")}
        gaps = distances(study.district, study.steps[study.binding[study.typical("Case I")]])
        studies = [
            study,
            *(Study(random_rc(s, args.out / f"rc{s}", args.days)) for s in args.seeds),
        ]

    cases = {}
    for case in study.cases:
        k = study.typical(case)
        time = study.scenario.time(study.scenario.steps[study.binding[k]])
        cases[f"{case}: {time:%d %B, %H:%M}"] = {name: t[k] for name, t in study.traces.items()}
    figures = {
        "mu": plot_mu(MUS, gaps, study.district.mu),
        "cases": plot_cases(cases),
        "rounds": plot_distributions({case: study.among(case) for case in study.cases}),
        "warm-start": plot_distributions({"Warm starts of ALADIN": warm_starts}),
    }
    for name, figure in figures.items():
        figure.savefig(args.out / f"paper-{name}.png")
    parts = beside_the_paper(study, gaps), over_all_steps(studies), ablation(warm_starts)
    report = "\n".join([*parts, messages(study), accuracy(studies)])
    (args.out / "results.md").write_text(report, encoding="utf-8")
    print(f"\n{report}\nThese tables and the plots are in {args.out}")


if __name__ == "__main__":
    main()
