"""Reads a scenario file and all that it names."""

import hashlib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path

import pandas as pd

from explicit_aladin.base import max_sizes
from explicit_aladin.base.names import suggestion
from explicit_aladin.base.units import PRICE
from explicit_aladin.local.tables.law_sizes import with_laws
from explicit_aladin.model.blocks import checked_blocking
from explicit_aladin.model.district import District
from explicit_aladin.scenario.buildings import limit_buildings
from explicit_aladin.scenario.coupling import make_coupling, make_intervals, with_network_limits
from explicit_aladin.scenario.document import read_document
from explicit_aladin.scenario.expansion import Expansion
from explicit_aladin.scenario.faults import Faults
from explicit_aladin.scenario.file_signals import FileSignals
from explicit_aladin.scenario.forecasts import Forecasts
from explicit_aladin.scenario.network import with_profiles
from explicit_aladin.scenario.plant_files import energyplus_setup, intervals_in_a_step, read_weather
from explicit_aladin.scenario.scenario import Precompute, Scenario
from explicit_aladin.scenario.schema import ScenarioKeys
from explicit_aladin.scenario.timeline import Timeline, make_timeline
from mpqp.base import checks
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path

FILE_NAME = "scenario.toml"


def load_scenario(
    scenario: PathLike,
    days: float | None = None,
    *,
    series: Mapping[str, pd.DataFrame] | None = None,
) -> Scenario:
    """Load a TOML file, a folder with a scenario.toml, or a bundled scenario such as "district12".

    `days` replaces the length of the run. `series` gives DataFrames by name, each in place of the
    `file` of that [series.NAME] table, or beside the scenario's series. An InputError lists all
    the faults that are found.
    """
    path, frames = _find(scenario), {} if series is None else series
    if not isinstance(frames, Mapping) or not all(
        isinstance(f, pd.DataFrame) for f in frames.values()
    ):
        raise InputError("series must be a dict from names to DataFrames")
    if days is not None and checks.positive("days", days) > max_sizes.STEPS:
        raise InputError(f"days is {days:g}, and a run may have {max_sizes.STEPS:,} steps at most")
    keys, faults = read_document(path, ScenarioKeys)
    limit_buildings(sum(group.count for group in keys.buildings), faults)
    keys, profiled = with_profiles(keys, faults)
    weather = read_weather(keys, faults)
    timeline = make_timeline(keys, days, faults)
    signals = FileSignals(keys, timeline, weather, {**profiled.frames, **frames}, faults)
    forecasts = Forecasts(keys, signals, faults)
    with faults.at("price"):
        price = checks.numbers("price", signals.values(keys.price, PRICE))
        price_outlook = forecasts.outlook(lambda other: other.values(keys.price, PRICE), price)
    coupling = make_coupling(keys, profiled.series, forecasts, faults)
    expanded = Expansion(keys, coupling, forecasts, faults)
    coupling, buildings = with_network_limits(keys, coupling, expanded.buildings, forecasts, faults)
    energyplus = energyplus_setup(keys, expanded.groups, weather, faults)
    parts = intervals_in_a_step(keys, faults)
    precompute = _precompute(keys, timeline, faults)
    if not faults.broken(("horizon",)):
        with faults.at("blocking"):
            checked_blocking(keys.horizon, keys.blocking)
    for key in ("sensor_noise", "missing_readings"):
        if getattr(keys.plant, key) and keys.estimator is None:
            faults.add(("plant", key), "it needs [estimator], as only that reads the sensors")
    divided = None
    if not faults.interruptions:
        forecasts.report_unused()
        with faults.at("run"):
            divided = make_intervals(keys, coupling, parts, signals, faults) if parts > 1 else None
    for name in signals.unused:
        faults.note(("signals", name), "nothing uses it")
    faults.raise_if_any()
    district = District(
        buildings,
        horizon=keys.horizon,
        v_min=[limit.lower + limit.margin for limit in coupling.limits],
        v_max=[limit.upper - limit.margin for limit in coupling.limits],
        mu=keys.mu,
        gives_way=keys.gives_way,
        shortfall=keys.shortfall,
        limits=[limit.name for limit in coupling.limits],
        blocking=keys.blocking,
    )
    run = timeline.run
    shared = any(days.start < run.stop and run.start < days.stop for days in timeline.periods)
    if (
        shared
        and not precompute.complete
        and len(with_laws(district, False)) < len(district.tabled_types)
    ):
        faults.note(
            ("precompute",),
            "its days overlap those of the run, so the run will find more patterns in the table "
            "than new days would",
        )
    return Scenario(
        name=keys.name or (path.resolve().parent.name if path.name == FILE_NAME else path.stem),
        path=path,
        fingerprint=_fingerprint([path, *map(Path, faults.files)], frames),
        district=district,
        limits=coupling.limits,
        groups=tuple(expanded.groups),
        step_minutes=timeline.step_minutes,
        times=timeline.times,
        timezone=timeline.timezone,
        steps=timeline.run,
        precompute=precompute,
        price=price,
        voltage=coupling.base,
        price_outlook=price_outlook,
        voltage_outlook=coupling.outlook,
        divided=divided,
        energyplus=energyplus,
        feedback=keys.feedback.model_dump() if keys.feedback else None,
        # A thermostat could not follow a plan that does both.
        heat_and_cool=not energyplus if keys.heat_and_cool is None else keys.heat_and_cool,
        initial_states=tuple(expanded.states),
        initial_plant_states=tuple(expanded.plant_states),
        grid=coupling.grid,
        estimator=keys.estimator.model_dump(exclude_none=True) if keys.estimator else None,
        seed=keys.seed,
        growth_hours=keys.forecast_noise.growth_hours,
        price_noise=keys.forecast_noise.price,
        state_noise=keys.plant.state_noise,
        sensor_noise=keys.plant.sensor_noise,
        missing_readings=keys.plant.missing_readings,
        understood=tuple(signals.understood.values()),
        notes=tuple(faults.notes),
    )


def _find(scenario: PathLike) -> Path:
    path = as_path("scenario", scenario)
    folder = Path(str(resources.files("explicit_aladin.data")))
    bundled = {file.parent.name: file for file in sorted(folder.glob(f"*/{FILE_NAME}"))}
    try:
        # A folder of results may well be named after the bundled scenario that it came from.
        for candidate in (path, path / FILE_NAME, bundled.get(str(scenario))):
            if candidate and candidate.is_file():
                return candidate
        if path.is_dir():
            raise InputError(f"{path} is a folder without a {FILE_NAME}")
        beside = [str(other) for other in path.parent.glob("*.toml")]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    hint = suggestion(str(scenario), [*bundled, *beside])
    raise InputError(f"{path}: no such file, and no bundled scenario of that name{hint}")


def _precompute(keys: ScenarioKeys, timeline: Timeline, faults: Faults) -> Precompute:
    given = keys.precompute
    for key in ("free_response", "price"):
        if getattr(given, key) is not None:
            cause = "a complete table holds for any bounds, prices and states"
            faults.note(("precompute", key), f"this range limits nothing: {cause}")
    return Precompute(
        periods=timeline.periods,
        passes=given.passes,
        max_megabytes=given.max_megabytes,
        complete=given.complete,
        free_response=_pair(given.free_response),
        price=_pair(given.price),
    )


def _pair(ends: list[float] | None) -> tuple[float, float] | None:
    return None if ends is None else (ends[0], ends[1])


def _fingerprint(files: list[Path], frames: Mapping[str, pd.DataFrame]) -> str:
    total = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    for name, frame in frames.items():
        total.update(repr((name, list(frame), frame.index.dtype)).encode())
        total.update(pd.util.hash_pandas_object(frame).to_numpy().tobytes())
    return total.hexdigest()
