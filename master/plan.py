"""What the master decides."""

from dataclasses import dataclass

from acgrid.arrays import Floats, Ints
from acgrid.network import Dispatch
from master.nlp import Constraints, Variables
from master.point import Point


@dataclass(frozen=True)
class StepPlan:
    """Prices are in $/h per p.u."""

    dispatch: Dispatch
    energy: Floats  # stored at the step's end
    cost: float
    load_price: Floats  # by bus, as the rows model it
    plain_price: Floats  # by check: of the hard limits of the intact state
    slack: Floats  # [intact, outages][check], on the first check of each side
    pairs: Ints  # the rows, as state · len(limits) + check
    price: Floats  # by row
    overshoot: Floats  # by row, as predicted
    room: Floats  # by row: its distance from binding, over its scale


@dataclass(frozen=True)
class Plan:
    steps: tuple[StepPlan, ...]
    other_cost: float  # what an extension added, and the price of storage's shortfall
    proximal_cost: float
    variables: Variables
    constraints: Constraints
    point: Point
