"""The keys of the two programs' configuration files. docs/live.md explains each."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from explicit_aladin.base import max_sizes
from explicit_aladin.scenario.schema import (
    Count,
    EstimatorKeys,
    FeedbackKeys,
    Matrix,
    Name,
    OwnerKeys,
    RowKeys,
    Section,
    Signal,
    Size,
    StepMinutes,
)
from explicit_aladin.series.options import Positive, Text, Whole, listed

FORMAT_VERSION = 1
_NEEDED = "program", "step_minutes", "horizon", "timezone", "broker", "buildings"


def _level(name: str) -> str:
    if name.startswith("$") or any(sign in name for sign in "/+#:"):
        raise ValueError("must be fit for an MQTT topic, without / + # : or a leading $")
    return name


def _levels(prefix: str) -> str:
    if prefix.startswith("$") or any(sign in prefix for sign in "+#") or "" in prefix.split("/"):
        raise ValueError('must be the start of an MQTT topic, such as "aladin" or "north/aladin"')
    return prefix


Level = Annotated[Name, AfterValidator(_level)]


class BrokerKeys(Section):
    needed = ("host",)
    host: Text | None = None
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
    step_minutes: StepMinutes | None = None
    horizon: Annotated[Whole, Field(ge=2, le=max_sizes.HORIZON)] | None = None
    timezone: Text | None = None
    simulated_clock: bool = False
    state: Text | None = None
    prefix: Annotated[Text, AfterValidator(_levels)] = "aladin"
    broker: BrokerKeys | None = None
    signals: dict[str, Signal] = Field(default={})


class HeldKeys(OwnerKeys):
    name: Level | None = None
    unmeasured: Annotated[list[Text], BeforeValidator(listed)] = Field(default=[])


class AgentKeys(ProgramKeys):
    needed = (*_NEEDED, "name")
    program: Literal["agent"] | None = None
    name: Level | None = None
    blocking: list[Whole] | None = None
    tables: Text | None = None
    heat_and_cool: bool = False
    interval_minutes: StepMinutes | None = None
    patience_seconds: Positive = 60
    follow_minutes: Size = 120
    bridge_minutes: Size = 120
    site_broker: BrokerKeys | None = None
    estimator: EstimatorKeys = EstimatorKeys()
    buildings: list[HeldKeys] = Field(default=[], min_length=1)


class ListedKeys(Section):
    needed = ("name", "max_power")
    name: Level | None = None
    agent: Level | None = None
    count: Count = 1
    G: Matrix = None
    min_power: float = 0
    max_power: float | None = None


class OperatorKeys(ProgramKeys):
    needed = (*_NEEDED, "limits", "price")
    program: Literal["operator"] | None = None
    price: Signal = 1
    deadline_seconds: Positive | None = None
    feedback: FeedbackKeys = FeedbackKeys()
    limits: list[RowKeys] = Field(default=[], min_length=1, max_length=max_sizes.COUPLING_ROWS)
    buildings: list[ListedKeys] = Field(default=[], min_length=1)
