"""Which constraints are so far from binding that the solver need not see them."""

import numpy as np

from acgrid.arrays import Bools, Floats
from master.ac.posing import IntactProgram
from master.nlp.functions import Functions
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
