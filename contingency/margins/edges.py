"""Edges of collapse: the last values of ω along some rays that leave a state with a solution."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.lanes import LANES
from acgrid.table import Table
from contingency.margins.directions import STILL, unit_errors
from contingency.margins.states import PROBING, SolvedStates

COARSE, FINE = 7, 14  # halvings
FIRST_STEP = 1e-9  # of a ray; an edge at the forecast itself must still tell which side is outside


@dataclass(frozen=True)
class Edges(Table):
    member: Ints
    errors: Floats  # [edge, error]: the last ω on a ray that has a solution
    voltage: Complexes  # that solution
    normal: Floats  # [edge, error]

    @property
    def plane(self) -> Floats:
        """Its distance."""
        return (self.normal * self.errors).sum(axis=1)


def has_solution(
    solved: SolvedStates, member: Ints | int, errors: Floats, tolerance: float = PROBING
) -> Bools:
    member, converged = np.full(len(errors), member), np.zeros(len(errors), bool)
    for rows in solved.batches(len(errors)):
        converged[rows] = solved.moved(member[rows], errors[rows], tolerance).converged
    return converged


def find_edges(solved: SolvedStates, member: Ints, ray: Floats, halvings: int) -> Edges | None:
    """Of the rays from the forecast that have one."""
    forecast = np.zeros_like(ray)
    ends = solvable_share(solved, member, forecast, ray, 0)[0] < 1
    if not ends.any():
        return None
    share, voltage = solvable_share(solved, member[ends], forecast[ends], ray[ends], halvings)
    member, errors = member[ends], np.maximum(share, FIRST_STEP)[:, None] * ray[ends]
    edges = Edges(member, errors, voltage, solved.edge_normals(member, errors, voltage))
    return edges.take(unit_errors(solved.step, edges.normal)[1] > STILL)


def solvable_share(
    solved: SolvedStates, member: Ints, start: Floats, span: Floats, halvings: int
) -> tuple[Floats, Complexes]:
    """How far along each line of ω there is a solution, and that solution. With no halvings, 1 or 0.

    Each power flow starts from the last solution on its line, as Newton's method only creeps towards an edge.
    Where lanes are spare, one pass makes several halvings.
    """
    share, voltage, done = np.zeros(len(member)), solved.at_forecast.voltage[member], 0
    while True:
        at_once = min(int(max(np.log2(LANES // max(len(member), 1) + 1), 1)), halvings - done)
        done, points = done + at_once, max(2**at_once - 1, 1)
        for lines in solved.batches(len(member)):
            line = np.repeat(np.arange(len(member))[lines], points)
            tried = share[line] + 0.5**done * (1 + np.arange(len(line)) % points)
            errors = start[line] + tried[:, None] * span[line]
            flows = solved.moved(member[line], errors, PROBING, voltage[line] if halvings else None)
            passed = np.cumprod(flows.converged.reshape(-1, points), axis=1).sum(axis=1)
            last = (points * np.arange(len(passed)) + passed - 1)[passed > 0]
            share[line[last]], voltage[line[last]] = tried[last], flows.voltage[last]
        if done == halvings:
            return share, voltage
