"""The last point with a power-flow solution on lines of ω."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.lanes import LANES
from acgrid.table import Table
from contingency.grid.batches import batches
from contingency.grid.solved import PROBING, SolvedBatch

SCANNED = 96  # points on a line, which are from 0.03 to 0.15 standard deviations apart
POCKET_HALVINGS = 7


@dataclass(frozen=True)
class Lines(Table):
    member: Ints
    start: Floats  # [line, error]
    span: Floats  # likewise

    def at(self, share: Floats) -> Floats:
        return self.start + share[:, None] * self.span


@dataclass(frozen=True)
class Edges(Table):
    member: Ints
    errors: Floats  # [edge, error]
    voltage: Complexes  # [edge, bus]


def find_edges(solved: SolvedBatch, member: Ints, ray: Floats, halvings: int) -> Edges:
    """Of the rays from the forecast that have one. It may not be the first; see `first_edges`."""
    solvable, voltage = _solve(solved, member, ray, solved.points.voltage[member])
    lines, share, ends = Lines(member, np.zeros_like(ray), ray), np.ones(len(ray)), np.flatnonzero(~solvable)
    share[ends], voltage[ends] = _halve(
        solved, lines.take(ends), solved.points.voltage[member[ends]], halvings
    )
    for own in batches(solved.step, np.flatnonzero(solvable)) if solved.may_switch else ():
        own = own[~solved.solvable_as_switched(member[own], ray[own])]  # only more switching saves these
        share[own], voltage[own] = _before_pockets(solved, lines.take(own), share[own], voltage[own])
    return Edges(member, share[:, None] * ray, voltage).take(share < 1)


def first_edges(solved: SolvedBatch, edges: Edges) -> Edges:
    """Each, or else the first pocket on the way to it."""
    lines = Lines(edges.member, np.zeros_like(edges.errors), edges.errors)
    share, voltage = _before_pockets(solved, lines, np.ones(len(edges)), edges.voltage)
    return Edges(edges.member, lines.at(share), voltage)


def solvable_shares(solved: SolvedBatch, lines: Lines, halvings: int) -> Floats:
    """How far along each line there is a solution."""
    halved = _halve(solved, lines, solved.points.voltage[lines.member], halvings)
    return _before_pockets(solved, lines, *halved)[0]


def _halve(solved: SolvedBatch, lines: Lines, voltage: Complexes, halvings: int) -> tuple[Floats, Complexes]:
    """The share of each line up to an edge, and the solution there. `voltage` is near that at its start.

    Each power flow starts from the last solution on its line, as Newton's method only creeps towards an edge.
    Where lanes are spare, one pass makes several halvings.
    """
    count, share, voltage, done = len(lines), np.zeros(len(lines)), voltage.copy(), 0
    while count and done < halvings:
        at_once = int(np.clip(np.log2(LANES // count + 1), 1, halvings - done))
        done, points = done + at_once, 2**at_once - 1
        own = np.repeat(np.arange(count), points)
        tried = share[own] + 0.5**done * np.tile(np.arange(1, points + 1), count)
        solvable, found = _solve(solved, lines.member[own], lines.take(own).at(tried), voltage[own])
        passed = _leading(solvable, points)
        moved = np.flatnonzero(passed)
        last = moved * points + passed[moved] - 1
        share[moved], voltage[moved] = tried[last], found[last]
    return share, voltage


def _before_pockets(
    solved: SolvedBatch, lines: Lines, share: Floats, voltage: Complexes
) -> tuple[Floats, Complexes]:
    """Shares and their solutions, cut back to the first stretch with no solution that they have passed.

    Buses switch in turns, and one turn's power flow may have no solution. Larger errors then switch other
    buses first, so that turn never comes, and there is a solution again. All beyond counts as having none.
    """
    if not solved.may_switch or len(lines) == 0:
        return share, voltage
    own, way = np.repeat(np.arange(len(lines)), SCANNED), np.tile(np.arange(SCANNED) / SCANNED, len(lines))
    member, errors = lines.member[own], lines.take(own).at(way * share[own])
    at_forecast = solved.points.voltage[member]
    solvable, found = _solve(
        solved, member, errors, at_forecast + way[:, None] * (voltage[own] - at_forecast)
    )
    again = np.flatnonzero(~solvable)  # a probe has no fallback, so a poor start may have failed it
    solvable[again], found[again] = _solve(solved, member[again], errors[again], at_forecast[again], None)

    passed = _leading(solvable, SCANNED)
    cut = np.flatnonzero((passed > 0) & (passed < SCANNED))
    last, stride = cut * SCANNED + passed[cut] - 1, share[cut] / SCANNED
    gaps = Lines(lines.member[cut], errors[last], stride[:, None] * lines.span[cut])
    share, voltage = share.copy(), voltage.copy()
    part, voltage[cut] = _halve(solved, gaps, found[last], POCKET_HALVINGS)
    share[cut] = stride * (passed[cut] - 1 + part)
    return share, voltage


def _leading(solvable: Bools, points: int) -> Ints:
    """By line of so many points, how many have a solution before the first that has none."""
    return np.cumprod(solvable.reshape(-1, points), axis=1).sum(axis=1)


def _solve(
    solved: SolvedBatch, member: Ints, errors: Floats, start: Complexes, tolerance: float | None = PROBING
) -> tuple[Bools, Complexes]:
    solvable, voltage = np.zeros(len(member), bool), np.empty_like(start)
    for rows in batches(solved.step, np.arange(len(member))):
        points = solved.under(member[rows], errors[rows], tolerance, start[rows]).points
        solvable[rows], voltage[rows] = points.converged, points.voltage
    return solvable, voltage
