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

from acgrid.arrays import Complexes, Floats, Ints, rank
from acgrid.kernels.states import FREE, LIVE
from acgrid.table import Table
from contingency.grid.solved import PROBING, SolvedBatch
from contingency.margins.edges import Edges, Lines, find_edges, first_edges, solvable_shares
from contingency.margins.stress import FOLDING, Stress, radius, unit_errors
from problem.limits.collapse import COLLAPSE
from problem.pairs import Pairs
from risk.budget import CHANCE, Budgets
from risk.importance import even_normals

ALLOWED = 0.85  # of the probability that would spend a budget; the state's limits share the rest
RAYS = 3  # of a state's stresses, those that look most like a collapse are followed both ways
TURNS = 2  # of a ray
MET = 0.995  # the correlation from which two rays count as one
REACH = 2.0  # of the stress; a collapse that is further away is none
COARSE, FINE = 7, 14  # halvings
LINES = 16
CURVE_MATTERS = (-3.0, -2.0, 0.7, 1.2)  # decades from the allowed probability; further off, a plane will do
SCALE = 3.0  # in margins, so that the tolerance on an excess is about a thousandth of a standard deviation
NOISE = 0.005  # of the std; bisection and the choice of lines leave about half of this
LAST_SAMPLE = 1.02  # where the errors are only a list of samples, the margin keeps this clear of the last


@dataclass(frozen=True)
class Folds(Table):
    member: Ints
    check: Ints
    errors: Floats  # [fold, error]: the likeliest ω on the edge
    voltage: Complexes  # [fold, bus]: the solution there
    adjoint: Floats  # [fold, bus, input]: the normal there
    std: Floats
    distance: Floats
    margin: Floats
    probability: Floats
    allowed: Floats

    @property
    def scale(self) -> Floats:
        return SCALE * np.maximum(self.margin, self.std)

    @property
    def noise(self) -> Floats:
        return NOISE * self.std

    def pairs(self, solved: SolvedBatch) -> Pairs:
        return Pairs(solved.batch.numbers[self.member], self.check)


def spent_on(solved: SolvedBatch, folds: Folds | None) -> Floats | None:
    """By member, the probability of no solution that budgets make room for."""
    if folds is None:
        return None
    no_solution = np.bincount(folds.member, folds.probability, len(solved.batch))
    allowed = ALLOWED * solved.step.limits.no_solution_level[solved.batch.numbers]
    return allowed * share_spent(no_solution / allowed)


def share_spent(over_allowed: Floats | float) -> Floats:
    """It rises early and gently to 1, as rows do not foresee what it does to their margins."""
    return np.asarray(np.interp(np.sqrt(over_allowed), [0.2, 1.0], [0.0, 1.0]))


def find_folds(solved: SolvedBatch, stress: Stress, watched: Ints) -> Folds | None:
    """In the states that stress makes suspect, and in the watched members: the nearest on each side."""
    step, level = solved.step, solved.step.limits.no_solution_level[solved.batch.numbers]
    suspect = (stress.folding > FOLDING) | np.isin(stress.member, watched)
    chosen = suspect & (rank(stress.member, stress.folding) < RAYS) & (level[stress.member] < 1)
    member = np.repeat(stress.member[chosen], 2)
    ray = REACH * (stress.errors[chosen, None] * np.array([[1.0], [-1.0]])).reshape(-1, len(step.errors))
    for _ in range(TURNS):
        if not (edges := find_edges(solved, member, ray, COARSE)):
            return None
        member, ray = _next_rays(solved, edges)
    if not (edges := find_edges(solved, member, ray, FINE)):
        return None
    edges = first_edges(solved, edges)

    member, (adjoint, normal) = edges.member, _normals(solved, edges)
    std, distance = unit_errors(step, normal)[1], (normal * edges.errors).sum(axis=1)
    side = (adjoint[:, :, 0].sum(axis=1) > 0).astype(np.int64)
    nearest = np.flatnonzero(
        (rank(2 * member + side, -distance / np.maximum(std, 1e-300)) == 0) & (std > 1e-12)
    )
    if len(nearest) == 0:
        return None
    check, allowed = step.limits.checks(COLLAPSE)[side[nearest], 0], ALLOWED * level[member[nearest]]
    return _measured(solved, edges.take(nearest), check, adjoint[nearest], normal[nearest], allowed)


def _next_rays(solved: SolvedBatch, edges: Edges) -> tuple[Ints, Floats]:
    """To the likeliest ω on each edge's plane. Of a member's rays that have met, one goes on."""
    normal = _normals(solved, edges)[1]
    unit, size = unit_errors(solved.step, normal)
    ray = np.where(size[:, None] > 1e-12, REACH * radius(solved.step) * unit, 2 * edges.errors)
    have_met = (edges.member[:, None] == edges.member) & (normal @ unit.T > MET * size[:, None] + 1e-12)
    is_first = ~np.triu(have_met, 1).any(axis=0)
    return edges.member[is_first], ray[is_first]


def _normals(solved: SolvedBatch, edges: Edges) -> tuple[Floats, Floats]:
    """By the inputs of the buses, and by ω. They point out of the solvable region."""
    errors, at_edge = solved.step.errors, solved.under(edges.member, edges.errors, PROBING, edges.voltage)
    adjoint = np.nan_to_num(at_edge.collapse_adjoint(), posinf=0.0, neginf=0.0)
    injected = at_edge.batch.states.buses[:, :, [LIVE, FREE]] * adjoint
    by_error = injected[:, errors.bus, 0] + solved.dispatch.power_ratio * injected[:, errors.bus, 1]
    by_error *= errors.exposure(solved.dispatch)
    outwards = np.where((by_error * edges.errors).sum(axis=1) < 0, -1.0, 1.0)
    factor = outwards / np.maximum(np.abs(injected).max(axis=(1, 2)), 1e-300)
    return factor[:, None, None] * adjoint, factor[:, None] * by_error


def _measured(
    solved: SolvedBatch,
    edges: Edges,
    check: Ints,
    adjoint: Floats,
    normal: Floats,
    allowed: Floats,
) -> Folds:
    drawn, member, edge = solved.step.errors.distribution.drawn, edges.member, edges.errors
    deviations, distance = drawn.project(normal), (normal * edge).sum(axis=1)
    of_plane = deviations.tail_moment(distance, np.full(len(member), CHANCE))
    weight = np.interp(np.log10(np.maximum(of_plane / allowed, 1e-300)), CURVE_MATTERS, [0, 1, 1, 0])
    if len(near := np.flatnonzero(weight)) and len(solved.step.errors) > 1:
        curved = _distances(solved, member[near], normal[near], edge[near], allowed[near])
        distance[near] += weight[near] * (curved - distance[near])
    probability = deviations.tail_moment(distance, np.full(len(member), CHANCE))
    other_side = np.bincount(member, probability)[member] - probability
    allowed = allowed - np.minimum(other_side, allowed / 2)
    margin = deviations.margin(Budgets.of_probability(allowed)) * (
        1.0 if drawn.atoms is None else LAST_SAMPLE
    )
    return Folds(
        member, check, edge, edges.voltage, adjoint, deviations.std, distance, margin, probability, allowed
    )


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
    share = solvable_shares(solved, Lines(member[fold], start, length[fold, None] * along), FINE - 2)
    reached = (first[fold] + share * length[fold]).reshape(-1, LINES)
    decay = radius(step) * 0.7 / std
    return -logsumexp(-decay[:, None] * reached, axis=1, b=1 / LINES) / decay
