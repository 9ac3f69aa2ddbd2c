"""The keys of the two programs' configuration files. docs/live.md explains each."""

import math
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from explicit_aladin.base import max_sizes
from explicit_aladin.scenario.schema import EstimatorKeys, FeedbackKeys, OwnerKeys, RowKeys, Section
from explicit_aladin.scenario.values import (
    Count,
    Name,
    OneSignal,
    Sensitivities,
    Size,
    StepMinutes,
    stand_in,
)
from explicit_aladin.series.options import Positive, Text, Whole, listed

FORMAT_VERSION = 1


def _level(name: str) -> str:
    if name.startswith("$") or any(sign in name for sign in "/+#:"):
        raise ValueError("must be fit for an MQTT topic, without / + # : or a leading $")
    return name


def _levels(prefix: str) -> str:
    if prefix.startswith("$") or any(sign in prefix for sign in "+#") or "" in prefix.split("/"):
        raise ValueError('must be the start of an MQTT topic, such as "aladin" or "north/aladin"')
    return prefix


Level = Annotated[Name, AfterValidator(_level)]
NeededLevel = Annotated[Level, stand_in("")]


class BrokerKeys(Section):
    host: Annotated[Text, stand_in("localhost")]
    port: Annotated[Whole, Field(ge=1, le=65_535)] | None = None
    username: Text | None = None
    password_file: Text | None = None
    tls: bool | None = None
    ca_file: Text | None = None
    cert_file: Text | None = None
    key_file: Text | None = None
    allow_unencrypted: bool = False


class ProgramKeys(Section):
    format_version: Annotated[Whole, Field(ge=1)] = FORMAT_VERSION
    step_minutes: Annotated[StepMinutes, stand_in(30)]
    horizon: Annotated[Whole, Field(ge=2, le=max_sizes.HORIZON), stand_in(1)]
    timezone: Annotated[Text, stand_in("UTC")]
    simulated_clock: bool = False
    state: Text | None = None
    prefix: Annotated[Text, AfterValidator(_levels)] = "aladin"
    broker: Annotated[BrokerKeys, stand_in(BrokerKeys(host="localhost"))]
    signals: dict[str, OneSignal] = Field(default={})
    overrides: Annotated[list[Text], BeforeValidator(listed)] = Field(default=[])


class HeldKeys(OwnerKeys):
    name: NeededLevel
    unmeasured: Annotated[list[Text], BeforeValidator(listed)] = Field(default=[])


class AgentKeys(ProgramKeys):
    program: Annotated[Literal["agent"], stand_in("agent")]
    name: NeededLevel
    price: OneSignal | None = None
    export_price: OneSignal | None = None
    blocking: list[Whole] | None = None
    tables: Text | None = None
    heat_and_cool: bool = False
    interval_minutes: StepMinutes | None = None
    patience_seconds: Positive = 60
    follow_minutes: Size = 120
    bridge_minutes: Size = 120
    site_broker: BrokerKeys | None = None
    estimator: EstimatorKeys = EstimatorKeys()
    buildings: Annotated[list[HeldKeys], Field(min_length=1), stand_in([])]


class ListedKeys(Section):
    name: NeededLevel
    agent: Level | None = None
    count: Count = 1
    G: Sensitivities | None = None
    min_power: float = 0
    max_power: Annotated[float, stand_in(math.inf)]


class ChangingRowKeys(RowKeys):
    min: OneSignal | None = None  # type: ignore[assignment]
    max: OneSignal | None = None  # type: ignore[assignment]


class OperatorKeys(ProgramKeys):
    program: Annotated[Literal["operator"], stand_in("operator")]
    price: Annotated[OneSignal, stand_in(1.0)]
    deadline_seconds: Positive | None = None
    feedback: FeedbackKeys = FeedbackKeys()
    limits: Annotated[
        list[ChangingRowKeys], Field(min_length=1, max_length=max_sizes.COUPLING_ROWS), stand_in([])
    ]
    buildings: Annotated[list[ListedKeys], Field(min_length=1), stand_in([])]
