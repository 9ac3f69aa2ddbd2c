"""Compares an agent in C with the Python one, in a closed loop with faults and extreme prices."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from explicit_aladin.aladin.serial import Cohort, kernel_of
from explicit_aladin.aladin.step_data import SiteData
from explicit_aladin.embedded.compiled import CompiledAgent
from explicit_aladin.embedded.design import Design
from explicit_aladin.model.building import Building
from mpqp.base.checks import Array

_PRICES_A_STEP = 8
# So often a reading is missing, and a window is opened or the like. That moves a zone by about
# so many K, which takes it beyond its band.
_MISSING, _UPSET, _UPSET_SIZE = 0.2, 0.25, 4.0


class Comparison(NamedTuple):
    """The largest differences in so many `answers`.

    `inputs` is in their own unit, and `share` is that over their range. `estimate` is in K.
    """

    answers: int
    inputs: float
    share: float
    estimate: float
    pivots: int


def compare(agent: CompiledAgent, steps: Iterable[Mapping[str, Array]]) -> Comparison:
    """Each of the `steps` has the price, and the building's disturbances and schedules."""
    design, rng = agent.design, np.random.default_rng(0)
    b, estimator = design.building, design.filter()
    kernel = kernel_of(design.kind, {}, design.penalties)
    python = Cohort(design.district, [design.index], design.penalties, kernel)
    state, applied = design.state, np.zeros(b.nu)
    errors, plans, pivots, estimates = [], [], [], []
    for step in steps:
        data = dict(step)
        tariff = data.pop("price")
        for name, values in data.items():
            agent[name] = values
        forecast = data.pop("disturbances")
        upset = rng.normal(size=b.ny) * _UPSET_SIZE * (rng.random() < _UPSET)
        state = state + np.linalg.pinv(b.C) @ upset
        readings = np.where(rng.random(b.ny) < _MISSING, np.nan, b.C @ state + b.D @ applied)
        agent.give("estimate", readings)
        (estimated,), (corrected,) = estimator.update(readings[None], forecast[None])
        estimates.append(np.abs(b.C @ (agent["state"] - estimated)).max())

        factor = design.penalties.factor(tariff)
        agent.run("begin", float(design.penalties.comfort[design.index] * factor))
        python.load(_site_data(design, tariff, estimated, corrected, data))
        python.begin(factor, True)
        for price in _prices(design, tariff, factor, rng):
            agent.respond(price)
            python.agents.respond(price[None])
            plans.append(python.answer().plans.inputs(b.ny)[0])
            errors.append(np.abs(agent["inputs"] - plans[-1]))
            pivots.append(agent["pivots"])

        applied = plans[-1][0]
        agent.give("advance", applied)
        estimator.advance(applied[None])
        state = b.A @ state + b.B @ applied + forecast[0]
    share = np.max(errors / _ranges(b, np.array(plans)))
    return Comparison(
        answers=len(plans),
        inputs=float(np.max(errors)),
        share=float(share),
        estimate=float(np.max(estimates)),
        pivots=int(np.max(pivots)),
    )


def _ranges(b: Building, plans: Array) -> Array:
    """A bound may stand for none, so a range is at most ten times the plan, or the usual plan."""
    sizes = np.abs(plans).max(axis=(1, 2), keepdims=True)
    usual = np.median(sizes[sizes > 0]) if sizes.any() else np.inf
    ranges = np.minimum(b.u_max - b.u_min, 10 * np.maximum(sizes, usual))
    return np.where(ranges > 0, ranges, 1)


def _prices(design: Design, tariff: Array, factor: float, rng: np.random.Generator) -> Array:
    """Return prices of both signs, up to the limits' penalties. The last is the tariff."""
    penalties, shape = design.penalties, (_PRICES_A_STEP, len(tariff))
    highest = factor * np.abs(design.district.G[design.index]) @ penalties.coupling
    least = penalties.lowest_price / 100
    sizes = np.geomspace(max(highest, least), least, _PRICES_A_STEP - 1)
    added = rng.uniform(-1, 1, shape) * (rng.random(shape) < 0.5)
    added *= np.append(rng.permutation(sizes), 0)[:, None]
    return np.asarray(tariff + added)


def _site_data(
    design: Design, tariff: Array, state: Array, w: Array, schedules: Mapping[str, Array]
) -> SiteData:
    def listed(values: Array) -> list[Array]:
        return [values] * len(design.district.buildings)

    own = {name: listed(values) for name, values in schedules.items()}
    return SiteData(price=tariff, states=listed(state), disturbances=listed(w), schedules=own)  # type: ignore[arg-type]
