"""`explicit-aladin agent`: answers the operator, and publishes what its buildings are to do."""

import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from explicit_aladin.aladin.fleet import Solves
from explicit_aladin.live import messages
from explicit_aladin.live.agent.buildings import Buildings
from explicit_aladin.live.agent.config import AgentConfig
from explicit_aladin.live.agent.publications import MODES
from explicit_aladin.live.claim import Claim, identity
from explicit_aladin.live.link import Link, Received
from explicit_aladin.live.memory import Memory, key, packed
from explicit_aladin.live.messages import AskReview, AskSlopes, Call, Close, Interior, Prices, parse
from explicit_aladin.live.parts import TAKES_INTERIOR, TAKES_PARTS, Joiner, split
from explicit_aladin.live.service import ProcessSignals, Service
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

# A price is the tariff, which is a thousandth of the ceiling at most, plus at most the ceiling.
_CEILING_MARGIN = 1.01
_KEY = key("agent")
# The stages of the last round that a request may follow. Unlike a price, a stage moves the plan on.
_FOLLOWS = {
    "prices": ("prices",),
    "slopes": ("prices",),
    "predict": ("corrected_step",),
    "affine_step": ("open", "predict"),
    "correct": ("affine_step",),
    "corrected_step": ("correct",),
    "finish": ("affine_step",),
    "review": ("prices", "finish"),
}


@dataclass
class _Rounds:
    """The rounds of one step, from the operator's call to its close."""

    offered: set[int]
    numbers: list[int] = field(default_factory=list)
    ceilings: Array = field(default_factory=lambda: np.zeros(0))
    prices: Array = field(default_factory=lambda: np.zeros(0))
    count: int = 0
    reviewed: int | None = None  # the serial of the review of the latest round
    stage: str = "offer"

    def check_order(self, stage: str) -> None:
        if self.stage not in _FOLLOWS.get(stage, ()):
            raise InputError(f"'{stage}' cannot follow '{self.stage}'")


class Agent(Service):
    """A step is *entered* on the operator's call, and *decided* on its close. If either fails to
    come within `patience_seconds`, the agent does both by its own clock.
    """

    def __init__(self, config: AgentConfig, signals: ProcessSignals) -> None:
        topics, name, clock = config.settings.topics, config.name, config.settings.clock
        own = topics.site(name, "claim"), topics.site(name, "health"), topics.agent(name, "status")
        super().__init__(config.settings, signals, Claim(f"agent '{name}'", *own, clock))
        self._config, self._name = config, config.name
        self._patience = config.keys.patience_seconds
        if not self.clock.simulated:
            self._patience = min(self._patience, self.clock.step_seconds / 2)
        # The last step that was entered, called and decided, and the last interval with set-points.
        self._entered = self._called = self._decided = self._published = -1
        self._serial, self._may_split, self._takes_interior = -1, False, True
        self._rounds: _Rounds | None = None
        self._waiting_since: float | None = None

    def start(self, memory: Memory) -> None:
        config, topics, name = self._config, self.topics, self._name
        if _KEY in memory:
            self._entered, self._called, self._serial = map(int, memory[_KEY])
        config.feed.restore(memory)
        self._buildings = Buildings(config, config.period, memory)
        size = len(self._buildings.names) * (config.horizon + 20) * messages.NUMBER_BYTES
        self._requests: Joiner[messages.AnyRequest] = Joiner(
            messages.REQUEST, messages.BASE_BYTES + size
        )
        will, broker = topics.agent(name, "status"), config.settings.broker
        public = [topics.operator("steps"), topics.requests(name)]
        private = [topics.site(name, "forecast/#"), topics.building(name, "+", "readings")]
        if config.site_broker:
            self._uplink = self.connect(broker, public, will, claims=False)
            self._local = self.connect(config.site_broker, private, will, claims=True)
        else:
            self._uplink = self._local = self.connect(broker, private + public, will, claims=True)

    def memory(self) -> Memory:
        own = {_KEY: packed([self._entered, self._called, self._serial])}
        return {**own, **self._config.feed.memory(), **self._buildings.memory()}

    def link_changed(self, link: Link, is_up: bool) -> None:
        if is_up:
            self._announce(link)

    def handle(self, message: Received) -> None:
        side, _, *rest = self.topics.levels(message.topic)
        if side == "operator":
            # The operator retains no request, so such a one is left from another time.
            if not message.retained:
                self._take_request(message.payload)
        elif rest[0] == "forecast":
            self._config.feed.take(message.payload)
        elif rest[1] not in self._buildings.numbers:
            raise InputError("this agent has no such building")
        else:
            readings = parse(messages.READINGS, message.payload)
            seconds = self.clock.checked(readings.time)
            faults = self._buildings.take(rest[1], seconds, readings)
            self.clock.reach(seconds)
            if faults:
                raise InputError(faults[0])

    def tick(self) -> bool:
        if not self.in_command:
            self._rounds = self._waiting_since = None
            self._config.feed.forget_before(self.clock.step() or 0)
        elif (interval := self._interval_now()) is not None:
            step = max(interval // self._config.parts, self._entered)
            if step > self._decided:
                if self._patience_has_run_out():
                    self._go_alone(step)
            elif interval > self._published:
                self._buildings.trim(self._published)
                self._publish_setpoints(interval)
        # The rounds of a step that was decided alone stay open a while, for a slow operator.
        if self._rounds and self._decided == self._entered and self._patience_has_run_out():
            self._rounds = self._waiting_since = None
        return self._rounds is None

    def _interval_now(self) -> int | None:
        now, length = self.clock.now(), self.clock.step_seconds // self._config.parts
        return None if now is None else int((now - min(self.clock.delay, length / 4)) // length)

    def _patience_has_run_out(self) -> bool:
        if self._waiting_since is None:
            self._waiting_since = time.monotonic()
        return time.monotonic() - self._waiting_since > self._patience

    def _go_alone(self, step: int) -> None:
        if step > self._entered or not self._rounds:
            self._enter(step)
        # An agent that restarts after a step's close has missed nothing.
        silent = self._rounds or step > self._called
        self._decide(f"the operator was silent for {self._patience:g} s" if silent else None)

    def _take_request(self, payload: bytes) -> None:
        request, _ = self._requests.take(payload)
        if request is None:
            return
        step, rest = divmod(self.clock.checked(request.time), self.clock.step_seconds)
        # An operator that has lost its state may number anew, but only in a later step.
        is_new = request.serial > self._serial or (
            isinstance(request, Call) and step > self._called
        )
        if not self.in_command:
            self._called = max(self._called, int(step))
        elif isinstance(request, Call):
            self._check_call(request, rest)
            if is_new and step >= max(self._entered, self.clock.step() or 0):
                self._serial, self._may_split = request.serial, payload.endswith(TAKES_PARTS)
                self._takes_interior = payload.endswith(TAKES_INTERIOR)
                self._offer(int(step))
            elif is_new:
                raise InputError(f"the step at {self.clock.stamp(step)} has passed")
        elif is_new and self._rounds and step == self._entered:
            match request:
                case Prices() | Interior():
                    self._respond(request, self._rounds)
                case AskSlopes() | AskReview() if self._rounds.numbers:
                    self._explain(request, self._rounds)
                case Close():
                    self._close(request, self._rounds)
            self._serial, self._waiting_since = request.serial, None

    def _check_call(self, call: Call, rest: float) -> None:
        own = self.clock.step_seconds, self._config.horizon
        if (round(60 * call.step_minutes), call.horizon) != own:
            raise InputError(
                f"the operator plans {call.horizon} steps of {call.step_minutes:g} minutes, and "
                f"this agent {own[1]} of {self.clock.step_minutes:g}"
            )
        if rest:
            raise InputError("its time is not the start of a step")

    def _enter(self, step: int) -> None:
        if step > self._entered == self._decided:
            self._buildings.trim(self._published)
        period = self._buildings.period
        if step not in period.steps or period.revision != self._config.feed.revision:
            period = self._config.period_after(period, step)
            self._buildings = Buildings(self._config, period, self._buildings.memory())
        self._config.feed.forget_before(step)
        self._buildings.enter(step)
        self._entered, self._rounds, self._waiting_since = step, None, None

    def _offer(self, step: int) -> None:
        self._enter(step)
        site, numbers = self._buildings, self._buildings.sound()
        fields: dict[str, Any] = {}
        if self._takes_interior:
            by_laws = site.bidder.fleet.solves is Solves.BY_LAWS
            fields = {"version": messages.INTERIOR_VERSION, "by_laws": by_laws}
        else:
            numbers = [number for number in numbers if number not in site.bidder.need_interior]
        self._called, self._rounds = step, _Rounds(set(numbers))
        fields |= site.bidder.offer(numbers)
        self._answer("offer", self._serial, **fields, held_power=site.held_power(numbers))

    def _respond(self, request: Prices | Interior, rounds: _Rounds) -> None:
        site, names, horizon = self._buildings, list(request.price), self._config.horizon
        stage = request.stage if isinstance(request, Interior) else request.type
        numbers = [site.numbers.get(name, -1) for name in names]
        if not rounds.offered.issuperset(numbers):
            raise InputError("it names a building that was not offered")
        if any(len(own) != horizon for own in request.price.values()):
            raise InputError(f"each price must have {horizon} numbers")
        prices, ceilings = np.zeros((len(site.names), horizon)), rounds.ceilings
        prices[numbers] = np.reshape(list(request.price.values()), (-1, horizon))
        if request.ceiling is not None:
            if request.ceiling.keys() != request.price.keys():
                raise InputError("`ceiling` and `price` must name the same buildings")
            ceilings = np.zeros(len(site.names))
            ceilings[numbers] = [request.ceiling[name] for name in names]
        elif not numbers or sorted(numbers) != sorted(rounds.numbers):
            raise InputError("it has no `ceiling`, and is not for the buildings of the last round")
        # On its way, an interior round's price may pass the ceiling.
        is_final = stage in ("prices", "finish")
        if is_final and (np.abs(prices).max(axis=1) > _CEILING_MARGIN * ceilings).any():
            raise InputError("a price is above its ceiling")
        unable = site.bidder.need_interior.keys()
        if stage == "prices" and (unable & numbers or len(unable) == len(site.names)):
            raise InputError("it must name buildings that were offered with a slope")
        if request.ceiling is None:
            rounds.check_order(stage)
        elif stage in ("prices", "open"):
            site.begin(numbers, ceilings, interior=stage == "open")
        else:
            raise InputError(f"'{stage}' cannot start a pass")
        rounds.numbers, rounds.ceilings, rounds.prices = numbers, ceilings, prices
        rounds.stage, rounds.reviewed = stage, None
        rounds.count += stage in ("prices", "affine_step")
        if isinstance(request, Interior):
            totals, arrays = site.bidder.progress(request.stage, np.array(request.pace), prices)
            named = {name: self._named(numbers, own[numbers]) for name, own in arrays.items()}
            fields = {"version": messages.INTERIOR_VERSION, "totals": totals.tolist(), **named}
            self._answer("progress", request.serial, **fields)
        else:
            power, gains = (self._named(numbers, a[numbers]) for a in site.bidder.respond(prices))
            self._answer("powers", request.serial, power=power, cost_change=gains)

    def _explain(self, request: AskSlopes | AskReview, rounds: _Rounds) -> None:
        rounds.check_order(request.type)
        if isinstance(request, AskSlopes):
            slopes = self._buildings.bidder.slopes(request.nearby)[rounds.numbers]
            self._answer("slopes", request.serial, slope=self._named(rounds.numbers, slopes))
        else:
            again = self._buildings.review(rounds.prices)
            rounds.reviewed = request.serial
            self._answer("review", request.serial, again=again)

    def _close(self, close: Close, rounds: _Rounds) -> None:
        held = len(rounds.offered)
        if close.accepted == rounds.reviewed:
            self._buildings.adopt()
            held -= len(rounds.numbers)
        self._decide(f"the operator held {held} of the buildings offered" if held else None)
        self._rounds = None

    def _decide(self, trouble: str | None) -> None:
        step, site, parts = self._entered, self._buildings, self._config.parts
        plans = list(site.decide())
        now = self._interval_now() or 0
        for name, plan in zip(site.names, plans, strict=True):
            self._local.publish(self.topics.building(self._name, name, "plan"), plan, retain=True)
        setpoints = self._publish_setpoints(min(max(now, step * parts), (step + 1) * parts - 1))
        self._decided, self._waiting_since = step, None
        self.save()
        buildings, problems = site.health()
        problems = [*self.problems(), *self._causes(trouble, bool(problems)), *problems]
        problems += [
            f"{site.names[number]} needs interior rounds, and the operator speaks only version 1 "
            f"of the messages: {cause}"
            for number, cause in site.bidder.need_interior.items()
            if not self._takes_interior
        ]
        health = {"time": self.clock.stamp(step), "ok": not problems, "problems": problems}
        health |= {"refused": self.refused, "buildings": buildings, "process": identity().process}
        self._announce(self._uplink)
        self._local.publish(self.topics.site(self._name, "health"), health, retain=True)
        modes = Counter(message["mode"] for message in setpoints)
        counted = ", ".join(f"{modes[mode]} {mode}" for mode in MODES if modes[mode])
        power = sum(message["power"] or 0 for message in setpoints)
        rounds = self._rounds.count if self._rounds else 0
        self.report(step, f"{counted}; {power:.1f} kW; {rounds} rounds", problems)

    def _causes(self, trouble: str | None, site_has_problems: bool) -> list[str]:
        """Return the trouble with the operator, and what of all problems may be a broker's doing.

        A list may let an agent write its answers and not read them, so their not coming back
        counts only if the rounds have failed too.
        """
        topics, name, causes = self.topics, self._name, [trouble]
        uplink, local = self.deliveries[self._uplink], self.deliveries[self._local]
        if trouble:
            asked = topics.requests(name) if self._rounds else topics.operator("steps")
            causes.append(uplink.dropping(topics.agent(name, "")) or uplink.silence(asked))
        causes.append(local.dropping(topics.site(name, "")))
        if site_has_problems:
            needed = [topics.building(name, "+", "readings")]
            if self._config.feed.wanted:
                needed.append(topics.site(name, "forecast/#"))
            causes.append(local.silence(*needed))
        return list(filter(None, causes))

    def _publish_setpoints(self, interval: int) -> list[dict[str, Any]]:
        self._published, setpoints = interval, list(self._buildings.setpoints(interval))
        for name, message in zip(self._buildings.names, setpoints, strict=True):
            topic = self.topics.building(self._name, name, "setpoints")
            self._local.publish(topic, message, retain=True)
        return setpoints

    def _announce(self, link: Link) -> None:
        link.publish(self.topics.agent(self._name, "status"), {"online": True}, retain=True)

    def _answer(self, kind: str, serial: int, **fields: Any) -> None:
        whole = {"type": kind, "serial": serial, **fields}
        most_bytes = self.deliveries[self._uplink].most_bytes
        for message in split(whole, most_bytes) if self._may_split else [whole]:
            self._uplink.publish(self.topics.agent(self._name, "answers"), message)

    def _named(self, numbers: list[int], values: Any) -> dict[str, Any]:
        return messages.by_name((self._buildings.names[number] for number in numbers), values)
