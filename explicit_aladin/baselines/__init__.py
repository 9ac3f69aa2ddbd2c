"""The methods that the default is compared with: the paper's own, ADMM and a central solver."""

from collections.abc import Mapping

from explicit_aladin.baselines.admm import Admm
from explicit_aladin.baselines.paper import PaperAladin
from explicit_aladin.control.method import Method
from explicit_aladin.model.district import District
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.tables.type_table import TypeTable


def baseline_method(
    method: str, district: District, penalties: Penalties, tables: Mapping[str, TypeTable]
) -> Method:
    """Return "aladin-paper", "admm" or "central", which has no use for tables."""
    if method == "central":
        from explicit_aladin.baselines.central import Central

        return Central(district, penalties)
    if method == "admm":
        return Admm(district, penalties, tables)
    return PaperAladin(district, penalties, tables)
