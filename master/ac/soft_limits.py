"""The plain limits of flexible loads, for a program that has no cuts to hold them. Excess is priced."""

import numpy as np

from master.ac.intact import Block
from master.nlp.builder import Builder
from problem.keys import keys
from problem.limits.kind import NOT_HARD
from problem.outages import Stage
from problem.step import Step


def add_soft_limits(builder: Builder, t: int, step: Step, block: Block) -> None:
    limits = step.limits
    kinds = [kind for kind in limits.sharing_kinds if kind.is_limit and kind.hard_form(step) is NOT_HARD]
    slack = np.empty(len(limits), np.int64)  # by side
    for kind in kinds:
        check, schedule = limits.checks(kind).ravel(), kind.schedule(step)
        key, sign, element = keys("soft", limits.keys[check]), limits.sign[check], limits.position[check]
        if kind.second_of is None:
            slack[check] = builder.variables(t, key, 0.0, np.inf, 0.0, step.excess_prices[0])
        room = sign * (limits.bound[Stage.INTACT, check] - schedule.constant[element])
        constraint = builder.constraints(t, key, -np.inf, room)
        builder.linear(constraint, slack[limits.side[check]], -1.0)
        for weight, control in schedule.weights:
            builder.linear(constraint, block.variable[step.vector.columns(control)[element]], sign * weight)
