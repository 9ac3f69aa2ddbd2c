"""Draws the days on which the limits matter most."""

import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from explicit_aladin.base.units import CELSIUS
from explicit_aladin.report import focus
from explicit_aladin.report.text import counted, tracking
from explicit_aladin.simulation.results.assessment import Assessment
from explicit_aladin.simulation.results.run import Run
from explicit_aladin.simulation.results.storage import COORDINATED, UNCOORDINATED
from mpqp.base.files import atomic

_DAYS = 3
_BLUE, _ORANGE, _RED, _GREY, _GREEN = "#1668b3", "#e8833a", "#c0392b", "#9aa4ae", "#e7f3ea"
_LOOK: dict[str, dict[str, Any]] = {
    UNCOORDINATED: {"color": _ORANGE, "label": "each building on its own", "linewidth": 1.4},
    COORDINATED: {"color": _BLUE, "label": "coordinated", "linewidth": 1.8},
}
_PLANNED: dict[str, Any] = {
    "color": "#1d2733",
    "label": "planned",
    "linewidth": 0.8,
    "linestyle": ":",
}
_STYLE: dict[Any, Any] = {
    "axes.edgecolor": _GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "font.size": 10,
    "grid.color": "#e9ecef",
    "legend.frameon": False,
    # A "$" in a name is not mathematics.
    "text.parse_math": False,
    "text.usetex": False,
    "timezone": "UTC",
}


def write_plot(run: Run, assessment: Assessment, path: Path) -> None:
    span = focus.busiest(run, assessment, focus.steps_in(run, _DAYS))
    # All in the first step's time zone, so that a clock change does not fold the axis.
    first = np.datetime64(run.times[span.start].replace(tzinfo=None), "s")
    step = np.timedelta64(round(60 * run.step_minutes), "s")
    time = first + step * np.arange(span.stop - span.start)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(11, 6.2), layout="constrained")
        axes = figure.subplots(2, 2, sharex=True, height_ratios=[5, 4]).ravel()
        _limit(axes[0], run, focus.limits_by_stress(run, assessment)[0], span, time)
        _power(axes[1], run, span, time)
        _temperatures(axes[2], run, focus.most_flexible(run, assessment), span, time)
        _rounds(axes[3], run, span, time, step)
        locator = dates.AutoDateLocator(minticks=4, maxticks=9)  # type: ignore[no-untyped-call]
        axes[0].xaxis.set(major_locator=locator, major_formatter=ticker.FuncFormatter(_tick))
        axes[0].set_xlim(time[0] - step / 2, time[-1] + step / 2)
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
        title = f"{_short(run.scenario)}: {counted(len(run.buildings), 'building')}"
        if len(time) < run.steps:
            title += f", the busiest {_DAYS} days"
        figure.suptitle(title, x=0.005, y=0.985, ha="left", fontsize=13, fontweight="bold")
        figure.get_layout_engine().set(h_pad=0.1, w_pad=0.1)  # type: ignore[call-arg, union-attr]
        with atomic(path) as scratch:
            figure.savefig(scratch, format="png", dpi=130, facecolor="white")


def _limit(axes: Axes, run: Run, row: int, span: slice, time: Any) -> None:
    limit = run.limits[row]
    values = {case: focus.limit_values(run, case, row)[span] for case in _LOOK}
    for case, look in _LOOK.items():
        axes.plot(time, values[case], **look)
    alone = values[UNCOORDINATED]
    held = np.clip(alone, limit.lower, limit.upper)
    axes.fill_between(time, held, alone, color=_ORANGE, alpha=0.3, linewidth=0)
    # A far limit would flatten the curves.
    gaps = {limit.upper: limit.upper - alone.max(), limit.lower: alone.min() - limit.lower}
    near = max(min(gaps.values()), 0.1 * np.ptp(alone))
    shown = [bound for bound, gap in gaps.items() if gap <= near and np.isfinite(bound)]
    for bound, label in zip(shown, ("limit", None), strict=False):
        axes.axhline(bound, color=_RED, linestyle="--", linewidth=1, label=label, zorder=1.5)
        if limit.margin:
            inside = bound + (limit.margin if bound == limit.lower else -limit.margin)
            label = label and "with margin"
            axes.axhline(inside, color=_RED, linestyle=":", linewidth=1, label=label)
    name = "Voltage" if limit.name == "voltage" else _short(limit.name)
    axes.set_title(f"{name} in {limit.unit}")


def _power(axes: Axes, run: Run, span: slice, time: Any) -> None:
    for case, look in _LOOK.items():
        axes.plot(time, run.read(f"{case}/total_power", span), **look)
    if tracking(run.summary):
        axes.legend(handles=axes.plot(time, focus.planned_power(run)[span], **_PLANNED))
    axes.set_title("Power of all buildings in kW")


def _temperatures(axes: Axes, run: Run, building: int, span: slice, time: Any) -> None:
    """Show the zones that share the building's most common band, as only one band can be drawn."""
    columns, rows = run.columns(building, "zones"), run.model(building).signals
    lower, upper = (run.read(f"{COORDINATED}/{name}", span, columns) for name in ("y_min", "y_max"))
    bands = [
        (rows[z].unit, lower[:, z].tobytes(), upper[:, z].tobytes()) for z in range(lower.shape[1])
    ]
    # A model's own outputs go before those of devices, and those before auxiliary ones.
    origins = run.model(building).origins[: len(bands)]
    first = [zone for zone, origin in enumerate(origins) if origin == min(origins)]
    common = Counter(bands[zone] for zone in first).most_common(1)[0][0]
    zones = [zone for zone in first if bands[zone] == common]
    for case, look in _LOOK.items():
        values = run.read(f"{case}/outputs", span, columns)[:, zones]
        axes.plot(time, values, color=look["color"], linewidth=1.4 if len(zones) < 4 else 0.6)
    if tracking(run.summary):
        axes.plot(time, focus.planned_outputs(run, span, columns)[:, zones[0]], **_PLANNED)
    edges = lower[:, zones[0]], upper[:, zones[0]]
    for edge in edges:
        axes.plot(time, edge, color=_RED, linestyle="--", linewidth=1, drawstyle="steps-mid")
    view = axes.get_ylim()
    low, high = (np.clip(edge, *view) for edge in edges)
    axes.fill_between(time, low, high, step="mid", color=_GREEN, linewidth=0, zorder=0)
    axes.set_ylim(view)
    what = "Zone temperatures" if common[0] == CELSIUS else "Outputs"
    axes.set_title(f"{what} of {_short(run.buildings[building])} in {common[0]}")


def _rounds(axes: Axes, run: Run, span: slice, time: Any, step: Any) -> None:
    rounds, binding = (run.read(f"{COORDINATED}/{name}", span) for name in ("rounds", "binding"))
    edges = np.append(time, time[-1] + step) - step / 2
    axes.stairs(rounds * binding, edges, fill=True, color=_BLUE, label="a limit binds in the plan")
    axes.stairs(rounds * (1 - binding), edges, fill=True, color=_GREY, label="none does")
    if (failed := 1 - run.read(f"{COORDINATED}/converged", span)).any():
        axes.stairs(rounds * failed, edges, fill=True, color=_RED, label="not converged")
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    axes.set_ylim(0, 1.25 * rounds.max())
    axes.legend(loc="upper right", ncols=3, borderaxespad=0, handlelength=1, columnspacing=1)
    axes.set_title("Rounds in each step")


def _tick(days: float, _: Any) -> str:
    time = dates.num2date(days)  # type: ignore[no-untyped-call]
    return f"{time:%H:%M}" if time.hour or time.minute else f"{time.day} {time:%b}"


def _short(name: str) -> str:
    return name if len(name) <= 26 else f"{name[:14]}…{name[-11:]}"
