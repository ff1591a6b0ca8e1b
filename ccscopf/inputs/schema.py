"""The keys of a study file."""

from datetime import datetime
from math import inf
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Rows = Literal["all", "none"] | list[int]

MAX_STEPS = 110_000  # a year of five-minute steps
MAX_LOOKAHEAD = 600


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class LimitKeys(Section):
    thermal: Literal["apparent", "current"] = "apparent"
    emergency_rating: Literal["A", "B", "C"] = "C"
    emergency_factor: Positive = 1.0
    emergency_voltage_band: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    post_outage_reactive: Literal["constrain", "ignore"] = "constrain"
    excess_price: Annotated[float, Field(gt=0, le=1e9)] = 5000.0


class UncertaintyKeys(Section):
    load_std: Annotated[float, Field(ge=0, le=1)] = 0.0
    load_range_mw: Annotated[list[float], Field(min_length=2, max_length=2)] = [0.0, inf]
    sources: str | None = None
    correlation: Annotated[float, Field(ge=-1, le=1)] = 0.0
    errors: str | None = None
    distribution: Literal["gaussian"] = "gaussian"

    @field_validator("load_range_mw")
    @classmethod
    def _ordered(cls, bounds: list[float]) -> list[float]:
        if not bounds[0] <= bounds[1]:
            raise ValueError("should be [low, high] with low ≤ high")
        return bounds


class RuleKeys(Section):
    model: Literal["weighted", "chance", "none"] | None = None
    weight: Literal["linear", "quadratic"] | None = None
    budget: Annotated[float, Field(ge=1e-20, allow_inf_nan=False)] | None = None
    severity: Annotated[float, Field(gt=0, le=1e6)] | None = None
    epsilon: Annotated[float, Field(ge=1e-20, lt=1)] | None = None


class RiskKeys(RuleKeys):
    overrides: str | None = None
    thermal: RuleKeys = RuleKeys()
    voltage: RuleKeys = RuleKeys()
    reactive: RuleKeys = RuleKeys()
    active: RuleKeys = RuleKeys()
    post_outage: RuleKeys = RuleKeys()


class ContingencyKeys(Section):
    branches: Rows = "all"
    generators: Rows = "all"
    exclude: list[str] = []


class SeriesKeys(Section):
    forecast: str
    actual: str | None = None


class HorizonKeys(Section):
    start: Annotated[datetime, Field(strict=False)] | None = None
    step_minutes: Annotated[int, Field(ge=1, le=1440)] | None = None
    steps: Annotated[int, Field(ge=1, le=MAX_STEPS)] | None = None
    lookahead: Annotated[int, Field(ge=1, le=MAX_LOOKAHEAD)] = 1


class StudyKeys(Section):
    case: str
    units: str | None = None
    storage: str | None = None
    limits: LimitKeys = LimitKeys()
    uncertainty: UncertaintyKeys = UncertaintyKeys()
    risk: RiskKeys = RiskKeys()
    contingencies: ContingencyKeys = ContingencyKeys()
    series: SeriesKeys | None = None
    horizon: HorizonKeys = HorizonKeys()
