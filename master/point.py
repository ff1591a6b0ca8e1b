"""Primal and dual values, and how to make a good start for an interior-point method of them."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats
from master.nlp import Functions


@dataclass(frozen=True)
class Point:
    z: Floats
    lower: Floats  # multipliers of the variables' bounds
    upper: Floats
    multipliers: Floats  # of the constraints


def centre(functions: Functions, point: Point) -> tuple[Point, float]:
    """The point with its multipliers raised, and the distance by which to push it off its bounds.

    An old optimum hugs its bounds, and from there Ipopt takes more iterations to go far than from a cold
    start. How far it must go shows in the duality gap of the point in the new problem. So each product of a
    distance and its multiplier is raised to a tenth of their mean, and the push grows with that mean.
    """
    variables, constraints = functions.problem.variables, functions.problem.constraints
    values, free = functions.constraints(point.z), variables.lower < variables.upper
    above, below, room = point.z - variables.lower, variables.upper - point.z, constraints.upper - values
    gap = np.abs(point.multipliers) @ np.minimum(np.abs(room), np.abs(values - constraints.lower))
    for distance, multiplier in ((above, point.lower), (below, point.upper)):
        gap += np.where(free & np.isfinite(distance), distance, 0.0) @ multiplier
    mean = gap / ((constraints.lower < constraints.upper).sum() + 2 * free.sum())
    push = float(np.clip(1e-4 * mean, 1e-6, 1e-2))

    def raised(multiplier: Floats, distance: Floats) -> Floats:
        return np.maximum(multiplier, 0.1 * mean / np.maximum(distance, 10 * push))

    multipliers = np.where(np.isinf(constraints.lower), raised(point.multipliers, room), point.multipliers)
    return Point(point.z, raised(point.lower, above), raised(point.upper, below), multipliers), push
