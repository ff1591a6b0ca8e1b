"""What to do after each outage that fails at a dispatch which is not to change."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats
from problem.controls.levers import LEVERS
from problem.dispatch import Dispatch
from problem.engine import Engine
from problem.findings import Screen
from problem.step import Step
from scheduler.choices.actions import fewest_actions
from scheduler.choices.proposals import Proposer
from scheduler.choices.variants import Examiner, Outcome, Variant, amounts_of_state
from scheduler.pool.worker import Pool

POINTS, REFINEMENTS = 9, 3  # of the search for an amount; each refinement is four times as fine
SWEEPS = 2  # over all amounts
EFFORT = 1e-5  # of the excess price, for a typical step, so that among equals the least is done


def choose_for_stored(
    step: Step, dispatch: Dispatch, screen: Screen, engine: Engine, pool: Pool
) -> tuple[Step, Dispatch]:
    """With the actions, the sheds and the corrective moves of levers. No unit is redispatched."""
    examiner, outages, states = (
        Examiner(step, dispatch, engine, pool, exactly=True),
        step.outages,
        screen.states,
    )
    failing = outages.origin[states.state[~states.converged | (states.excesses > 0)]]
    chosen = {origin: examiner.present(origin) for origin in np.unique(failing[failing >= 0]).tolist()}
    if step.remedies:
        proposals = Proposer(examiner, screen, None, seeks_room=False).propose()
        chosen |= {origin: ranked[0].variant for origin, ranked in proposals.items() if ranked[0].gain > 0}
    for _ in range(SWEEPS):
        for amount in range(step.amounts.of_levers.start, step.amounts.size):
            chosen |= _best_amounts(examiner, list(chosen.values()), amount)
    needed = fewest_actions(examiner, [own for own in chosen.values() if own.actions])
    chosen |= {own.origin: own for own in needed}

    listed = (own.taking(chosen[k].actions) if k in chosen else own for k, own in enumerate(step.listed))
    step = replace(step, listed=tuple(listed))
    acting = np.flatnonzero(np.isin(outages.origin, list(chosen))).tolist()
    amounts = {
        state: amounts_of_state(step, state, chosen[outages.origin[state]].amounts) for state in acting
    }
    return step, replace(dispatch, actions={state: own for state, own in amounts.items() if own.any()})


def _best_amounts(examiner: Examiner, variants: list[Variant], amount: int) -> dict[int, Variant]:
    """By outage, with the best value of this one."""
    values = {own.origin: _values(examiner, own, amount) for own in variants}
    best = {own.origin: own for own in variants if len(values[own.origin])}
    lever, levers = amount - examiner.step.amounts.of_levers.start, examiner.step.network.levers
    for _ in range(1 if lever < len(levers) and levers.is_stepped[lever] else REFINEMENTS):
        tried = [
            _with_amount(own, amount, value)
            for k, own in best.items()
            for value in (own.amounts[amount], *values[k])
        ]
        outcomes = sorted(examiner.examine(tried, {}), key=lambda own: -_cost(examiner.step, own))
        best = {own.variant.origin: own.variant for own in outcomes}
        for origin, own in best.items():
            gap, value = np.ptp(values[origin]) / (POINTS - 1), own.amounts[amount]
            low, high = np.clip([value - gap, value + gap], values[origin][0], values[origin][-1])
            values[origin] = np.linspace(low, high, POINTS)
    return best


def _values(examiner: Examiner, variant: Variant, amount: int) -> Floats:
    """Rising; none if the amount cannot be decided."""
    amounts, levers = examiner.step.amounts, examiner.step.network.levers
    if (shed := amount - amounts.of_sheds.start) >= 0:
        return np.linspace(0, amounts.most_shed[shed], POINTS * (amounts.sheds[shed][0] in variant.actions))
    lever = amount - amounts.of_levers.start
    now, reach = examiner.dispatch.lever[lever], levers.corrective[lever]
    if levers.is_stepped[lever]:
        moves = levers.positions(lever) - now
        return moves[np.abs(moves) <= reach * (1 + 1e-9)] if reach else moves[:0]
    low, high = max(-reach, levers.least[lever] - now), min(reach, levers.most[lever] - now)
    return np.linspace(low, high, POINTS * (low < high))


def _with_amount(variant: Variant, amount: int, value: float) -> Variant:
    amounts = variant.amounts.copy()
    amounts[amount] = value
    return replace(variant, amounts=amounts)


def _cost(step: Step, outcome: Outcome) -> float:
    if not outcome.converged:
        return np.inf
    moves, sheds = (outcome.variant.amounts[part] for part in (step.amounts.of_levers, step.amounts.of_sheds))
    excess = sum(max(overshoot, 0.0) for overshoot in outcome.overshoot.values())
    effort = EFFORT * (np.abs(moves / LEVERS.typical_steps(step)).sum() + sheds.sum())
    return step.excess_price * (excess + effort) + float(step.amounts.shed_price @ sheds)
