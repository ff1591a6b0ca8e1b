"""How far the errors may go before a state has no solution.

Along a ray of ω, bisection finds the last point with a solution. The normal n of the edge of collapse there
gives a plane, and the next ray points at the likeliest ω on that plane. The edge is curved, so some lines
parallel to the last ray are bisected too, from random starts. Together they give a distance d with
P(no solution) = P(n · ω > d). The margin is the quantile of n · ω at the allowed probability.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtr

from acgrid.arrays import Bools, Floats, Ints, rank
from contingency.margins import settings
from contingency.margins.directions import radius, unit_errors
from contingency.margins.edges import COARSE, FINE, Edges, find_edges, has_solution, solvable_share
from contingency.margins.states import PROBING, STRESSING, SolvedStates
from contingency.margins.stress import Stress
from problem.limits.collapse import COLLAPSE
from problem.pairs import Pairs
from risk.budget import CHANCE, Budgets
from risk.importance import even_normals, is_history

MET = 0.995  # the correlation from which two rays go on as one


@dataclass(frozen=True)
class Folds(Edges):
    """The likeliest edge on each side of a state, as a limit on n · ω."""

    check: Ints
    std: Floats
    distance: Floats
    margin: Floats
    probability: Floats  # beyond any edge of its side
    allowed: Floats

    @property
    def scale(self) -> Floats:
        """With this, the tolerance on an excess is about a thousandth of a standard deviation."""
        return 3 * np.maximum(self.margin, self.std)

    @property
    def noise(self) -> Floats:
        return settings.NOISE / 2 * self.std

    def pairs(self, solved: SolvedStates) -> Pairs:
        return Pairs(solved.numbers[self.member], self.check)


def spent_on(solved: SolvedStates, folds: Folds | None) -> Floats:
    """By member, the probability of no solution that budgets make room for. It rises early and gently to all
    that is allowed, as cuts do not foresee what it does to their margins.
    """
    if folds is None:
        return np.zeros(len(solved.numbers))
    no_solution = np.bincount(folds.member, folds.probability, len(solved.numbers))
    allowed = allowed_no_solution(solved, np.arange(len(solved.numbers)))
    return allowed * np.interp(np.sqrt(no_solution / allowed), [0.2, 1.0], [0.0, 1.0])


def find_folds(solved: SolvedStates, stress: Stress, watched: Ints) -> Folds | None:
    """In the states that stress makes suspect, and in the watched members."""
    step, level = solved.step, solved.step.limits.no_solution_level[solved.numbers]
    suspect = (stress.folding > settings.FOLDING) | np.isin(stress.member, watched)
    suspect &= level[stress.member] < 1
    chosen, probed = suspect & (rank(stress.member, stress.folding) < settings.RAYS), watched[:0]
    if step.saturates:
        chosen |= suspect & stress.is_weak  # the solutions can end where a bus switches, with little warning
        probed = np.union1d(stress.member[np.isinf(stress.folding)], watched)
    ends = _end_beyond_edges(solved, stress, suspect)
    chosen |= _overlooked(stress, ends[:, 0] | ends[:, 1], chosen)
    way, pair = np.nonzero(((ends | np.isin(stress.member, probed)[:, None]) & chosen[:, None]).T)
    member, ray = stress.member[pair], settings.REACH * (1 - 2 * way[:, None]) * stress.errors[pair]
    in_band, within = _bands(solved, probed[level[probed] < 1])
    member, ray = np.append(member, in_band), np.vstack([ray, within])
    passed: list[Edges] = []
    for turn in range(settings.TURNS + 1):
        ray = _cut_short(solved, member, ray, probed)
        edges = find_edges(solved, member, ray, FINE if turn == settings.TURNS else COARSE)
        if edges and turn < settings.TURNS:
            passed.append(edges := _distinct(solved, edges, MET))
            member, ray = edges.member, settings.REACH * radius(step) * unit_errors(step, edges.normal)[0]
        elif not edges:
            break
    if step.saturates:
        for earlier in reversed(passed):
            edges = _with_lost(solved, edges, earlier)
    return _measured(solved, _distinct(solved, edges, settings.SAME_EDGE), in_band) if edges else None


def _end_beyond_edges(solved: SolvedStates, stress: Stress, suspect: Bools) -> Bools:
    """[pair, way]: which rays along the suspect stresses end where there is no solution."""
    ends, ray = np.zeros((len(suspect), 2), bool), settings.REACH * stress.errors[suspect]
    both_ways = np.stack([ray, -ray], axis=1).reshape(-1, ray.shape[1])
    solvable = has_solution(solved, np.repeat(stress.member[suspect], 2), both_ways, STRESSING)
    ends[suspect] = ~solvable.reshape(-1, 2)
    return ends


def _overlooked(stress: Stress, ends: Bools, chosen: Bools) -> Bools:
    """Where no chosen stress leads to an edge, some other suspect ones that do.

    Where buses hold their voltages, a line can reach the most that it carries with little sign of it.
    """
    ends = ends & ~np.isin(stress.member, stress.member[ends & chosen])
    return ends & (rank(stress.member, np.where(ends, stress.folding, -1.0)) < settings.RAYS)


def _bands(solved: SolvedStates, probed: Ints) -> tuple[Ints, Floats]:
    """Members, each with a value of ω that has no solution, although twice that has one.

    Such a band lies between the corners of two units, and can be too thin for a ray's probes. So samples
    cross it in fine steps of the errors' total. Each side of the forecast gives its likeliest.
    """
    step, members, within = solved.step, [], []
    if len(probed) and solved.at_forecast.voltage.shape[1] < settings.SHARED_FROM:
        depth = np.linspace(-1, 1, settings.ACROSS_BANDS) * radius(step)
        slices = step.errors.distribution.drawn.slices(np.ones(len(step.errors)))
        errors = slices.samples(ndtr(depth), even_normals(len(depth), len(step.errors)))
        for member in probed:
            fails = np.flatnonzero(~has_solution(solved, member, errors))
            fails = fails[has_solution(solved, member, 2 * errors[fails])]
            likeliest = fails[rank((depth[fails] > 0).astype(np.int64), -np.abs(depth[fails])) == 0]
            members += [member] * len(likeliest)
            within += list(errors[likeliest])
    return np.array(members, np.int64), np.reshape(within, (len(within), len(step.errors)))


def _with_lost(solved: SolvedStates, edges: Edges | None, earlier: Edges) -> Edges:
    """Past a corner, a ray that turns can miss the edge that it came from. That edge still counts."""
    if not edges:
        return earlier
    unit, rms = unit_errors(solved.step, edges.normal)[0], unit_errors(solved.step, earlier.normal)[1]
    alike = earlier.normal @ unit.T > settings.SAME_EDGE * rms[:, None]
    return Edges.join([edges, earlier.take(~(alike & (earlier.member[:, None] == edges.member)).any(axis=1))])


def _cut_short(solved: SolvedStates, member: Ints, ray: Floats, probed: Ints) -> Floats:
    """The rays of the probed members end at their first point with no solution. Past a collapse there can be
    solutions again, as other units take over from those that saturate.
    """
    ray, shares = ray.copy(), np.arange(1, settings.PROBES_OF_A_RAY + 1) / settings.PROBES_OF_A_RAY
    for k in np.flatnonzero(np.isin(member, probed)):
        converged = solved.moved(np.full(len(shares), member[k]), np.outer(shares, ray[k]), PROBING).converged
        if not converged.all():
            ray[k] *= shares[converged.argmin()]
    return ray


def _distinct(solved: SolvedStates, edges: Edges, correlation: float) -> Edges:
    """Of a member's edges whose normals are so alike, the nearest."""
    unit, rms = unit_errors(solved.step, edges.normal)
    order = np.lexsort((edges.plane / rms, edges.member))
    edges, unit, rms = edges.take(order), unit[order], rms[order]
    alike = (edges.member[:, None] == edges.member) & (edges.normal @ unit.T > correlation * rms[:, None])
    return edges.take(~np.triu(alike, 1).any(axis=0))


def _measured(solved: SolvedStates, edges: Edges, in_band: Ints) -> Folds:
    step, drawn, member = solved.step, solved.step.errors.distribution.drawn, edges.member
    allowed = allowed_no_solution(solved, member)
    deviations, distance, chance = drawn.project(edges.normal), edges.plane, np.full(len(edges), CHANCE)
    decades = np.log10(np.maximum(deviations.tail_moment(distance, chance) / allowed, 1e-300))
    weight = np.interp(decades, settings.CURVE_MATTERS, [0, 1, 1, 0])
    if len(near := np.flatnonzero(weight)) and len(step.errors) > 1:
        curved = _curved_distances(solved, edges.take(near), allowed[near])
        is_band = np.isin(member[near], in_band)  # a line may step over that
        curved[is_band] = np.minimum(curved, distance[near])[is_band]
        distance[near] += weight[near] * (curved - distance[near])
    return folds_at(solved, edges, distance)


def allowed_no_solution(solved: SolvedStates, member: Ints) -> Floats:
    """Its probability."""
    return settings.ALLOWED * solved.step.limits.no_solution_level[solved.numbers[member]]


def side_of(rows: Floats) -> Ints:
    """Of normals, or of values of ω."""
    return (rows.sum(axis=1) > 0).astype(np.int64)


def folds_at(solved: SolvedStates, edges: Edges, distance: Floats) -> Folds:
    """An edge may have what the state's others leave of the allowed probability, or else an equal share."""
    step, drawn, member = solved.step, solved.step.errors.distribution.drawn, edges.member
    deviations, allowed = drawn.project(edges.normal), allowed_no_solution(solved, member)
    probability = deviations.tail_moment(distance, np.full(len(edges), CHANCE))
    of_others = np.bincount(member, probability)[member] - probability
    allowed = np.maximum(allowed - of_others, allowed / np.bincount(member)[member])
    margin = deviations.margin(Budgets.of_probability(allowed))
    margin *= settings.LAST_SAMPLE if is_history(drawn) else 1.0

    side = side_of(edges.normal)
    check, group, std = step.limits.checks(COLLAPSE)[side, 0], 2 * member + side, deviations.std
    of_side = np.bincount(group, probability)[group]
    folds = Folds(
        member, edges.errors, edges.voltage, edges.normal, check, std, distance, margin, of_side, allowed
    )
    return folds.take(rank(group, (margin - distance) / std) == 0)


def _curved_distances(solved: SolvedStates, edges: Edges, allowed: Floats) -> Floats:
    """The tail falls about exponentially, so the nearer lines count for more."""
    step, drawn = solved.step, solved.step.errors.distribution.drawn
    lines = settings.LINES_PAST_CORNERS if step.saturates else settings.LINES
    unit, std = unit_errors(step, edges.normal)
    normals, levels = even_normals(lines, len(step.errors)), np.repeat(np.geomspace(0.25, 4, lines // 2), 2)
    draws = [
        drawn.slices(normal).samples(np.minimum(probability * levels, 0.5), normals)
        for normal, probability in zip(edges.normal, allowed, strict=True)
    ]
    edge, drawn_errors = np.repeat(np.arange(len(edges)), lines), np.vstack(draws)
    along = unit[edge] / std[edge, None]  # it raises n · ω by 1
    first, length = (edges.plane - 2 * std)[edge], 4 * std[edge]
    start = drawn_errors + (first - (drawn_errors * edges.normal[edge]).sum(axis=1))[:, None] * along
    share, _ = solvable_share(solved, edges.member[edge], start, length[:, None] * along, FINE - 2)
    reached, decay = (first + share * length).reshape(-1, lines), radius(step) * 0.7 / std
    return -logsumexp(-decay[:, None] * reached, axis=1, b=1 / lines) / decay
