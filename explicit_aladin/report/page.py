"""Writes the report: one HTML file that holds its style, its script and its data."""

from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from explicit_aladin.report import bounds, focus, text
from explicit_aladin.report.page_data import page_data
from explicit_aladin.simulation.results.assessment import Assessment
from explicit_aladin.simulation.results.run import Run
from explicit_aladin.simulation.results.storage import ALL_CASES, CASES
from explicit_aladin.tolerances import STORED_ROUNDING
from mpqp.base.files import atomic

_LISTED_BUILDINGS, _LISTED_LEADERS = 15, 5
_LISTED_LIMITS, _LISTED_BILLS = 8, 200


def write_page(run: Run, assessment: Assessment, path: Path) -> None:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    data = page_data(run, assessment)
    first, stop = data["planned"]
    page = templates.get_template("page.html").render(
        summary=run.summary,
        text=text,
        data=data,
        planned=[f"{run.times[k]:%Y-%m-%d %H:%M}" for k in (first, stop - 1)],
        headlines=_headlines(run, assessment),
        multiplier_notes=bounds.multiplier_notes(run),
        slack_note=bounds.slack_note(run),
        price_sign=bounds.PRICE_SIGN,
        comparison=text.comparison(run.summary, _LISTED_LIMITS),
        suppliers=_suppliers(run, assessment),
        bills=_bills(run, assessment),
    )
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _headlines(run: Run, assessment: Assessment) -> list[dict[str, Any]]:
    """Return the most stressed limit in each unit, with the side on which it is stressed."""
    found: dict[str, dict[str, Any]] = {}
    for row in focus.limits_by_stress(run, assessment):
        limit, figures = run.limits[row], run.summary["limits"][row]
        case = "" if figures["steps_outside"] else "_uncoordinated"
        low = figures[f"min{case}"] - limit.lower < limit.upper - figures[f"max{case}"]
        side = {"side": "min" if low else "max", "bound": limit.lower if low else limit.upper}
        found.setdefault(limit.unit, figures | side)
    return list(found.values())


def _bills(run: Run, assessment: Assessment) -> list[dict[str, Any]]:
    """Return the customers whom coordination cost most, with their bills in all three cases."""
    bills = np.column_stack([assessment.cases[case].bills.total for case in ALL_CASES])
    extra = bills[:, 0] - bills[:, 1]
    extra[np.abs(extra) <= STORED_ROUNDING * np.abs(bills[:, 0])] = 0
    return [
        {"name": run.buildings[i], "kind": run.model(i).kind, "cases": bills[i], "extra": extra[i]}
        for i in np.argsort(-extra, kind="stable")[:_LISTED_BILLS].tolist()
    ]


def _suppliers(run: Run, assessment: Assessment) -> dict[str, list[dict[str, Any]]]:
    """Return a table by building, and for a larger fleet one by type. Each adds up to 100%."""
    everyone = range(len(run.buildings))
    buildings = {run.buildings[number]: [number] for number in everyone}
    if len(buildings) <= _LISTED_BUILDINGS:
        return {"building": _ranked(assessment, buildings, _LISTED_BUILDINGS)}
    kinds: dict[str, list[int]] = {}
    for number in everyone:
        kinds.setdefault(run.model(number).kind, []).append(number)
    types = {f"{name} ({text.counted(len(own), 'building')})": own for name, own in kinds.items()}
    return {
        "type": _ranked(assessment, types, _LISTED_BUILDINGS),
        "building": _ranked(assessment, buildings, _LISTED_LEADERS),
    }


def _ranked(
    assessment: Assessment, groups: dict[str, list[int]], most: int
) -> list[dict[str, Any]]:
    """Return a row for each of the `most` groups with the largest shares, and one for the rest."""
    rows = sorted(groups.items(), key=lambda group: -assessment.share[group[1]].sum())
    if rest := [number for _, own in rows[most:] for number in own]:
        rows[most:] = [(text.counted(len(rest), "other building"), rest)]
    with_, without = (assessment.cases[case] for case in CASES)
    even = np.full_like(assessment.share, 1 / len(assessment.share))

    def total(values: Any, source: Any, own: list[int]) -> float:
        """Add up differences of `source`, of which mere rounding counts as none."""
        value = float(values[own].sum())
        return value if abs(value) > STORED_ROUNDING * np.abs(source[own]).sum() else 0.0

    return [
        {
            "name": name,
            "is_rest": own is rest,
            "share": total(assessment.share, even, own),
            "flexibility": total(assessment.flexibility, with_.energy, own),
            "energy": float(with_.energy[own].sum()),
            "extra_energy": total(with_.energy - without.energy, with_.energy, own),
            "extra_cost": total(with_.bills.total - without.bills.total, with_.bills.total, own),
            "discomfort": float(with_.discomfort[own].sum()),
        }
        for name, own in rows
    ]
