"""How the screen ranks what it may report."""

import numpy as np

from acgrid.arrays import Bools, Floats
from problem.pairs import Pairs
from problem.step import Step
from problem.tuning import TUNING


def nearness(step: Step, pairs: Pairs) -> Floats:
    """A check within this share of its scale of being exceeded is reported too. Intact cuts are cheap."""
    return np.where(step.limits.intact[pairs.state], step.limits.near_intact[pairs.check], TUNING.near)


def blame(overshoot: Floats, added: Floats, scale: Floats) -> Floats:
    """Over its scale, the part of each excess that the outage adds; among equals, more for a larger one."""
    return (np.fmin(overshoot, np.maximum(added, 0)) + 1e-3 * overshoot) / scale


def largest(values: Floats, count: int) -> Bools:
    """Marks the largest few of each row."""
    marked = np.full(values.shape, count >= values.shape[1])
    if count < values.shape[1]:
        np.put_along_axis(marked, np.argpartition(-values, count, axis=1)[:, :count], True, axis=1)
    return marked
