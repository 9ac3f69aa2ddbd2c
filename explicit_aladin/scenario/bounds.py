"""The bounds of a group's inputs over time."""

import math

import numpy as np

from explicit_aladin.base.names import matches, suggestion
from explicit_aladin.model.linear_model import Model
from explicit_aladin.scenario.bands import side_by_side
from explicit_aladin.scenario.faults import AlreadyReportedError, Key
from explicit_aladin.scenario.schema import OwnerKeys
from explicit_aladin.scenario.signal_forms import Signal
from explicit_aladin.scenario.signals import Signals
from explicit_aladin.series import clocks
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

_LEAST_TIMES = "min_off_minutes", "min_on_minutes"


def read_bounds(at: Key, entry: OwnerKeys, model: Model, signals: Signals) -> dict[str, Array]:
    """Return u_min and u_max if they are sound, each of shape (steps, inputs)."""
    faults = signals.faults
    rows, before = model.signals[len(model.zones) :], faults.interruptions
    sources: dict[str, list[tuple[Key, Signal]]] = {"available": [(at, 1)] * len(rows)}
    for key in ("u_min", "u_max"):
        with faults.at(*at, key):
            faults.require(*at, key)
            sources[key] = [((*at, key), signal) for signal in _listed(key, entry, model)]
    for pattern, own in entry.inputs.items():
        with faults.at(*at, "inputs", pattern):
            chosen = inputs_meant(pattern, model)
            for key, signal in own:
                for j in chosen if key in sources and signal is not None else ():
                    sources[key][j] = (*at, "inputs", pattern, key), signal
    found = {}
    for key, listed in sources.items():
        with faults.at(*at, key):
            units = [None if key == "available" else row.unit for row in rows]
            pairs = zip(listed, units, strict=True)
            columns = [_column(*source, unit, signals) for source, unit in pairs]
            found[key] = side_by_side(columns, signals)
    if faults.interruptions > before:
        return {}
    available = found.pop("available")
    if (available != 1).any():
        found = {key: side_by_side(list((available * u).T), signals) for key, u in found.items()}
    with faults.at(*at, "u_max"):
        lower, upper = found["u_min"], found["u_max"]
        for k in np.flatnonzero((lower > upper).any(axis=1))[:1]:
            when = f" at {clocks.spell(signals.timeline.local[k], None)}" if k else ""
            checks.ordered(f"u_min{when}", lower[k], "u_max", upper[k])
    return found


def read_switching(
    at: Key, entry: OwnerKeys, model: Model, signals: Signals
) -> dict[int, tuple[int, int]]:
    """Return the least steps off and on of each on/off input. A later key overrides an earlier."""
    given: list[dict[str, float]] = [{} for _ in model.inputs]
    for pattern, own in entry.inputs.items():
        stated = own.model_dump(include={"on_off", *_LEAST_TIMES}, exclude_none=True)
        with signals.faults.at(*at, "inputs", pattern):
            signals.faults.require(*at, "inputs", pattern)
            for j in inputs_meant(pattern, model):
                given[j] |= stated
                if stated.keys() & _LEAST_TIMES and not given[j].get("on_off"):
                    raise InputError("a least time on or off needs on_off = true")
    found, step = {}, signals.timeline.step_minutes
    for j, keys in enumerate(given):
        if keys.get("on_off"):
            off, on = (max(math.ceil(round(keys.get(key, 0) / step, 6)), 1) for key in _LEAST_TIMES)
            found[j] = off, on
    return found


def inputs_meant(pattern: str, model: Model) -> list[int]:
    """Return the inputs whose names, with or without their units, fit a key of `inputs`."""
    rows = model.signals[len(model.zones) :]
    names = [(row.name, row.name.removesuffix(f"[{row.unit}]")) for row in rows]
    chosen = [j for j, both in enumerate(names) if any(matches(pattern, n) for n in both)]
    if not chosen:
        raise InputError(f"there is no input '{pattern}'{suggestion(pattern, model.inputs)}")
    return chosen


def _listed(key: str, entry: OwnerKeys, model: Model) -> list[Signal]:
    """Return a signal for each input: the scenario's, or else the model's."""
    offers = getattr(entry, key), getattr(model, key), np.zeros(1) if key == "u_min" else None
    given, count = next((offer for offer in offers if offer is not None), None), len(model.inputs)
    if given is None:
        raise InputError("it is missing, both here and in the model file")
    if isinstance(given, np.ndarray):
        return list(checks.filled(key, given, count).tolist())
    if not isinstance(given, list):
        return [given] * count
    if len(given) != count:
        raise InputError(f"it has {len(given)} values for the model's {count} inputs")
    return given


def _column(at: Key, signal: Signal, unit: str | None, signals: Signals) -> Array:
    with signals.faults.at(*at):
        values = signals.values(signal, unit)
        if at[-1] == "available" and (odd := values[(values < 0) | (values > 1)]).size:
            raise InputError(f"it is a share from 0 to 1, and cannot be {odd[0]:g}")
        return values
    raise AlreadyReportedError
