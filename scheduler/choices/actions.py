"""Chooses each outage's actions.

The gain of an action often shows only once several outages use it. So the search first uses whatever helps,
as if none had a price, and then tries to do without each one that has.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from problem.actions.action import SWITCHING, Action
from problem.limits.table import TOLERANCE
from problem.step import Step
from scheduler.choices.proposals import Proposal, Proposer
from scheduler.choices.search import Candidate, Search
from scheduler.choices.variants import Examiner, Outcome, Variant

MOST_PASSES = 12
MOST_REFUTED = 8  # solves that gain nothing, after which an improvement ends
RUNNERS_UP = 3  # proposals for an outage that may each get a solve of their own

Change = dict[tuple[int, int], tuple[Action, ...]]  # by step and outage


def choose_actions(search: Search) -> Candidate:
    best = _first_candidate(search)
    if not best.solution.feasible:
        return best
    best = without_needless(search, improve(search, best, with_arming=False))
    armed = {
        action: None for step in best.steps for own in step.listed for action in own.actions if action.price
    }
    banned: set[str] = set()
    for action in sorted(armed, key=lambda own: -own.price):
        if search.has_time() and (other := _without(search, best, {*banned, action.name})).beats(best):
            best, banned = other, {*banned, action.name}
    return best


def _first_candidate(search: Search) -> Candidate:
    """With the remembered actions, or else with those of the table that help at the deterministic optimum."""
    steps = search.window.steps
    if search.memory:
        remembered = zip(search.memory.for_steps(len(steps)), steps, strict=True)
        return _rescued(search, search.solve([memory.with_actions(step) for memory, step in remembered]))
    steps = tuple(map(with_standing_schemes, steps))
    if all(action.is_standing_scheme for action in steps[0].remedies.actions):
        return search.solve(steps)
    plain = search.solve(steps, max_rounds=1)
    if not plain.solution.feasible or not plain.solution.stopped:
        return plain
    return search.solve(_changed(steps, _all_at_once(plain, _proposals(search, plain, {SWITCHING}))), plain)


def _rescued(search: Search, best: Candidate) -> Candidate:
    """An outage with no solution may need its scheme and another dispatch. No proposal shows that."""
    if not (best.solution.screens and best.diverged):
        return best
    steps = [
        with_standing_schemes(step, step.outages.origin[screen.states.diverged].tolist())
        for step, screen in zip(best.steps, best.solution.screens, strict=True)
    ]
    is_new = any(new.listed != old.listed for new, old in zip(steps, best.steps, strict=True))
    return other if is_new and (other := search.solve(steps, best)).beats(best) else best


def with_standing_schemes(step: Step, origins: Collection[int] | None = None) -> Step:
    """For the outages that have just one, and no other action; by default all of those."""
    schemes, listed = [own for own in step.remedies.actions if own.is_standing_scheme], list(step.listed)
    for k in (range(len(listed)) if origins is None else origins) if schemes else ():
        serving = [action for action in schemes if action.serves(listed[k].id)]
        if len(serving) == 1 and not listed[k].actions:
            listed[k] = listed[k].taking(serving)
    return replace(step, listed=tuple(listed))


def improve(
    search: Search, best: Candidate, banned: Collection[str] = (), with_arming: bool = True
) -> Candidate:
    """Each pass tries the best proposals of all outages at once, and if that fails, some by themselves."""
    refuted, patience = list[Change](), min(search.tries, MOST_REFUTED)
    for _ in range(MOST_PASSES):
        if not (best.solution.feasible and search.has_time()) or len(refuted) >= patience:
            break
        proposals = _proposals(search, best, banned)
        for change in (_all_at_once(best, proposals), *_one_by_one(best, proposals)):
            if change and change not in refuted and len(refuted) < patience and search.has_time():
                other = search.solve(_changed(best.steps, change), best)
                if other.beats(best, with_arming):
                    best = other
                    break
                refuted.append(change)
        else:
            break
    return best


def _proposals(
    search: Search, best: Candidate, banned: Collection[str]
) -> dict[tuple[int, int], list[Proposal]]:
    assert best.solution.screens
    proposals: dict[tuple[int, int], list[Proposal]] = {}
    for t, (planned, screen) in enumerate(zip(best.solution.plan.steps, best.solution.screens, strict=True)):
        is_near_collapse = not best.steps[t].limits.of_quantities[screen.findings.check].all()
        exactly = search.is_small and is_near_collapse  # linear margins do not see that
        examiner = Examiner(best.steps[t], planned.dispatch, search.engine, search.pool, exactly)
        proposals |= {(t, k): own for k, own in Proposer(examiner, screen, planned).propose(banned).items()}
    return proposals


def _all_at_once(best: Candidate, proposals: Mapping[tuple[int, int], list[Proposal]]) -> Change:
    least = best.tolerance / len(best.steps)
    return {place: own[0].variant.actions for place, own in proposals.items() if own[0].gain > least}


def _one_by_one(best: Candidate, proposals: Mapping[tuple[int, int], list[Proposal]]) -> Iterator[Change]:
    """One outage with one set of actions, in all the steps in which that relieves it."""
    changes: dict[tuple[str, frozenset[Action]], Change] = defaultdict(dict)
    gains: dict[tuple[str, frozenset[Action]], float] = defaultdict(float)
    for (t, origin), ranked in proposals.items():
        relieving = [own for own in ranked if own.is_worth_a_solve(best.tolerance / len(best.steps))]
        for proposal in relieving[:RUNNERS_UP]:
            key = best.steps[t].listed[origin].id, frozenset(proposal.variant.actions)
            changes[key][t, origin], gains[key] = proposal.variant.actions, gains[key] + proposal.gain
    return (changes[key] for key in sorted(gains, key=lambda own: -gains[own]))


def _changed(steps: Sequence[Step], change: Change) -> list[Step]:
    listed = {t: list(steps[t].listed) for t, _ in change}
    for (t, origin), actions in change.items():
        listed[t][origin] = listed[t][origin].taking(actions)
    return [replace(step, listed=tuple(listed[t])) if t in listed else step for t, step in enumerate(steps)]


def _without(search: Search, best: Candidate, banned: Collection[str]) -> Candidate:
    """With others in their place. A price is paid step by step, so some steps may keep what they have."""
    change = {
        (t, origin): tuple(own for own in outage.actions if own.name not in banned)
        for t, step in enumerate(best.steps)
        for origin, outage in enumerate(step.listed)
        if any(own.name in banned for own in outage.actions)
    }
    if not change:
        return best
    other = improve(search, search.solve(_changed(best.steps, change), best), banned, with_arming=False)
    other = without_needless(search, other)
    is_better = other.by_step < best.by_step - best.tolerance / len(best.steps)
    if is_better.any() and (other.by_step > best.by_step + best.tolerance / len(best.steps)).any():
        mixed = search.solve([(other if own else best).steps[t] for t, own in enumerate(is_better)], best)
        return mixed if mixed.beats(other) else other
    return other


def without_needless(search: Search, best: Candidate) -> Candidate:
    """An action is needless if the same dispatch has no more excess without it."""
    if not best.solution.feasible:
        return best
    change: Change = {}
    for t, (step, dispatch) in enumerate(zip(best.steps, best.solution.plan.dispatches, strict=True)):
        examiner = Examiner(step, dispatch, search.engine, search.pool, exactly=True)
        acting = [examiner.present(origin) for origin, outage in enumerate(step.listed) if outage.actions]
        change |= {
            (t, own.origin): own.actions for own in fewest_actions(examiner, acting) if own not in acting
        }
    if not change:
        return best
    other = search.solve(_changed(best.steps, change), best)
    return best if best.beats(other) else other


def fewest_actions(examiner: Examiner, variants: list[Variant]) -> list[Variant]:
    """Each with those that it needs. The dearest go first."""
    before = {own.variant.origin: own for own in examiner.examine(variants, {})}
    kept = {own.origin: own for own in variants}
    while variants:
        fewer = [
            replace(own, actions=tuple(other for other in own.actions if other != action))
            for own in variants
            for action in sorted(own.actions, key=lambda each: each.price)
        ]
        will_do = [
            own.variant
            for own in examiner.examine(fewer, {})
            if _is_no_worse(own, before[own.variant.origin])
        ]
        variants = list({own.origin: own for own in will_do}.values())
        kept |= {own.origin: own for own in variants}
    return list(kept.values())


def _is_no_worse(outcome: Outcome, before: Outcome) -> bool:
    if outcome.cuts_off or not before.converged:
        return not outcome.cuts_off
    return outcome.converged and all(
        overshoot <= max(before.overshoot.get(side, 0.0), 0.0) + TOLERANCE / 2 * outcome.scale[side]
        for side, overshoot in outcome.overshoot.items()
    )
