"""The set-points and comfort bands of a group's zones over time."""

import numpy as np

from explicit_aladin.base.names import position
from explicit_aladin.base.units import split_unit
from explicit_aladin.model.group import BANDS
from explicit_aladin.model.linear_model import Model
from explicit_aladin.model.signals import output_units, stores
from explicit_aladin.scenario.faults import AlreadyReportedError, Faults, Key
from explicit_aladin.scenario.schema import OwnerKeys
from explicit_aladin.scenario.signal_forms import Signal
from explicit_aladin.scenario.signals import Signals
from explicit_aladin.series import clocks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

# Set-points of rooms in °F.
_FAHRENHEIT = (55, 95)


def read_bands(at: Key, entry: OwnerKeys, model: Model, signals: Signals) -> dict[str, Array]:
    """Return those of y_ref, y_min and y_max that are sound, each of shape (steps, zones)."""
    names, units = zip(*map(split_unit, model.zones), strict=True)
    places, faults = {}, signals.faults
    for name in entry.zones:
        with faults.at(*at, "zones", name):
            places[name] = _place(name, model)
    bands = {}
    for key in BANDS:
        with faults.at(*at, key):
            given = getattr(entry, key)
            listed = given if isinstance(given, list) else [given] * len(names)
            if len(listed) != len(names):
                raise InputError(f"it has {len(listed)} values for the model's {len(names)} zones")
            sources = [((*at, key), signal) for signal in listed]
            for name, zone in places.items():
                if (signal := getattr(entry.zones[name], key)) is not None:
                    sources[zone] = (*at, "zones", name, key), signal
            columns = [
                _column(place, signal, unit, signals)
                for (place, signal), unit in zip(sources, units, strict=True)
            ]
            bands[key] = side_by_side(columns, signals)
    with faults.at(*at, "y_min"):
        if {"y_min", "y_max"} <= bands.keys():
            _check_order(bands["y_min"], bands["y_max"], names, signals)
    return bands


def read_physical(at: Key, entry: OwnerKeys, model: Model, F: Array, faults: Faults) -> list[bool]:
    """Return which of a model's outputs have physical bounds. The keys must be sound."""
    found = stores(model.A, model.B, model.C, F, model.zones, output_units(model.signals))
    stated = {
        _place(n, model): k.physical for n, k in entry.zones.items() if k.physical is not None
    }
    for j, y in enumerate(model.signals[: len(found)]):
        is_filled = (model.C[j] @ model.B * F > 0).any()
        if is_filled and not (found[j] or y.is_temperature or j in stated):
            faults.note(
                at,
                f"'{y.name}' is not taken for a store, so its bounds give way as comfort does, and "
                f'only plans fill it. Write zones."{y.quantity}".physical = true or false',
            )
    return [stated.get(j, own) for j, own in enumerate(found)]


def narrowed(bands: dict[str, Array], margin: float, signals: Signals) -> dict[str, Array]:
    """Return the bands with both limits `margin` further in, but never past their middle."""
    if not margin:
        return bands
    signals.reserve(2 * bands["y_min"].shape[1])
    inward = np.minimum(margin, (bands["y_max"] - bands["y_min"]) / 2)
    lower = bands["y_min"] + inward
    return bands | {"y_min": lower, "y_max": np.maximum(bands["y_max"] - inward, lower)}


def _place(name: str, model: Model) -> int:
    """Find an output by its name, with or without its unit."""
    known = model.zones if name in model.zones else [split_unit(zone)[0] for zone in model.zones]
    return position(name, known, "zone")


def _column(at: Key, signal: Signal, unit: str | None, signals: Signals) -> Array:
    with signals.faults.at(*at):
        values = signals.values(signal, unit or "°C", infinite=at[-1] != "y_ref")
        odd = values[(values >= _FAHRENHEIT[0]) & (values <= _FAHRENHEIT[1])]
        if odd.size and not unit and at[-1] != "y_max":
            raise InputError(
                f"{odd[0]:g} looks like °F, and temperatures are in °C. If it is meant, name the "
                'unit of that output in the model file, as in "tank [°C]"'
            )
        return values
    raise AlreadyReportedError


def side_by_side(columns: list[Array], signals: Signals) -> Array:
    """Stack the columns. What is the same in all steps or zones takes no memory for them."""
    shape = len(columns[0]), len(columns)
    if all((column == column[:1]).all() for column in columns):
        return np.broadcast_to(np.column_stack([column[:1] for column in columns]), shape)
    if all(column is columns[0] for column in columns):
        return np.broadcast_to(columns[0][:, None], shape)
    signals.reserve(len(columns))
    return np.broadcast_to(np.column_stack(columns), shape)


def _check_order(lower: Array, upper: Array, zones: tuple[str, ...], signals: Signals) -> None:
    for k, zone in np.argwhere((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
        raise InputError(
            f"y_min ({lower[k, zone]:g}) and y_max ({upper[k, zone]:g}) leave no value between "
            f"them for '{zones[zone]}' at {clocks.spell(signals.timeline.local[k], None)}"
        )
