"""How far the errors may go before a state has no solution.

Along a ray of ω, bisection finds the last point with a solution. The derivatives of the reactive losses there
are the normal n of the edge of collapse, and the next ray points at the likeliest ω on that plane. The edge
is curved, so some lines parallel to the last ray are bisected too, from random starts. Together they give a
distance d with P(no solution) = P(n · ω > d). The margin is the quantile of n · ω at the allowed probability.

n is scaled so that its largest derivative by injected power is 1: distances are in p.u. at the weakest bus.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from acgrid.arrays import Floats, Ints, rank
from acgrid.kernels.states import FREE, LIVE
from acgrid.table import Table
from contingency.margins.stress import FOLDING, Stress, radius, unit_errors
from contingency.states.solved import PROBING, SolvedBatch
from problem.limits.collapse import COLLAPSE
from problem.pairs import Pairs
from risk.budget import CHANCE, Budgets
from risk.importance import even_normals

ALLOWED = 0.85  # of the probability that would spend a budget; the state's limits share the rest
RAYS = 3  # of a state's stresses, those that look most like a collapse are followed both ways
TURNS = 2  # of a ray
REACH = 2.0  # of the stress; a collapse that is further away is none
COARSE, FINE = 7, 14  # halvings
LINES = 16
CURVE_MATTERS = (-3.0, -2.0, 0.7, 1.2)  # decades from the allowed probability; further off, a plane will do
SCALE = 3.0  # in margins, so that the tolerance on an excess is about a thousandth of a standard deviation
LAST_SAMPLE = 1.02  # where the errors are only a list of samples, the margin keeps this clear of the last


@dataclass(frozen=True)
class Folds(Table):
    member: Ints
    check: Ints
    errors: Floats  # [fold, error]: the likeliest ω on the edge
    adjoint: Floats  # [fold, bus, input]: the normal there
    std: Floats
    distance: Floats
    margin: Floats
    probability: Floats
    allowed: Floats

    @property
    def scale(self) -> Floats:
        return SCALE * np.maximum(self.margin, self.std)

    def pairs(self, solved: SolvedBatch) -> Pairs:
        return Pairs(solved.batch.numbers[self.member], self.check)


def find_folds(solved: SolvedBatch, stress: Stress, watched: Ints) -> Folds | None:
    """In the states that stress makes suspect, and in the watched members: the nearest on each side."""
    step, level = solved.step, solved.step.limits.no_solution_level[solved.batch.numbers]
    suspect = (stress.folding > FOLDING) | np.isin(stress.member, watched)
    chosen = suspect & (rank(stress.member, stress.folding) < RAYS) & (level[stress.member] < 1)
    member = np.repeat(stress.member[chosen], 2)
    ray = REACH * (stress.errors[chosen, None] * np.array([[1.0], [-1.0]])).reshape(-1, len(step.errors))
    for _ in range(TURNS):
        member, edge = _edges(solved, member, ray, COARSE)
        if len(member) == 0:
            return None
        unit, size = unit_errors(step, _normals(solved, member, edge)[1])
        ray = np.where(size[:, None] > 1e-12, REACH * radius(step) * unit, 2 * edge)
    member, edge = _edges(solved, member, ray, FINE)
    if len(member) == 0:
        return None

    adjoint, normal = _normals(solved, member, edge)
    std, distance = unit_errors(step, normal)[1], (normal * edge).sum(axis=1)
    side = (adjoint[:, :, 0].sum(axis=1) > 0).astype(np.int64)
    nearest = np.flatnonzero(
        (rank(2 * member + side, -distance / np.maximum(std, 1e-300)) == 0) & (std > 1e-12)
    )
    if len(nearest) == 0:
        return None
    member, edge, adjoint, normal = (each[nearest] for each in (member, edge, adjoint, normal))
    check = step.limits.checks(COLLAPSE)[side[nearest], 0]
    return _measured(solved, member, check, edge, adjoint, normal, ALLOWED * level[member])


def _edges(solved: SolvedBatch, member: Ints, ray: Floats, halvings: int) -> tuple[Ints, Floats]:
    """Of the rays whose end has no solution: the member, and the last ω that has one."""
    ends = np.flatnonzero(~_solvable(solved, member, ray))
    member, ray = member[ends], ray[ends]
    return member, _bisect(solved, member, np.zeros_like(ray), ray, halvings)[:, None] * ray


def _bisect(solved: SolvedBatch, member: Ints, start: Floats, ray: Floats, halvings: int) -> Floats:
    """The share of each ray that has a solution."""
    share = np.zeros(len(member))
    for halving in range(1, halvings + 1):
        tried = share + 0.5**halving
        share = np.where(_solvable(solved, member, start + tried[:, None] * ray), tried, share)
    return share


def _solvable(solved: SolvedBatch, member: Ints, errors: Floats) -> np.ndarray:
    solvable = np.zeros(len(member), bool)
    for rows, moved in solved.probe(member, errors):
        solvable[rows] = moved.points.converged
    return solvable


def _normals(solved: SolvedBatch, member: Ints, edge: Floats) -> tuple[Floats, Floats]:
    """By the inputs of the buses, and by ω. They point out of the solvable region."""
    errors, at_edge = solved.step.errors, solved.under(member, edge, PROBING)
    adjoint = np.nan_to_num(at_edge.collapse_adjoint(), posinf=0.0, neginf=0.0)
    injected = at_edge.batch.states.buses[:, :, [LIVE, FREE]] * adjoint
    by_error = injected[:, errors.bus, 0] + solved.dispatch.power_ratio * injected[:, errors.bus, 1]
    by_error *= errors.exposure(solved.dispatch)
    outwards = np.where((by_error * edge).sum(axis=1) < 0, -1.0, 1.0)
    factor = outwards / np.maximum(np.abs(injected).max(axis=(1, 2)), 1e-300)
    return factor[:, None, None] * adjoint, factor[:, None] * by_error


def _measured(
    solved: SolvedBatch,
    member: Ints,
    check: Ints,
    edge: Floats,
    adjoint: Floats,
    normal: Floats,
    allowed: Floats,
) -> Folds:
    drawn = solved.step.errors.distribution.drawn
    deviations, distance = drawn.project(normal), (normal * edge).sum(axis=1)
    of_plane = deviations.tail(distance, np.full(len(member), CHANCE))
    weight = np.interp(np.log10(np.maximum(of_plane / allowed, 1e-300)), CURVE_MATTERS, [0, 1, 1, 0])
    if len(near := np.flatnonzero(weight)) and len(solved.step.errors) > 1:
        curved = _distances(solved, member[near], normal[near], edge[near], allowed[near])
        distance[near] += weight[near] * (curved - distance[near])
    probability = deviations.tail(distance, np.full(len(member), CHANCE))
    other_side = np.bincount(member, probability)[member] - probability
    allowed = allowed - np.minimum(other_side, allowed / 2)
    margin = deviations.margin(Budgets.of_probability(allowed)) * (
        1.0 if drawn.atoms is None else LAST_SAMPLE
    )
    return Folds(member, check, edge, adjoint, deviations.std, distance, margin, probability, allowed)


def _distances(solved: SolvedBatch, member: Ints, normal: Floats, edge: Floats, allowed: Floats) -> Floats:
    """The tail falls about exponentially, so the nearer lines count for more."""
    step, drawn = solved.step, solved.step.errors.distribution.drawn
    (unit, std), distance = unit_errors(step, normal), (normal * edge).sum(axis=1)
    z, spread = even_normals(LINES, len(step.errors)), np.repeat(np.geomspace(0.25, 4, LINES // 2), 2)
    draws = np.vstack(
        [
            drawn.slices(n).samples(np.minimum(p * spread, 0.5), z)
            for n, p in zip(normal, allowed, strict=True)
        ]
    )
    fold = np.repeat(np.arange(len(member)), LINES)
    along = unit[fold] / std[fold, None]  # it raises n · ω by 1
    first, length = distance - 2 * std, 4 * std
    start = draws + (first[fold] - (draws * normal[fold]).sum(axis=1))[:, None] * along
    share = _bisect(solved, member[fold], start, length[fold, None] * along, FINE - 2)
    reached = (first[fold] + share * length[fold]).reshape(-1, LINES)
    decay = radius(step) * 0.7 / std
    return -logsumexp(-decay[:, None] * reached, axis=1, b=1 / LINES) / decay
