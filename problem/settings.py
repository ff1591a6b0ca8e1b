"""The study's choices for limits and for the response to errors."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LimitSettings:
    thermal: str = "apparent"  # or "current", or "case" for what the file says of each end
    emergency_rating: int = 2  # A, B, C
    emergency_factor: float = 1.0
    emergency_voltage_band: float = 0.0
    emergency_voltage_of_case: bool = False
    post_outage_reactive: str = "constrain"
    excess_price: float = 5000.0
    intact_excess_price: float = 5000.0
    corrective_minutes: float | None = None
    fixed_set_points: bool = True
    saturation: bool = False  # units stop at their limits


@dataclass(frozen=True)
class Response:
    """Which parts of the response to the errors are decisions."""

    shares: bool = False
    max_power_ratio: float | None = None
