"""The last point with a power-flow solution on lines of ω."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.lanes import LANES
from acgrid.table import Table
from contingency.states.batches import batches
from contingency.states.solved import PROBING, SolvedBatch


@dataclass(frozen=True)
class Edges(Table):
    member: Ints
    errors: Floats  # [edge, error]
    voltage: Complexes  # [edge, bus]


def find_edges(solved: SolvedBatch, member: Ints, ray: Floats, halvings: int) -> Edges:
    """Of the rays from the forecast whose end has no solution."""
    ends = np.flatnonzero(~_solve(solved, member, ray, solved.points.voltage[member])[0])
    member, ray = member[ends], ray[ends]
    share, voltage = bisect(solved, member, np.zeros_like(ray), ray, halvings)
    return Edges(member, share[:, None] * ray, voltage)


def bisect(
    solved: SolvedBatch, member: Ints, start: Floats, line: Floats, halvings: int
) -> tuple[Floats, Complexes]:
    """The share of each line that has a solution, and that solution.

    Each power flow starts from the last solution on its line, as Newton's method only creeps towards an edge.
    Where lanes are spare, one pass makes several halvings.
    """
    count, share, voltage, done = len(member), np.zeros(len(member)), solved.points.voltage[member], 0
    while count and done < halvings:
        at_once = int(np.clip(np.log2(LANES // count + 1), 1, halvings - done))
        done, points = done + at_once, 2**at_once - 1
        own = np.repeat(np.arange(count), points)
        tried = share[own] + 0.5**done * np.tile(np.arange(1, points + 1), count)
        solvable, found = _solve(solved, member[own], start[own] + tried[:, None] * line[own], voltage[own])
        passed = np.cumprod(solvable.reshape(count, points), axis=1).sum(axis=1)
        moved = np.flatnonzero(passed)
        last = moved * points + passed[moved] - 1
        share[moved], voltage[moved] = tried[last], found[last]
    return share, voltage


def _solve(solved: SolvedBatch, member: Ints, errors: Floats, start: Complexes) -> tuple[Bools, Complexes]:
    solvable, voltage = np.zeros(len(member), bool), np.empty_like(start)
    for rows in batches(solved.step, np.arange(len(member))):
        points = solved.under(member[rows], errors[rows], PROBING, start[rows]).points
        solvable[rows], voltage[rows] = points.converged, points.voltage
    return solvable, voltage
