"""The linear outline of a step, in which a commitment is proposed. Values are per unit, and prices in $/h."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from acgrid.arrays import Bools, Floats, Ints
from problem.commitment.freedom import Freedom
from problem.commitment.schedule import Cause


@dataclass(frozen=True)
class Point:
    """The decisions of a step; or as the slopes of a function, its derivatives by them."""

    output: Floats  # by available unit
    running: Floats  # likewise, 0 or 1
    utilisation: Floats
    storage: Floats

    def times(self, other: "Point") -> float:
        return float(sum(own @ getattr(other, name) for name, own in vars(self).items()))


@dataclass(frozen=True)
class Linear:
    constant: float
    slopes: Point

    @classmethod
    def through(cls, point: Point, value: float, slopes: Point) -> "Linear":
        return cls(value - slopes.times(point), slopes)

    def at(self, point: Point) -> float:
        return self.constant + self.slopes.times(point)


@dataclass(frozen=True)
class Condition:
    """Its overshoot is to be 0 at most. Of those with one cause but for the outage, the worst is paid for."""

    overshoot: Linear
    price: float
    cause: Cause


@dataclass(frozen=True)
class Reserve:
    """Of an island. Its balancers keep room for the need, and upwards for the worst loss of units besides."""

    balancers: Bools  # by available unit
    is_upwards: bool
    need: Linear
    losses: dict[str, Ints]  # the units that each outage takes
    cause: Cause


@dataclass(frozen=True)
class Outline:
    balances: list[Linear]  # by island; each is to be 0
    reserves: list[Reserve] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)
    # Which committable units ran in a solve, and the step's objective with them.
    objectives: list[tuple[Bools, float]] = field(default_factory=list)


@dataclass(frozen=True)
class Proposal:
    on: Bools  # [step, committable unit]
    points: list[Point]
    bound: float  # $; no commitment has a lower objective in the outlines
    is_balanced: bool


class Committer(Protocol):
    def propose(
        self,
        outlines: Sequence[Outline],
        freedom: Freedom,
        *,
        gap: float,
        seconds: float,
        start: Bools | None = None,
        excluded: Sequence[Bools] = (),
    ) -> Proposal | None:
        """None if every commitment is excluded. It takes longer than `seconds` only to find a first."""
