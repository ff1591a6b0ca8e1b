"""The screen: solve states at a dispatch and find every limit that is exceeded or near it."""

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from contingency.screen.assess import Assessment, assess
from contingency.screen.outputs import output_candidates
from contingency.screen.pruning import Pruner, nearness
from contingency.states.batches import outage_batches
from contingency.states.solved import SolvedBatch, StateSolver
from problem.findings import Findings, Screen, ScreenedStates, merge, worth_keeping
from problem.limits.table import TOLERANCE
from problem.outages import INTACT
from problem.pairs import Pairs
from risk.budget import NONE
from risk.margins import part, risk

UNMERGED = 32  # batches whose findings are held before they are thinned out
ROUNDING = 1e-7  # p.u.; the solver may leave a value this far past its bound


def screen(solver: StateSolver, states: Ints, watched: Pairs) -> Screen:
    """The watched pairs are reported in any case."""
    limits, intact = solver.step.limits, solver.intact()
    pruner = Pruner(intact)
    parts = [_examine(intact, intact, pruner, watched)] if INTACT in states else []
    for numbers in outage_batches(solver.step, states):
        parts.append(_examine(solver.solve(numbers), intact, pruner, watched))
        if len(parts) > UNMERGED:
            parts = [merge(parts, limits)]
    return merge(parts, limits)


def _examine(solved: SolvedBatch, intact: SolvedBatch, pruner: Pruner, watched: Pairs) -> Screen:
    watched = solved.own(watched)
    candidates, output_excesses = _candidates(solved, pruner)
    assessed = assess(solved, Pairs.union(watched, candidates))
    states = _summarise(solved, assessed, output_excesses)
    is_watched, blame = watched.contains(assessed.pairs), _blame(assessed, intact)

    is_near = assessed.overshoot > -nearness(solved, assessed.check) * assessed.scale
    listed = np.flatnonzero(states.converged[assessed.member] & (is_watched | is_near))
    sizes = assessed.overshoot[listed], assessed.scale[listed], blame[listed]
    listed = listed[
        worth_keeping(solved.step.limits, assessed.pairs.take(listed), *sizes) | is_watched[listed]
    ]
    return Screen(_describe(assessed, listed, blame, is_watched), states)


def _candidates(solved: SolvedBatch, pruner: Pruner) -> tuple[Pairs, Ints | None]:
    """The pairs to assess. After outages only some active limits are among them, so by member also the
    number of all active limits that are exceeded.
    """
    step = solved.step
    if step.errors.samples is not None:  # no bound on the linear deviation holds for AC samples
        return Pairs.product(solved.batch.numbers, np.arange(len(step.limits))), None
    if solved.is_intact:
        return pruner.candidates(solved), None
    outputs, exceeded = output_candidates(solved)
    return Pairs.join([pruner.candidates(solved), outputs]), exceeded


def _summarise(solved: SolvedBatch, assessed: Assessment, output_excesses: Ints | None) -> ScreenedStates:
    """A state whose Jacobian is singular has no margins, and counts as diverged."""
    limits, converged = solved.step.limits, solved.points.converged.copy()
    converged[assessed.member[np.isnan(assessed.margin)]] = False
    exceeded = assessed.overshoot > TOLERANCE * assessed.scale
    if output_excesses is not None:
        exceeded &= ~limits.balancing[assessed.check]
    sides = Pairs.union(limits.sides(assessed.pairs.take(exceeded)))
    excesses = np.bincount(solved.members(sides), minlength=len(solved.batch))
    if output_excesses is not None:
        excesses += output_excesses
    return ScreenedStates(solved.batch.numbers, converged, excesses * converged)


def _blame(assessed: Assessment, intact: SolvedBatch) -> Floats:
    """Over its scale, the part of each excess that the outage adds; among equals, more for a larger one."""
    before, _ = intact.values(np.zeros_like(assessed.member), assessed.check)
    added = intact.step.limits.sign[assessed.check] * (assessed.value - before)
    return (np.fmin(assessed.overshoot, np.maximum(added, 0)) + 1e-3 * assessed.overshoot) / assessed.scale


def _describe(assessed: Assessment, which: Ints, blame: Floats, watched: Bools) -> Findings:
    deviations, budgets = part(assessed.deviations, which), assessed.budgets.take(which)
    room = assessed.margin[which] - assessed.overshoot[which]
    room = np.where(np.abs(room) < ROUNDING, ROUNDING, room)  # or one that no error moves would be at risk
    return Findings(
        state=assessed.pairs.state[which],
        check=assessed.check[which],
        value=assessed.value[which],
        bound=assessed.bound[which],
        scale=assessed.scale[which],
        std=deviations.std,
        margin=assessed.margin[which],
        overshoot=assessed.overshoot[which],
        probability=deviations.tail(room, np.zeros_like(budgets.order)),
        risk=risk(deviations, budgets, room),
        budget=np.where(budgets.order == NONE, np.nan, budgets.level),
        blame=blame[which],
        watched=watched[which],
    )
