"""Notices a table whose rows belong to several series, such as sensors or price zones."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from explicit_aladin.base.names import fold
from explicit_aladin.series.table import Table
from mpqp.base.errors import InputError

_IDENTIFIES = re.compile(
    r".*(id|entity|sensor|name|tag|point|zone|area|node|location|meter|device|variable|parameter"
    r"|channel|series|metric|station|region|type|sequence)"
)
# The share of a label's rows that follow a row with another label, from which two series are mixed.
_MIXED = 0.7


def refuse_mixed(table: Table, rows: NDArray[np.intp]) -> None:
    """Refuse a long table: in the order of time, the labels in one of its columns take turns."""
    for column, (header, cells) in enumerate(zip(table.headers, table.cells, strict=True)):
        identifies = bool(_IDENTIFIES.fullmatch(name := fold(header[:200])))
        # A column of readings takes turns too, and a status now and then.
        if not name.endswith(("id", "sequence")) and (
            cells.dtype != object or any(re.match(r"[-+(]?[$€£]?\d", cell) for cell in cells[:50])
        ):
            continue
        codes, labels = pd.factorize(table.text(column)[rows])
        counts = np.bincount(codes) * (labels != "")
        common = np.argsort(-counts, kind="stable")[:2]
        if len(common) < 2 or counts[common[1]] < min(5, max(len(rows) / 4, 2)):
            continue
        turns = (
            np.bincount(codes, np.diff(codes, prepend=-1) != 0)[common] > _MIXED * counts[common]
        )
        # Under any other header, more than two labels may be the weather or the day of the week.
        if turns.any() if identifies else turns.all() and len(labels) == 2:
            one, other = labels[common]
            raise InputError(
                f"{table.place.source}: the column '{header}' shows that it mixes {len(labels)} "
                f"series, such as '{one}' and '{other}'. Pick one with `where`, as in "
                f'{header} = "{one}"'
            )
