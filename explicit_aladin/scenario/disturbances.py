"""What the weather and the other disturbances add to a model's state in each step."""

from collections.abc import Mapping

import numpy as np

from explicit_aladin.base.names import position
from explicit_aladin.base.units import split_unit
from explicit_aladin.model.linear_model import Model
from explicit_aladin.scenario.faults import Faults, Key
from explicit_aladin.scenario.schedules import weekly
from explicit_aladin.scenario.schema import OwnerKeys
from explicit_aladin.scenario.signal_forms import Signal
from explicit_aladin.scenario.signals import Signals
from mpqp.base.checks import Array


def stems(*models: Model | None) -> list[str]:
    """Return the names of the models' disturbances, without their units."""
    return [split_unit(name)[0] for model in models if model for name in model.disturbances]


def replacements(at: Key, entry: OwnerKeys, known: list[str], faults: Faults) -> dict[str, Signal]:
    """Return the signals that a group has in place of some of the `known` disturbances."""
    replaced = {}
    for name, signal in entry.disturbances.items():
        with faults.at(*at, "disturbances", name):
            replaced[known[position(split_unit(name)[0], known, "disturbance")]] = signal
    return replaced


def disturbance_of(
    at: Key, model: Model | None, replaced: Mapping[str, Signal], signals: Signals, drift: float = 0
) -> Array:
    """Return w = E d + offset in each step, with `drift` K per hour on top.

    d has the `replaced` signals, or else those of its own names. Equal groups share one array.
    """
    if model is None:
        return np.zeros((len(signals.timeline.times), 0))

    def evaluate() -> Array:
        signals.reserve(len(model.A))
        d = np.zeros((len(signals.timeline.times), len(model.disturbances)))
        for column, name in enumerate(model.disturbances):
            stem, unit = split_unit(name)
            with signals.faults.at(*at, "disturbances", stem):
                d[:, column] = signals.values(replaced.get(stem, name), unit)
        w: Array = d @ model.E.T + model.offset
        if model.weekly is not None:
            w += weekly(model.weekly, signals.timeline.local)
        if drift:
            w += drift * signals.timeline.step_minutes / 60 * model.warming.sum(axis=1)
        return w

    return signals.shared((model, repr(replaced), drift), evaluate)
