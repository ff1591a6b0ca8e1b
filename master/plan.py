"""What the master decides."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.network.assets import Dispatch
from acgrid.network.grid import positions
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
    unreached: dict[
        int, float
    ]  # by pursued state: the share of its outage that is foreseen to stay unsolvable
    pairs: Ints  # the rows, as state · len(limits) + check
    price: Floats  # by row
    overshoot: Floats  # by row, as predicted
    room: Floats  # by row: its distance from binding, over its scale

    def price_of(self, pairs: Ints) -> Floats:
        """0 for a pair that is not a row."""
        return np.append(self.price, 0.0)[positions(self.pairs, pairs)]


@dataclass(frozen=True)
class Plan:
    steps: tuple[StepPlan, ...]
    other_cost: float  # what an extension added, and the price of storage's shortfall
    proximal_cost: float
    tail_cost: float  # what the rows' tails and curvature foresee, and the reserves' cost
    variables: Variables
    constraints: Constraints
    point: Point
