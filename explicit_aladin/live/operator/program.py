"""`explicit-aladin operator`: keeps the clock, runs the rounds and publishes their outcome."""

import time
from typing import Any

import numpy as np

from explicit_aladin.live import messages
from explicit_aladin.live.claim import Claim, identity
from explicit_aladin.live.link import Link, Received
from explicit_aladin.live.memory import Memory, key, packed
from explicit_aladin.live.operator.config import OperatorConfig, Outlook
from explicit_aladin.live.operator.coordinator import Coordinator, PowerPlan
from explicit_aladin.live.operator.exchange import Exchange, subscriptions
from explicit_aladin.live.operator.fleet import MqttFleet
from explicit_aladin.live.operator.meters import Meters
from explicit_aladin.live.service import ProcessSignals, Service
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

# Once the claim is settled, retained statuses and forecasts get this many more seconds to arrive.
_SETTLING_SECONDS = 0.25
_KEY = key("operator")


class Operator(Service):
    """A step is planned once, as soon as it has begun and there are a broker and the forecasts."""

    def __init__(self, config: OperatorConfig, signals: ProcessSignals) -> None:
        topics, clock = config.settings.topics, config.settings.clock
        role, health = f"operator of the prefix '{topics.prefix}'", topics.operator("health")
        claim = Claim(role, topics.operator("claim"), health, health, clock)
        super().__init__(config.settings, signals, claim)
        self._config = config
        self._planned = self._reported = self._tried = -1
        self._ready_at = time.monotonic() + config.deadline

    def start(self, memory: Memory) -> None:
        config, serial = self._config, 0
        if _KEY in memory:
            self._planned, serial = map(int, memory[_KEY])
        config.feed.restore(memory)
        self._link = self.connect(
            config.settings.broker,
            subscriptions(self.topics, ["+"]),
            self.topics.operator("health"),
            claims=True,
        )
        self._exchange = Exchange(config, self, self._link, serial)
        self._fleet = MqttFleet(config, self._exchange, self)
        self._coordinator = Coordinator(config, self._fleet, memory)
        self._meters = Meters(config, memory)

    def memory(self) -> Memory:
        memory = {_KEY: packed([self._planned, self._exchange.serial])}
        for part in (self._config.feed, self._coordinator, self._meters):
            memory |= part.memory()
        return memory

    def link_changed(self, link: Link, is_up: bool) -> None:
        if is_up:
            self._ready_at, self._tried = time.monotonic() + _SETTLING_SECONDS, -1
            self._publish_health(None, [])
        else:
            self._exchange.lose_all()

    def handle(self, message: Received) -> None:
        side, name, *rest = self.topics.levels(message.topic)
        if side == "agents":
            self._exchange.take(name, "/".join(rest), message)
        elif name == "forecast":
            self._config.feed.take(message.payload)
            self._tried = -1
        else:
            measurement = messages.parse(messages.MEASUREMENT, message.payload)
            seconds = self.clock.checked(measurement.time)
            faults = self._meters.take(seconds, measurement)
            self.clock.reach(seconds)
            if faults:
                raise InputError(faults[0])

    def tick(self) -> bool:
        step = self.clock.step(self.clock.delay)
        if not self.in_command:
            # The answers to the other operator are no flood.
            self._exchange.reset()
            self._config.feed.forget_before(step or 0)
            return True
        if step is None or step <= max(self._planned, self._tried):
            return True
        if time.monotonic() >= self._ready_at:
            self._tried = step
            self._config.feed.forget_before(step)
            try:
                if self._link in self.link_faults:
                    raise InputError("there is no broker")
                outlook = self._config.outlook(step)
            except InputError as error:
                self._give_up(step, " ".join(str(error).split()))
            else:
                self._step(step, outlook)
        return True

    def _give_up(self, step: int, cause: str) -> None:
        if step > self._reported:
            self._reported = step
            silence = self.deliveries[self._link].silence(self.topics.grid("forecast/#"))
            problems = [cause, silence] if silence else [cause]
            self._publish_health(step, problems)
            self.report(step, "no plan", [*self.problems(), *problems])
            self._exchange.reset()

    def _step(self, step: int, outlook: Outlook) -> None:
        price, base, bounds, problems = outlook
        started, skipped = time.perf_counter(), step - self._planned - 1
        voltage, shift, unread = self._meters.corrected(step, base, bounds, follows=not skipped)
        problems += [f"no measurement of '{name}' has come for the last step" for name in unread]
        self._exchange.open(self.clock.stamp(step))
        plan = self._coordinator.plan(voltage, price, bounds, skipped)
        self._exchange.tell_all("close", accepted=self._exchange.serial)
        outcome = self._outcome(step, plan, shift, time.perf_counter() - started)
        self._meters.expect(base, shift, plan)
        self._planned = step
        self.save()
        problems += ["the rounds did not converge"] * (not plan.converged)
        problems += [f"the plan misses the limit '{name}'" for name in outcome["missed"]]
        if plan.held:
            # A list may let the operator write where it cannot read, which alone does no harm.
            delivery = self.deliveries[self._link]
            cause = delivery.dropping() or delivery.silence(self.topics.agent("+", "#"))
            problems += filter(None, [cause])
        problems += [f"{name} is held: {cause}" for name, cause in outcome["held"].items()]
        self._exchange.reset()
        self._publish_health(step, problems)
        self._link.publish(self.topics.operator("outcome"), outcome, retain=True)
        count, first = len(self._config.names), self._config.limits[0]
        line = (
            f"{count - len(plan.held)} of {count} buildings, {plan.rounds} rounds, "
            f"{outcome['seconds']:.2f} s; {plan.power[:, 0].sum():.1f} kW; "
            f"{first.name} {outcome['limits'][first.name]['value'][0]:.5g} {first.unit}"
        )
        self.report(step, line, [*self.problems(), *problems])

    def _outcome(self, step: int, plan: PowerPlan, shift: Array, seconds: float) -> dict[str, Any]:
        config, values = self._config, (plan.voltage - shift).T.tolist()
        _, missed = np.nonzero(self._coordinator.coupling.excess(plan.voltage))
        return {
            "time": self.clock.stamp(step),
            "step_minutes": self.clock.step_minutes,
            "rounds": plan.rounds,
            "seconds": seconds,
            "converged": plan.converged,
            "missed": list(dict.fromkeys(config.limits[row].name for row in missed.tolist())),
            "held": {config.names[number]: self._why_held(number) for number in plan.held},
            "limits": {
                limit.name: {
                    "value": values[row],
                    "price": plan.limit_price[:, row].tolist(),
                    "margin": limit.margin + abs(shift[0, row].item()),
                }
                for row, limit in enumerate(config.limits)
            },
            "power": messages.by_name(config.names, plan.power),
        }

    def _why_held(self, number: int) -> str:
        cause = self._exchange.why_absent(self._config.agents[number])
        return self._fleet.faults.get(number, f"its agent {cause}")

    def _publish_health(self, step: int | None, problems: list[str]) -> None:
        problems = [*self.problems(), *problems]
        health = {
            "online": True,
            "time": None if step is None else self.clock.stamp(step),
            "ok": not problems,
            "problems": problems,
            "refused": self.refused,
            "process": identity().process,
        }
        self._link.publish(self.topics.operator("health"), health, retain=True)
