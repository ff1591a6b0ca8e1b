"""Leaves out the hard limits that are far from binding. Ipopt pays for each in every iteration."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.functionals import Terms
from master.ac_block import Block
from master.nlp import Functions, Problem

AWAKE_FROM = 0.6  # of the limit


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


def without(problem: Problem, dormant: Bools) -> Problem:
    number: Ints = np.cumsum(~dormant) - 1

    def kept(terms: Terms) -> Terms:
        return replace(terms, row=number[terms.row]).take(~dormant[terms.row])

    return replace(
        problem,
        constraints=problem.constraints.take(~dormant),
        linear=kept(problem.linear),
        flows=kept(problem.flows),
        squares=kept(problem.squares),
        offset=problem.offset[~dormant[problem.squares.row]],
        norms=tuple(
            replace(each, spreads=replace(each.spreads, row=number[each.spreads.row]))
            for each in problem.norms
        ),
    )
