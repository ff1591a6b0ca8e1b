"""Primal and dual values, and how to make a good start for an interior-point method of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats
from master.nlp.functions import Functions
from master.nlp.program import Program
from problem.keys import Keyed
from problem.plan import SolverValues


@dataclass(frozen=True)
class Point:
    z: Floats
    lower: Floats  # multipliers of the variables' bounds
    upper: Floats
    multipliers: Floats  # of the constraints


def by_step(program: Program, point: Point, steps: int) -> list[SolverValues]:
    variables = Keyed.of(program.variables.key, point.z, point.lower, point.upper)
    constraints = Keyed.of(program.constraints.key, point.multipliers)
    return [
        SolverValues(
            variables.take(program.variables.step == t), constraints.take(program.constraints.step == t)
        )
        for t in range(steps)
    ]


def starting_point(program: Program, known: Sequence[SolverValues]) -> Point:
    """The known values, matched by key. The variables of cuts start afresh: they belong to one dispatch."""
    variables, constraints = program.variables, program.constraints
    # A new slack starts at the measured excess, with the multiplier that balances its price.
    balancing_multiplier = variables.gradient * (variables.lower == 0)
    primal = np.column_stack([variables.start, balancing_multiplier, np.zeros(len(variables))])
    dual = np.zeros((len(constraints), 1))
    for t, values in enumerate(known):
        in_step = variables.step == t
        primal[in_step] = values.variables.fill(variables.key[in_step], primal[in_step])
        in_step = constraints.step == t
        dual[in_step] = values.constraints.fill(constraints.key[in_step], dual[in_step])
    value, lower, upper = primal.T.copy()
    z = np.where(np.arange(len(variables)) < program.decisions, value, variables.start)
    return Point(z.clip(variables.lower, variables.upper), lower, upper, dual[:, 0])


def recentre(functions: Functions, point: Point) -> tuple[Point, float]:
    """The point with its multipliers raised, and the distance by which to push it off its bounds.

    An old optimum hugs its bounds, and from there Ipopt takes more iterations to go far than from a cold
    start. How far it must go shows in the duality gap of the point in the new program. So each product of a
    distance and its multiplier is raised to a tenth of their mean, and the push grows with that mean.
    """
    variables, constraints = functions.program.variables, functions.program.constraints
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
