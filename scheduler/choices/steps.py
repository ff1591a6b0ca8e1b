"""Puts the levers on their steps.

A dive rounds them in a few passes, the surest first, and lets the others make up for that. Where this ends
far above the continuous optimum, a careful dive rounds the coarsest first and takes back what does harm. On a
small window, or if rounding has made a state fail, a branch and bound follows. It goes depth first, but
leaves a branch in which more states fail until last.
"""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools, Floats
from problem.dispatch import Dispatch
from problem.lever_prices import at_start
from problem.step import Step
from scheduler.choices.search import Candidate, Search

PASSES = 2, 4  # of a dive: the fewest and the most
GAP = 3.0  # tolerances; a branch that cannot gain more is not followed
CARELESS = 50.0  # likewise; a dive that loses more, or makes a state fail, is followed by a careful one
CAREFUL_TRIES, TRIES_TO_MEND = 48, 96
PASSES_OF_MOVES = 3
ROUNDING = 1e-9


class _Rounding:
    """Of a candidate. The arrays are [step, lever]."""

    def __init__(self, candidate: Candidate) -> None:
        levers, self._steps = [step.network.levers for step in candidate.steps], candidate.steps
        self.low, self.high = np.array([own.low for own in levers]), np.array([own.high for own in levers])
        self.value = candidate.settings
        sides = np.array([own.around(value) for own, value in zip(levers, self.value, strict=True)])
        self.below, self.above = sides[:, 0], sides[:, 1]
        self.is_open: Bools = levers[0].is_stepped & (self.high > self.low)
        down, up = self.value - self.below, self.above - self.value
        self.nearest = np.where(down <= up, self.below, self.above)
        is_between = self.is_open & (self.above > self.below)
        self.doubt = np.divide(np.minimum(down, up), down + up, out=np.zeros(down.shape), where=is_between)
        whole_range = levers[0].most - levers[0].least
        self.coarseness = np.divide(down + up, whole_range, out=np.zeros(down.shape), where=is_between).round(
            6
        )

    def fixing(self, fixed: Bools) -> list[Step]:
        return self._within(np.where(fixed, self.nearest, self.low), np.where(fixed, self.nearest, self.high))

    def fixing_otherwise(self, fixed: Bools) -> list[Step]:
        other = self.below + self.above - self.nearest
        return self._within(np.where(fixed, other, self.low), np.where(fixed, other, self.high))

    def coarsest(self, count: int) -> Bools:
        """Of those that are between two steps."""
        order = np.lexsort((self.doubt.ravel(), -self.coarseness.ravel()))
        chosen = np.zeros(self.doubt.shape, bool)
        chosen.flat[order[self.doubt.ravel()[order] > 0][:count]] = True
        return chosen

    def branches(self) -> list[list[Step]]:
        """On the most doubtful of the coarsest, the nearer side first."""
        entry = divmod(int((self.doubt * self.coarseness).argmax()), self.doubt.shape[1])
        low, high = self.low.copy(), self.high.copy()
        low[entry], high[entry] = self.above[entry], self.below[entry]
        sides = [self._within(self.low, high), self._within(low, self.high)]
        return sides if self.nearest[entry] == self.below[entry] else sides[::-1]

    def _within(self, low: Floats, high: Floats) -> list[Step]:
        return [step.within(low[t], high[t], self.value[t]) for t, step in enumerate(self._steps)]


def put_on_steps(search: Search, relaxed: Candidate) -> Candidate:
    """It may not be feasible."""
    best = _dive(search, relaxed)
    if _is_worse(best, relaxed, CARELESS) and (careful := _careful_dive(search, relaxed)).beats(best):
        best = careful
    needs_mending = _fails_more(best, relaxed)
    tries = TRIES_TO_MEND if needs_mending else search.tries * search.is_small
    waiting = _next_nodes(relaxed) if best is not relaxed else []
    while waiting and tries > 0:
        waiting.sort(key=lambda node: (node[0].diverged, node[0].failing), reverse=True)
        parent, steps = waiting.pop()
        if not _may_gain(parent, best):
            continue
        if not search.has_time():
            break
        node, tries = search.solve(steps, parent), tries - 1
        if node.solution.feasible and _Rounding(node).is_open.any():
            waiting += _next_nodes(node)
        elif node.beats(best):
            best = node
            if not (search.is_small or _fails_more(best, relaxed)):
                break
    return best


def _dive(search: Search, node: Candidate) -> Candidate:
    passes = int(np.clip(search.tries // 2, *PASSES))
    while node.solution.feasible and (rounding := _Rounding(node)).is_open.any():
        doubts = np.sort(rounding.doubt[rounding.doubt > 0])
        fixed = rounding.is_open
        if passes > 1 and len(doubts) and search.has_time():
            fixed = (rounding.doubt > 0) & (rounding.doubt <= doubts[(len(doubts) - 1) // passes] + ROUNDING)
        node, passes = search.solve(rounding.fixing(fixed), node), passes - 1
    return node


def _careful_dive(search: Search, node: Candidate) -> Candidate:
    """It rounds twice as many after each success. One that does harm by itself goes the other way."""
    count, tries = 1, CAREFUL_TRIES
    while tries > 0 and (rounding := _Rounding(node)).doubt.any() and search.has_time():
        fixed = rounding.coarsest(count)
        child, tries = search.solve(rounding.fixing(fixed), node), tries - 1
        if not _is_worse(child, node, GAP):
            node, count = child, 2 * count
        elif fixed.sum() > 1:
            count = 1
        else:
            other, tries = search.solve(rounding.fixing_otherwise(fixed), node), tries - 1
            node = other if other.beats(child) else child
            if not node.solution.feasible:
                break
    return _dive(search, node)


def _fails_more(one: Candidate, other: Candidate) -> bool:
    return (one.diverged, one.failing) > (other.diverged, other.failing)


def _is_worse(one: Candidate, other: Candidate, tolerances: float) -> bool:
    return _fails_more(one, other) or one.objective > other.objective + tolerances * other.tolerance


def _next_nodes(parent: Candidate) -> list[tuple[Candidate, list[Step]]]:
    """The one to take first is last."""
    rounding = _Rounding(parent)
    children = rounding.branches() if rounding.doubt.any() else [rounding.fixing(rounding.is_open)]
    return [(parent, steps) for steps in reversed(children)]


def _may_gain(bound: Candidate, best: Candidate) -> bool:
    return (bound.diverged, bound.objective + GAP * bound.tolerance) < (best.diverged, best.objective)


def standing_still(search: Search) -> list[Step] | None:
    """The steps with every lever left where it is. None if some may not stay there."""
    levers, start = search.window.steps[0].network.levers, at_start(search.window)
    below, above = levers.around(start.clip(levers.least, levers.most))
    if (below < above).any() or not np.allclose(below, start, rtol=0, atol=1e-4):
        return None
    return [step.within(below, below) for step in search.window.steps]


def with_moves_on_steps(search: Search, best: Candidate) -> Candidate:
    """A corrective move is the least that will do, so it is rounded outwards, unless nearest is better."""
    for left in reversed(range(PASSES_OF_MOVES)):
        if not best.solution.feasible:
            break
        decided = list(zip(best.steps, best.solution.plan.dispatches, strict=True))
        if not any(_unsettled_moves(step, dispatch) for step, dispatch in decided):
            break
        outwards, nearest = ([_settle_moves(*own, way, not left) for own in decided] for way in (True, False))
        parent, best = best, search.solve(outwards, best)
        is_other = any(one.listed != other.listed for one, other in zip(outwards, nearest, strict=True))
        if is_other and _may_gain(parent, best) and search.has_time():
            other = search.solve(nearest, parent)
            best = other if other.beats(best) else best
    return best


def with_no_more_moves(step: Step) -> Step:
    """Stepped levers keep the corrective moves that they have been given."""
    levers = step.network.levers
    if not levers.corrective[levers.is_stepped].any():
        return step
    return replace(step, listed=tuple(replace(own, moves=own.moves or ()) for own in step.listed))


def _unsettled_moves(step: Step, dispatch: Dispatch) -> dict[int, Floats]:
    """By the place of their outage, those of stepped levers."""
    levers, origin = step.network.levers, step.outages.origin
    moves = {
        origin[k]: own[step.amounts.of_levers] * levers.is_stepped for k, own in dispatch.actions.items()
    }
    return {k: own for k, own in moves.items() if own.any() and step.listed[k].moves is None}


def _settle_moves(step: Step, dispatch: Dispatch, outwards: bool, is_last: bool) -> Step:
    levers, listed = step.network.levers, list(step.listed)
    for origin, move in _unsettled_moves(step, dispatch).items():
        down, up = (side - dispatch.lever for side in levers.around(dispatch.lever + move))
        goes_up = move > 0 if outwards else up - move < move - down
        goes_up = (goes_up & (up <= levers.corrective + ROUNDING)) | (-down > levers.corrective + ROUNDING)
        rounded = np.where(goes_up, up, down)
        moved = np.flatnonzero(np.abs(rounded) > ROUNDING).tolist()
        listed[origin] = replace(listed[origin], moves=tuple((k, float(rounded[k])) for k in moved))
    settled = replace(step, listed=tuple(listed))
    return with_no_more_moves(settled) if is_last else settled


def made_exact(search: Search, best: Candidate) -> Candidate:
    """With the levers that have no steps fixed too, so that the steps' networks are those of the result."""
    levers = best.steps[0].network.levers
    if not (best.solution.feasible and (levers.is_free & levers.sets_admittance).any()):
        return best
    fixed = []
    for step, value in zip(best.steps, best.settings, strict=True):
        own = step.network.levers
        low, high = (np.where(own.sets_admittance, value, bound) for bound in (own.low, own.high))
        fixed.append(with_no_more_moves(step).within(low, high, value))
    if not all(step.network.levers_are_ideal for step in best.steps):
        return search.solve(fixed, best)
    return replace(
        best, solution=replace(best.solution, window=replace(best.solution.window, steps=tuple(fixed)))
    )
