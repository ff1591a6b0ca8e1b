"""Leaves out the limits that are far from binding. Ipopt pays for each in every iteration."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.functionals import Terms
from contingency.rows import Rows
from contingency.settings import Kind
from contingency.spreads import Spreads
from contingency.step import Step
from master.ac_block import Block
from master.nlp import Functions, Problem

Rowed = TypeVar("Rowed", Terms, Spreads)

AWAKE_FROM = 0.6  # of the limit
HELD = 5e-4  # of the excess price


def far_limits(problem: Problem, blocks: list[Block], z: Floats) -> Bools:
    """By constraint: the thermal and angle limits that z uses less than AWAKE_FROM of."""
    values, constraints = Functions(problem).constraints(z), problem.constraints
    far = np.zeros(len(constraints), bool)
    for block in blocks:
        far[block.thermal] = values[block.thermal] < AWAKE_FROM**2 * constraints.upper[block.thermal]
        angle, low, high = (each[block.angle] for each in (values, constraints.lower, constraints.upper))
        far[block.angle] = (
            np.maximum(low - angle, angle - high) < -(1 / AWAKE_FROM - 1) * np.abs(angle) - 0.02
        )
    return far


def far_rows(step: Step, rows: Rows, excess_price: float) -> Bools:
    """By row: active limits of units that are held at their other limit by a high enough price to stay."""
    limits = step.limits
    active = (rows.check >= 0) & (limits.kind[rows.check] == Kind.ACTIVE)
    unit, sign = limits.position[rows.check[active]], limits.sign[rows.check[active]]
    held, far = np.bincount(unit, sign * rows.price[active]), active & (rows.overshoot < -0.5 * rows.scale)
    far[active] &= -sign * held[unit] > HELD * excess_price
    return far


def without(problem: Problem, dormant: Bools) -> Problem:
    number: Ints = np.cumsum(~dormant) - 1

    def kept(terms: Rowed) -> Rowed:
        return replace(terms, row=number[terms.row]).take(~dormant[terms.row])

    # A slack that has lost its rows is fixed, which takes it out of Ipopt's matrices too.
    used = np.bincount(kept(problem.linear).index, minlength=len(problem.variables)) > 0
    used[: problem.decisions] = True
    return replace(
        problem,
        variables=replace(problem.variables, upper=np.where(used, problem.variables.upper, 0.0)),
        constraints=problem.constraints.take(~dormant),
        linear=kept(problem.linear),
        flows=kept(problem.flows),
        squares=kept(problem.squares),
        offset=problem.offset[~dormant[problem.squares.row]],
        norms=tuple(replace(each, spreads=kept(each.spreads)) for each in problem.norms),
    )
