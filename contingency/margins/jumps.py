"""Deviations that appear only beyond the switching of a bus.

Buses that pass their Q limits together all switch, and none switches back, so a voltage can jump, and then
even fall again as the errors grow. No gradient leads there and typical errors do not reach it, but the stress
does.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, rank
from contingency.grid.moved import deviations
from contingency.margins.survey import Survey
from contingency.margins.targets import Targets

# A stress shows a jump if it moves a target this many times as far as all else suggests. Without one, it lies
# about twice as far out as a tail begins, and a smooth deviation grows by at most the square of that.
SUDDEN = (6.0, 12.0)
NOTICEABLE = 1e-3  # of the scale


@dataclass(frozen=True)
class Jumps:
    """By target: the stress that moves it most."""

    deviation: Floats
    direction: Floats  # [target, error]: the sensitivity along which that stress lies

    def beyond(self, expected: Floats, targets: Targets) -> Floats:
        """From 0 to 1: how clearly each is more than a margin of `expected` explains."""
        explained = np.maximum(expected, NOTICEABLE * targets.budgets.unit / SUDDEN[0])
        return np.interp(self.deviation / explained, SUDDEN, [0, 1])


def find_jumps(survey: Survey, targets: Targets) -> Jumps:
    solved = survey.solved
    jumps = Jumps(np.zeros(len(targets)), np.zeros_like(targets.sensitivity))
    if not solved.may_switch:
        return jumps
    stress = survey.stress
    own = np.flatnonzero(np.isin(stress.member, targets.member))
    member, sign, pair = (
        np.tile(stress.member[own], 2),
        np.repeat([[1.0], [-1.0]], len(own), axis=0),
        np.tile(own, 2),
    )
    target, row = np.nonzero(targets.member[:, None] == member)
    if len(target):
        moved = deviations(solved, member, sign * stress.errors[pair], row, targets.quantity[target])
        moved = np.nan_to_num(targets.sign[target] * moved)
        worst = rank(target, moved) == 0
        jumps.deviation[target[worst]] = moved[worst]
        jumps.direction[target[worst]] = (sign * stress.sensitivity[pair])[row[worst]]
    return jumps
