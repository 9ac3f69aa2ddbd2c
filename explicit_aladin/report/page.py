"""Writes the report: one HTML file that holds its style, its script and its data."""

from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from explicit_aladin.report import text
from explicit_aladin.report.page_data import page_data
from explicit_aladin.results.assessment import Assessment
from explicit_aladin.results.run import Run
from explicit_aladin.results.storage import CASES
from mpqp.base.files import atomic

_LISTED_BUILDINGS = 15
_LISTED_LIMITS = 8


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
        limit=max(run.summary["limits"], key=lambda row: row["steps_outside_uncoordinated"]),
        comparison=text.comparison(run.summary, _LISTED_LIMITS),
        suppliers=_suppliers(run, assessment),
    )
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _suppliers(run: Run, assessment: Assessment) -> list[dict[str, Any]]:
    """Return a row for each building, or in a larger fleet for each type and then the leaders."""
    ranked = np.argsort(-assessment.share, kind="stable").tolist()
    groups = {run.buildings[number]: [number] for number in ranked[:_LISTED_BUILDINGS]}
    if len(ranked) > _LISTED_BUILDINGS:
        kinds: dict[str, list[int]] = {}
        for number in ranked:
            kinds.setdefault(run.model(number).kind, []).append(number)
        whole = {
            f"{name} ({text.counted(len(own), 'building')})": own for name, own in kinds.items()
        }
        groups = dict(list(whole.items())[:_LISTED_BUILDINGS]) | dict(list(groups.items())[:5])
    with_, without = (assessment.cases[case] for case in CASES)
    return [
        {
            "name": name,
            "share": float(assessment.share[own].sum()),
            "flexibility": float(assessment.flexibility[own].sum()),
            "energy": float(with_.energy[own].sum()),
            "extra_energy": float((with_.energy - without.energy)[own].sum()),
            "extra_cost": float((with_.energy_cost - without.energy_cost)[own].sum()),
            "discomfort": float(with_.discomfort[own].sum()),
        }
        for name, own in groups.items()
    ]
