"""Explains a plan's bounds and multipliers, for the page and for `inspect`."""

import numpy as np

from explicit_aladin.model import activity as wording
from explicit_aladin.model.signals import limit_signal
from explicit_aladin.model.slacks import Slacks
from explicit_aladin.simulation.results.run import (
    Run,
    StoredLimit,
    district_of,
    stored_settings,
)
from explicit_aladin.simulation.results.storage import COORDINATED
from explicit_aladin.tolerances import STORED_ROUNDING

PRICE_SIGN = "A limit's price is positive at its upper limit and negative at its lower limit."


def has_feedback(run: Run) -> bool:
    """Return whether the limits' margins could grow beyond those that are stored."""
    return bool(run.attributes.get("feedback"))


def limit_words(run: Run, limit: StoredLimit, activity: int) -> str:
    """Say where a plan is, which is judged against the limit with its margin."""
    words = wording.words(limit_signal(limit.name, limit.unit), activity)
    verb, sign, bound = ("less", "−", limit.upper) if activity > 0 else ("plus", "+", limit.lower)
    if has_feedback(run):
        least = f"at least {limit.margin:g} {limit.unit}" if limit.margin else "set by feedback"
        return f"{words} {verb} the margin ({least})"
    if limit.margin:
        return f"{words} {verb} the margin ({bound:g} {sign} {limit.margin:g} {limit.unit})"
    return words


def comfort_note(run: Run, building: int, steps: slice) -> str:
    """Say how far inside its bands a building planned in these steps, if it did."""
    settings = stored_settings(run, building, steps)
    if settings is None:
        return ""
    zones = run.columns(building, "zones")
    y_ref, y_min = (run.read(f"{COORDINATED}/{name}", steps, zones) for name in ("y_ref", "y_min"))
    y_max, error = run.read(f"{COORDINATED}/y_max", steps, zones), settings.error[:, 0]
    lower, upper = (
        own[:, 0, : error.shape[1]] + error + y_ref for own in (settings.lower, settings.upper)
    )
    with np.errstate(invalid="ignore"):  # a band may be open on one side
        margin = np.fmax(lower - y_min, y_max - upper)
    margin[:, district_of(run, building).types[0].ends] = 0  # their first rows stand for x_N
    margin = margin[
        (margin > STORED_ROUNDING * (np.abs(error) + np.abs(y_ref) + 1)) & (margin < np.inf)
    ]
    if not margin.size:
        return ""
    return (
        f"The limits of this building's outputs lie inside its bands, by its comfort_margin of "
        f"{margin.max():.3g}."
    )


def multiplier_notes(run: Run) -> list[str]:
    notes = [
        "Prices and multipliers are costs per hour, and include the comfort terms.",
        "If a bound gave way by one unit for one step, the plan's cost would fall by the size of "
        f"its multiplier or price, times the step's {run.step_minutes / 60:.3g} h.",
        "A bound that is missed shows its penalty.",
        PRICE_SIGN,
    ]
    if "blocking" in run.attributes:
        notes += ["The steps of a block share an input's multiplier, and must give way together."]
    return notes


def slack_note(run: Run) -> str:
    """Say in which unit S counts the slack of a limit that is no voltage."""
    rates = Slacks.of(district_of(run, run.detailed[0])).unit
    scaled = {
        f"1 {limit.unit} counts as {rate:.3g} p.u."
        for limit, rate in zip(run.limits, rates, strict=True)
        if rate != 1
    }
    return f"In the slacks, {' and '.join(sorted(scaled))}" if scaled else ""
