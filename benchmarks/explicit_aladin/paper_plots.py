"""The figures of docs/paper.md."""

import numpy as np
from matplotlib.figure import Figure
from paper_rounds import ACCURACY, rounds

from explicit_aladin.tolerances import STALLED_ROUNDS

COLOURS = {"aladin": "#0072b2", "aladin-paper": "#d55e00", "admm": "#555555"}
GUIDE = {"color": "#999999", "linewidth": 0.8, "linestyle": ":"}
SMALLEST_ERROR = 1e-6


def _figure(columns, **options):
    figure = Figure(figsize=(1 + 4.2 * columns, 3.3), layout="constrained", dpi=110)
    axes = figure.subplots(1, columns, squeeze=False, **options)[0]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plot_mu(mus, distances, chosen):
    figure, (ax,) = _figure(1)
    ax.loglog(mus, distances, "o-", color=COLOURS["aladin"])
    ax.axhline(ACCURACY, **GUIDE)
    ax.axvline(chosen, **GUIDE)
    ax.set(xlabel="μ", ylabel="‖u*(μ) − u*(0)‖∞ in kW", title="What μ does to the inputs")
    return figure


def plot_cases(cases):
    """`cases` maps a title to each method's trace of one step."""
    figure, axes = _figure(len(cases), sharey=True)
    for ax, (title, traces) in zip(axes, cases.items(), strict=True):
        for name, trace in traces.items():
            errors = np.maximum(trace.errors, SMALLEST_ERROR)
            ax.semilogy(range(1, len(errors) + 1), errors, ".-", color=COLOURS[name], label=name)
        ax.axhline(ACCURACY, **GUIDE)
        if len(traces["aladin-paper"].errors) > STALLED_ROUNDS:
            _mark_restart(ax, 0.12)
        ax.set(xlabel="round", title=title)
    axes[0].set_ylabel("largest error of an input in kW")
    axes[0].legend(frameon=False)
    return figure


def plot_distributions(panels):
    """`panels` maps a title to each curve's traces."""
    figure, axes = _figure(len(panels), sharey=True)
    for ax, (title, curves) in zip(axes, panels.items(), strict=True):
        others = iter(["#cc79a7", "#009e73"])
        for label, traces in curves.items():
            ax.ecdf(rounds(traces), label=label, color=COLOURS.get(label) or next(others))
        _mark_restart(ax, 0.68)
        ax.set(xscale="log", xlabel=f"rounds to {ACCURACY:g} kW", title=title, ylim=(0, 1.02))
        ax.xaxis.set_major_formatter("{x:g}")
    axes[0].set_ylabel("share of binding steps")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    return figure


def _mark_restart(ax, height):
    ax.axvline(STALLED_ROUNDS + 0.5, **GUIDE)
    place = {"transform": ax.get_xaxis_transform(), "rotation": 90, "ha": "right", "va": "center"}
    ax.text(STALLED_ROUNDS, height, "restart", color=GUIDE["color"], fontsize=8, **place)
