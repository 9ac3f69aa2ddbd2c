"""What each customer pays, from the power at the meter alone."""

from dataclasses import dataclass

import numpy as np

from explicit_aladin.simulation.results.run import Run
from mpqp.base.checks import Array


@dataclass(frozen=True, eq=False)
class Bills:
    """One case, with an entry for each building.

    Attributes:
        energy: What imports cost, less what exports earned.
        demand: The charges on each calendar month's peak.
        beyond_price: How much of `energy` is due to other prices than the district's.
    """

    energy: Array
    demand: Array
    beyond_price: Array

    @property
    def total(self) -> Array:
        return self.energy + self.demand

    @classmethod
    def of(cls, run: Run, case: str) -> "Bills":
        count, hours, price = len(run.buildings), run.step_minutes / 60, run.read("price")
        months = np.array([12 * time.year + time.month for time in run.times[: run.steps]])
        months -= months[0]
        at_price, beyond, peaks = *np.zeros((2, count)), np.zeros((months[-1] + 1, count))
        for span in run.spans(count):
            power = run.read(f"{case}/power", span).astype(float)
            at_price += hours * price[span] @ power
            if run.has_tariffs:
                own = run.read("buildings/tariff")
                bought, sold = (
                    run.read(f"tariffs/{n}", span)[:, own] for n in ("import", "export")
                )
                paid = np.where(power > 0, bought, sold)
                beyond += hours * np.sum((paid - price[span, None]) * power, axis=0)
                np.maximum.at(peaks, months[span], power)
        charges = run.read("buildings/demand_charge") if run.has_tariffs else 0
        return cls(at_price + beyond, charges * peaks.sum(axis=0), beyond)
