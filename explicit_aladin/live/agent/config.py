"""Reads an agent's configuration, and lays its comfort settings out in time."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.base.errors import reading
from explicit_aladin.base.names import matches, suggestion
from explicit_aladin.live.agent.devices import changeable, write_series
from explicit_aladin.live.broker import Broker, read_broker
from explicit_aladin.live.config import Settings, check_agent_name, read_config
from explicit_aladin.live.forecasts import Feed, FeedSignals, OverriddenSignals, UnitFeed
from explicit_aladin.live.schema import AgentKeys
from explicit_aladin.local.tables.file import Tables, tables_for
from explicit_aladin.model.blocks import checked_blocking
from explicit_aladin.model.building import Building
from explicit_aladin.model.district import District
from explicit_aladin.model.group import Group
from explicit_aladin.model.linear_model import Model
from explicit_aladin.model.thermal import Services
from explicit_aladin.scenario.buildings import Models, check_names, members, read_group
from explicit_aladin.scenario.devices import Prices, SeriesReader, refuse_blocking
from explicit_aladin.scenario.disturbances import disturbance_of, replacements, stems
from explicit_aladin.scenario.faults import Faults
from explicit_aladin.scenario.signal_forms import Signal
from explicit_aladin.series.timestamps import DAY
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

# Bands and bounds are laid out for a week at a time. At the start they are checked for a year, so
# that a fault in another season shows at once, in pieces that bound the memory. With steps under a
# minute, the pieces end before the year does.
_PERIOD_DAYS, _CHECKED_DAYS = 7, 366
_PIECE_STEPS, _MOST_PIECES = 40_000, 14
# A forecast is refused if one of its values, held for a day, would move a zone by more than this
# many K, and further than so many times its inputs could. The bundled buildings reach 19 K.
_MOST_EFFECT, _MOST_INPUTS = 100.0, 10.0


@dataclass(frozen=True, eq=False)
class Period:
    """The buildings, with their bands and bounds in the `steps` and for a horizon beyond."""

    steps: range
    district: District
    groups: Sequence[Group]
    revision: int  # of the feed whose overrides they have
    problems: tuple[str, ...] = ()


class AgentConfig:
    """A checked configuration. It keeps the models and tables, so their files may change.

    Attributes:
        period: The period that starts now.
        widest: Each group's first building, with the widest bounds of the coming year.
        measured: For each group, which of its zones have a sensor.
        parts: The intervals in a step.
    """

    def __init__(self, path: Path) -> None:
        keys, settings, faults = read_config(path, AgentKeys)
        self.keys, self._faults = keys, faults
        self.settings: Settings = settings
        self.name, self.horizon, self.feed = (
            keys.name,
            keys.horizon,
            Feed(settings.clock, keys.overrides),
        )
        check_agent_name(("name",), keys.name, faults)
        if not faults.broken(("horizon",)):
            with faults.at("blocking"):
                checked_blocking(keys.horizon, keys.blocking)
        self.site_broker: Broker | None = None
        if keys.site_broker:
            self.site_broker = read_broker("site_broker", keys.site_broker, self.name, faults)
        seconds = settings.clock.step_seconds
        self.parts, rest = divmod(seconds, round(60 * (keys.interval_minutes or seconds / 60)))
        if rest and not faults.broken(("step_minutes",)):
            faults.add(("interval_minutes",), f"it must divide {keys.step_minutes:g} minutes")
        # A plan's last inputs act on no temperature within the horizon, so they ignore the bands.
        self.follow_steps = min(round(60 * keys.follow_minutes) // seconds, self.horizon - 2)
        self._models = Models(keys.step_minutes, keys.horizon, faults)
        self._prices = Prices(keys.price, keys.export_price)
        self._sources: dict[int, tuple[Model | None, dict[str, Signal]]] = {}
        if faults.broken(("step_minutes",)):
            faults.raise_if_any()
        now = int(time.time()) // seconds
        self.widest = self._widest(now)
        self.period = self._lay_out(now, _PERIOD_DAYS * DAY // seconds, faults)
        self.measured = [self._measured(index, g) for index, g in enumerate(self.period.groups)]
        self.tables: Tables = {}
        with faults.at("tables"):
            if keys.tables:
                with reading(path := faults.locate(keys.tables)):
                    self.tables = tables_for(self.period.district, path)
        faults.raise_if_any()
        self._bound_forecasts()
        self.notes = faults.notes

    def period_after(self, last: Period, first: int) -> Period:
        """Return the period from this step on. If its settings conflict, the last one repeats."""
        count = len(last.steps)
        try:
            return self._lay_out(first, count, Faults(self.settings.path, "", "configuration"))
        except InputError as error:
            which = "the former" if first in last.steps else "last week's"
            problem = f"{which} bands and bounds stay: {' '.join(str(error).split())}"
            first -= (first - last.steps.start) % count
            steps, revision = range(first, first + count), self.feed.revision
            return replace(last, steps=steps, revision=revision, problems=(problem,))

    def _widest(self, first: int) -> list[Building]:
        stop, pieces = first + _CHECKED_DAYS * DAY // self.settings.clock.step_seconds, []
        for start in range(first, stop, _PIECE_STEPS)[:_MOST_PIECES]:
            period = self._lay_out(start, stop - start, self._faults)
            pieces.append([period.district.buildings[group.rows.start] for group in period.groups])
        return [
            replace(
                own[0],
                u_min=np.min([b.u_min for b in own], axis=0),
                u_max=np.max([b.u_max for b in own], axis=0),
            )
            for own in zip(*pieces, strict=True)
        ]

    def _lay_out(self, first: int, count: int, faults: Faults) -> Period:
        keys, count = self.keys, min(count, _PIECE_STEPS)
        timeline = self.settings.clock.timeline(first, count + self.horizon)
        settings = OverriddenSignals(keys.signals, timeline, self.feed, faults)
        forecasts = FeedSignals(keys.signals, timeline, self.feed, faults)
        groups: list[Group] = []
        top = self._prices
        buildings: list[Building] = []
        for index, entry in enumerate(keys.buildings):
            with faults.at(*(at := ("buildings", index))):
                model = self._models.own(at, entry)
                if group := read_group(
                    at, entry, model, len(buildings), settings, top, feed=forecasts
                ):
                    groups.append(changeable(group))
                    buildings += members(group.building, entry.count)
                self._sources[index] = model, replacements(at, entry, stems(model), faults)
                # This finds the faults of those signals, and tells the feed which series to keep.
                disturbance_of(at, *self._sources[index], forecasts)
        refuse_blocking(keys.blocking, groups, faults)
        check_names([building.name for building in buildings], faults)
        faults.raise_if_any()
        district = District(buildings, self.horizon, -np.inf, np.inf, blocking=keys.blocking)
        return Period(range(first, first + count), district, groups, self.feed.revision)

    def disturbances(
        self, step: int, feed: Feed | None = None
    ) -> tuple[list[Array] | None, list[str]]:
        """Return each group's w over the horizon, or None, and what is wrong with the forecasts."""
        timeline = self.settings.clock.timeline(step, self.horizon)
        signals = FeedSignals(self.keys.signals, timeline, feed or self.feed, self._faults)
        disturbances, problems = [], []
        for index, group in enumerate(self.period.groups):
            w = disturbance_of(("buildings", index), *self._sources[index], signals)
            series = self._series(index, group, signals)
            disturbances.append(np.hstack([w, -series["drawn"]]) if group.devices else w)
            if "prices" in series and (np.diff(series["prices"][:, 1:]) > 0).any():
                problems.append(
                    f"the export price of '{group.name}' is above its import price, and the plans "
                    "take it to be no higher"
                )
        return None if signals.missing else disturbances, signals.problems() + problems

    def update_series(self, period: Period, step: int) -> None:
        """Give the groups' devices and tariffs the latest forecasts, for a horizon from a step."""
        clock, k = self.settings.clock, step - period.steps.start
        # What a car needs at the end of the horizon depends on the day after.
        timeline = clock.timeline(step, self.horizon + 1 + DAY // clock.step_seconds)
        signals = FeedSignals(self.keys.signals, timeline, self.feed, self._faults)
        for index, group in enumerate(period.groups):
            write_series(group, self._series(index, group, signals), slice(k, k + self.horizon))

    def _series(self, index: int, group: Group, signals: FeedSignals) -> dict[str, Array]:
        reader = SeriesReader(("buildings", index), self.keys.buildings[index], signals, False)
        return reader.again(group, self._prices)

    def _bound_forecasts(self) -> None:
        """Find each series' plausible range from what it does to the zones, whatever its unit."""
        responses = [_day_response(b, self.settings.clock.step_seconds) for b in self.widest]
        now = self.period.steps.start
        without = self.disturbances(now, UnitFeed(None))[0] or []
        for series in self.feed.series:
            with_one = self.disturbances(now, UnitFeed(series))[0] or []
            effects = zip(responses, with_one, without, strict=True)
            share = max(np.abs(own @ (w[0] - w0[0])).max(initial=1e-12) for own, w, w0 in effects)
            self.feed.plausible[series] = -1 / share, 1 / share

    def _measured(self, index: int, group: Group) -> NDArray[np.bool_]:
        zones, measured = group.model.zones, group.is_real[: len(group.model.zones)].copy()
        with self._faults.at("buildings", index, "unmeasured"):
            for pattern in self.keys.buildings[index].unmeasured:
                meant = np.array([matches(pattern, zone) for zone in zones])
                if not meant.any():
                    raise InputError(f"there is no zone '{pattern}'{suggestion(pattern, zones)}")
                measured &= ~meant
            if group.is_own.any() and not measured[group.is_own].any():
                raise InputError("at least one zone needs a sensor")
        return measured


def _day_response(b: Building, step_seconds: int) -> Array:
    """Return the map from a w that is held for a day to each zone's share of the most effect."""
    held = np.block([[b.A, np.eye(b.nx)], [np.zeros_like(b.A), np.eye(b.nx)]])
    summed = np.linalg.matrix_power(held, max(DAY // step_seconds, 1))[: b.nx, b.nx :]
    response = b.C[Services.of(b).is_temperature] @ summed
    by_inputs = np.abs(response @ b.B) @ np.abs([b.u_min, b.u_max]).max(axis=0)
    return np.asarray(response / np.maximum(_MOST_EFFECT, _MOST_INPUTS * by_inputs)[:, None])
