"""An identified model with its errors on held-out days, as text and as a plot."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.linear_model import Model
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path, atomic

PLOTTED_DAYS = 4


class LastPart(NamedTuple):
    """The log's last `days`, predicted by a second model that was fitted to those before.

    `error` is shaped as that of an `Identification`. `error_yesterday` is each zone's RMSE in K for
    assuming the temperature of the same hour a day before.
    """

    days: float
    error: Array
    error_yesterday: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Identification:
    """What `identify` found. `str()` gives the table of its errors.

    Attributes:
        model: The fitted `Model`.
        error: At [k, z], the RMSE in K of zone z, predicted k + 1 steps ahead on held-out days.
        error_unchanged: The same for assuming that the temperature stays as it is.
        problems: Why the model should not be used. It is empty if the model may be.
        times, measured, predicted: The log, and on held-out days the predictions a whole horizon
            ahead. Elsewhere those are NaN.
        last_part: The `days`, `error` and `error_yesterday` of the log's last third, for a fit to
            the days before it. It is None if gaps leave nothing to test.
    """

    model: Model
    error: Array
    error_unchanged: Array
    problems: tuple[str, ...]
    notes: tuple[str, ...]
    days_fitted: float
    days_held_out: float
    times: NDArray[np.datetime64]
    measured: Array
    predicted: Array
    last_part: LastPart | None = None

    @property
    def usable(self) -> bool:
        """Whether the data was good enough."""
        return not self.problems

    def __str__(self) -> str:
        """Return the errors as a table, with the notes."""
        leads = self._lead_hours()
        shown = sorted({0, (len(leads) - 1) // 2, len(leads) - 1})
        heads = [f"{leads[k]:.3g} h" for k in shown]
        lines = [
            f"Fitted to {self.days_fitted:.1f} days. RMSE in K on {self.days_held_out:.1f} "
            "other days, by how far ahead:",
            *self._table([*heads, "no model"], [*self.error[shown], self.error_unchanged[-1]]),
            f"'no model' assumes that the temperature stays as it is for {leads[-1]:.3g} h.",
        ]
        if last := self.last_part:
            lines += [
                "",
                f"On the last {last.days:.1f} days, for a fit to the days before them:",
                *self._table([*heads, "yesterday"], [*last.error[shown], last.error_yesterday]),
                "'yesterday' assumes the temperature of the same hour yesterday.",
            ]
        return "\n".join([*lines, *(f"Note: {note}." for note in self.notes)])

    def _table(self, heads: list[str], columns: list[Array]) -> list[str]:
        errors = np.column_stack(columns)
        rows = list(zip(self.model.zones, errors, strict=True))
        if len(rows) > 1:
            rows.append(("all zones", np.sqrt(np.mean(errors**2, axis=0))))
        width = max(len(name) for name, _ in rows)
        return [
            " " * width + "".join(f"{head:>10}" for head in heads),
            *(f"{name:{width}}" + "".join(f"{e:10.2f}" for e in row) for name, row in rows),
        ]

    def plot(self, path: PathLike) -> None:
        """Save the error over the horizon, and some held-out days of the worst zone."""
        suffix = as_path("path", path).suffix.lower()[1:]
        if suffix not in ("png", "svg", "pdf"):
            raise InputError(f"{path}: the name of a plot must end in .png, .svg or .pdf")
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
        from matplotlib.figure import Figure

        figure = Figure(figsize=(11, 4), layout="constrained")
        left, right = figure.subplots(1, 2, width_ratios=(2, 3))
        leads, worst = self._lead_hours(), int(np.argmax(self.error[-1]))
        left.plot(leads, self.error, color="C0", alpha=0.25, linewidth=1)[0].set_label("each zone")
        for rmse, style, label in (
            (self.error, "C0.-", "model, all zones"),
            (self.error_unchanged, "k--", "assuming no change"),
        ):
            left.plot(leads, np.sqrt(np.mean(rmse**2, axis=1)), style, label=label)
        left.set(xlabel="hours ahead", ylabel="RMSE (K)", title="Error on held-out days")
        left.set_ylim(bottom=0)

        steps = np.flatnonzero(~np.isnan(self.predicted[:, worst]))
        days = slice(steps[0], steps[steps < steps[0] + PLOTTED_DAYS * 24 / leads[0]][-1] + 1)
        right.plot(self.times[days], self.measured[days, worst], "k", label="measured")
        ahead = f"predicted {leads[-1]:.3g} h before"
        right.plot(self.times[days], self.predicted[days, worst], "C1", label=ahead)
        right.set_title(f"The worst zone: {self.model.zones[worst]}", parse_math=False)
        right.set_ylabel("temperature (°C)")
        right.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
        for axes in (left, right):
            axes.legend()
            axes.grid(alpha=0.3)
        with atomic(path) as scratch:
            figure.savefig(scratch, format=suffix, dpi=110)

    def _lead_hours(self) -> Array:
        step = (self.times[1] - self.times[0]) / np.timedelta64(1, "h")
        return np.asarray(step * np.arange(1, len(self.error) + 1))
