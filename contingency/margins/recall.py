"""What a screen keeps of its dearest work, and how cuts at the same dispatch get their margins from it."""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Ints
from contingency.margins.collapse import Folds, spent_on
from contingency.margins.linear import Assessment, Tail, assess_linear
from contingency.margins.states import SolvedStates
from problem.findings import Screen
from problem.pairs import Pairs


@dataclass(frozen=True)
class Workings:
    """Of one state."""

    tails: dict[int, Tail]  # by check
    folds: Folds | None


def workings_of(solved: SolvedStates, assessed: Assessment, folds: Folds | None) -> dict[int, Workings]:
    """By state, for those that have any."""
    tails: dict[int, dict[int, Tail]] = {member: {} for member in (folds.member.tolist() if folds else ())}
    for k, tail in assessed.tails.items():
        tails.setdefault(int(assessed.member[k]), {})[int(assessed.check[k])] = tail
    return {
        int(solved.numbers[member]): Workings(by_check, folds.take(folds.member == member) if folds else None)
        for member, by_check in tails.items()
    }


def wholly_known(screen: Screen, pairs: Pairs) -> Ints:
    """The states in which the screen reports on each of the pairs, or has looked for it in vain."""
    known = screen.findings.pairs.contains(pairs) | screen.asked.contains(pairs)
    return np.setdiff1d(pairs.state, pairs.state[~known])


def recall(solved: SolvedStates, pairs: Pairs, screen: Screen) -> tuple[Assessment, Folds | None]:
    """What `assess` and a survey would give, for states that are wholly known."""
    workings: dict[int, Workings] = {
        member: screen.workings[state]
        for member, state in enumerate(solved.numbers.tolist())
        if state in screen.workings
    }
    parts = [
        replace(kept.folds, member=np.full(len(kept.folds), member))
        for member, kept in workings.items()
        if kept.folds
    ]
    folds = Folds.join(parts) if parts else None

    findings = screen.findings
    linear = assess_linear(solved, pairs.take(findings.pairs.contains(pairs)), spent_on(solved, folds))
    reported = findings.take(findings.pairs.find(linear.pairs))
    tails = {
        k: workings[member].tails[check]
        for k, (member, check) in enumerate(zip(linear.member.tolist(), linear.check.tolist(), strict=True))
        if member in workings and check in workings[member].tails
    }
    linear_margin = linear.margin if solved.step.errors.samples is None else reported.margin
    return replace(
        linear, margin=reported.margin, linear_margin=linear_margin, noise=reported.noise, tails=tails
    ), folds
