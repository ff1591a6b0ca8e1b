"""Which constraints are so far from binding that the solver need not see them."""

import numpy as np

from acgrid.arrays import Bools, Floats
from master.ac.posing import IntactProgram
from master.nlp.functions import Functions
from problem.rows import Heads
from problem.step import Step
from problem.tuning import TUNING

ANGLE_ROOM = 0.02  # radians; a small angle difference needs this much room besides


def far_limits(intact: IntactProgram, z: Floats) -> Bools:
    """By constraint: the thermal and angle limits that z uses little of."""
    constraints, values = intact.program.constraints, Functions(intact.program).constraints(z)
    far = np.zeros(len(constraints), bool)
    for block in intact.blocks:
        for hard in block.hard:
            far[hard.far(values)] = True
        angle = values[block.angle]
        room = np.minimum(angle - constraints.lower[block.angle], constraints.upper[block.angle] - angle)
        far[block.angle] = room > (1 / TUNING.awake_from - 1) * np.abs(angle) + ANGLE_ROOM
    return far


def far_rows(step: Step, heads: Heads) -> Bools:
    """By row: active limits of units that are held at their other limit by a high enough price to stay."""
    limits = step.limits
    active = heads.by_check(limits.balancing)
    unit, sign = limits.position[heads.subject[active]], limits.sign[heads.subject[active]]
    pushed_up = np.bincount(unit, sign * heads.price[active])[unit]
    far = active & (heads.overshoot < -0.5 * heads.scale)
    far[active] &= -sign * pushed_up > TUNING.held_price * step.excess_price
    return far
