"""The keys of a study file."""

from datetime import datetime
from itertools import pairwise
from math import inf
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Points = Annotated[
    list[Annotated[list[NonNegative], Field(min_length=2, max_length=2)]], Field(min_length=1, max_length=50)
]
Elements = list[int | str]  # rows or names
Rows = Literal["all", "none"] | Elements
Names = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]
Price = Annotated[float, Field(ge=-1e6, le=1e6)]

MAX_STEPS = 110_000  # a year of five-minute steps
MAX_LOOKAHEAD = 600
OF_THE_CASE = "case"  # in place of a file


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class LimitKeys(Section):
    thermal: Literal["apparent", "current", "case"] = "apparent"
    emergency_rating: Literal["A", "B", "C"] = "C"
    emergency_factor: Positive = 1.0
    emergency_voltage_band: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    post_outage_reactive: Literal["constrain", "ignore", "switch"] | None = None  # see `limit_settings`
    corrective_minutes: Annotated[float, Field(ge=0, le=1440)] | None = None
    excess_price: Annotated[float, Field(gt=0, le=1e9)] = 5000.0
    intact_excess_price: Annotated[float, Field(gt=0, le=1e9)] | None = None
    monitored: str | None = None
    fixed_set_points: bool = True
    emergency_voltage: Literal["normal", "case"] = "normal"
    most_actions: Annotated[int, Field(ge=0, le=10)] = 2
    find_switching: bool = False


class UncertaintyKeys(Section):
    load_std: Annotated[float, Field(ge=0, le=1)] = 0.0
    load_range_mw: Annotated[list[float], Field(min_length=2, max_length=2)] = [0.0, inf]
    sources: str | None = None
    correlation: Annotated[float, Field(ge=-1, le=1)] = 0.0
    errors: str | None = None
    distribution: Literal["gaussian", "mixture", "empirical", "moments", "adaptive"] = "gaussian"
    past_forecasts: str | None = None
    covariance: str | None = None
    zones: str | None = None

    @field_validator("load_range_mw")
    @classmethod
    def _ordered(cls, bounds: list[float]) -> list[float]:
        if not bounds[0] <= bounds[1]:
            raise ValueError("should be [low, high] with low ≤ high")
        return bounds


class RuleKeys(Section):
    model: Literal["weighted", "chance", "none", "joint"] | None = None
    weight: Literal["linear", "quadratic"] | Points | None = None
    budget: Annotated[float, Field(ge=1e-20, allow_inf_nan=False)] | None = None
    severity: Annotated[float, Field(gt=0, le=1e6)] | None = None
    epsilon: Annotated[float, Field(ge=1e-20, lt=1)] | None = None
    two_sided: bool | None = None

    @field_validator("weight")
    @classmethod
    def _convex(cls, weight: str | list[list[float]]) -> str | list[list[float]]:
        if isinstance(weight, str):
            return weight
        points = weight if weight[0] == [0, 0] else [[0.0, 0.0], *weight]
        steps = [(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(points)]
        slopes = [rise / run for run, rise in steps if run > 0]
        if (
            len(slopes) < len(steps)
            or not slopes
            or slopes[-1] <= 0
            or any(b < a - 1e-12 for a, b in pairwise([0, *slopes]))
        ):
            raise ValueError(
                "should be points [violation, weight] from [0, 0] on, with slopes that never fall"
            )
        return points


class RiskKeys(RuleKeys):
    overrides: str | None = None
    method: Literal["tuned", "bonferroni", "scenario", "box", "allocated"] = "tuned"
    confidence: Annotated[float, Field(ge=0.5, le=1 - 1e-12)] = 0.95
    margins: Literal["ac", "linear", "samples"] = "ac"
    samples: Annotated[int, Field(ge=10, le=1_000_000)] = 5000
    cost: Literal["forecast", "expected"] = "forecast"
    tune: bool = False
    two_sided_form: Literal["chords", "conic"] = "chords"
    cdf_tolerance: Annotated[float, Field(ge=1e-7, le=0.1)] | None = None
    thermal: RuleKeys = RuleKeys()
    voltage: RuleKeys = RuleKeys()
    reactive: RuleKeys = RuleKeys()
    active: RuleKeys = RuleKeys()
    reserve: RuleKeys = RuleKeys()
    interface: RuleKeys = RuleKeys()
    power: RuleKeys = RuleKeys()
    energy: RuleKeys = RuleKeys()
    inverter: RuleKeys = RuleKeys()
    post_outage: RuleKeys = RuleKeys()


class ResponseKeys(Section):
    participation: Literal["fixed", "optimize"] = "fixed"
    power_ratio: Literal["fixed", "optimize"] = "fixed"
    max_power_ratio: Positive = 1.0
    saturation: bool = False


class FlexibleKeys(Section):
    loads: str
    curves: str
    temperature_correlation: Annotated[float, Field(ge=-1, le=1)] = 0.0
    hold_minutes: Annotated[float, Field(gt=0, le=720)] | None = None


class OutageKeys(Section):
    name: str
    branches: Elements = []
    generators: Elements = []


class ContingencyKeys(Section):
    branches: Rows | None = None  # "all", unless outages are listed by name
    generators: Rows | None = None
    file: str | None = None
    subsystems: str | None = None  # by default, the .sub file beside the .con or the .mon file
    outage: list[OutageKeys] = []
    exclude: list[str] = []


class SeriesKeys(Section):
    forecast: str
    actual: str | None = None


class HorizonKeys(Section):
    start: Annotated[datetime, Field(strict=False)] | None = None
    step_minutes: Annotated[int, Field(ge=1, le=1440)] | None = None
    steps: Annotated[int, Field(ge=1, le=MAX_STEPS)] | None = None
    lookahead: Annotated[int, Field(ge=1, le=MAX_LOOKAHEAD)] = 1
    initial: str | None = None


class CommitmentKeys(Section):
    gap: Annotated[float, Field(ge=0, le=1)] = 0.005


class StudyKeys(Section):
    case: str
    costs: str | None = None
    units: str | None = None
    storage: str | None = None
    interfaces: str | None = None
    controls: str | None = None
    actions: str | None = None
    out_of_service: Names = []
    in_service: Names = []
    rating_factors: dict[str, Annotated[float, Field(ge=1e-3, le=1e3)]] = {}  # by branch
    flexible: FlexibleKeys | None = None
    limits: LimitKeys = LimitKeys()
    uncertainty: UncertaintyKeys = UncertaintyKeys()
    risk: RiskKeys = RiskKeys()
    response: ResponseKeys = ResponseKeys()
    contingencies: ContingencyKeys = ContingencyKeys()
    commitment: CommitmentKeys = CommitmentKeys()
    series: SeriesKeys | None = None
    horizon: HorizonKeys = HorizonKeys()

    @property
    def subsystems_file(self) -> str | None:
        return self.contingencies.subsystems

    @property
    def ratings_file(self) -> str | None:
        """A grid has its ratings in its case."""
        return None


class FeederKeys(Section):
    voltage_pu: Annotated[list[NonNegative], Field(min_length=2, max_length=2)] = [0.95, 1.05]
    ratings: str | None = None
    buy_price: Price = 50.0
    sell_price: Price | None = None
    unbalance_price: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    folders: list[str] = []

    @field_validator("voltage_pu")
    @classmethod
    def _ordered(cls, band: list[float]) -> list[float]:
        if not band[0] < band[1] <= 2:
            raise ValueError("should be [low, high] with low < high ≤ 2")
        return band


class FeederOutageKeys(Section):
    name: str
    branches: list[str] = []


class FeederContingencyKeys(Section):
    branches: Literal["all", "none"] | list[str] = "none"
    file: str | None = None
    outage: list[FeederOutageKeys] = []
    exclude: list[str] = []


class FeederStudyKeys(StudyKeys):
    """Where the case is an OpenDSS script."""

    feeder: FeederKeys = FeederKeys()
    contingencies: FeederContingencyKeys = FeederContingencyKeys()  # type: ignore[assignment]

    @property
    def subsystems_file(self) -> None:
        return None

    @property
    def ratings_file(self) -> str | None:
        return None if self.feeder.ratings == "case" else self.feeder.ratings
