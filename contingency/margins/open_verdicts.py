"""Tails are dear, so only those are searched and sampled that could change a verdict.

Each rule gives a weight from 0 to 1, and each pair of constants is the two ends of a ramp.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from contingency.grid.solved import SolvedBatch
from contingency.margins.linear import Assessment
from contingency.margins.survey import Survey
from problem.limits.table import TOLERANCE

# A check keeps its corrected margin if
PASSED = (-0.6, -0.15)  # its room over its margin is below this,
FAR_GONE = (0.03, 0.15)  # its state passes some limit by this share of its scale at the forecast,
COLLAPSING = (3.0, 30.0)  # or its state has no solution this many times as often as is allowed.
CLEARLY = 0.25  # of a margin that is not in doubt; no power flow would take back such an excess

# A tail is sampled if the room is
TOO_LITTLE_ROOM = (0.6, 0.75)  # above this share of the lowest estimate of its margin,
AMPLE_ROOM = (1.35, 1.6)  # and below this multiple of the highest.
# That band narrows by NARROWER on each side, and forgets the linear margin, where
MILD = (0.15, 0.3)  # the correction's doubt is below this,
AGREE = (0.08, 0.16)  # and the search ends within this share of it.
NARROWER = 0.2


def worth_refining(survey: Survey, corrected: Assessment, which: Ints, in_doubt: Bools) -> Floats:
    """By check in `which`: whether it, and its state, may be secure."""
    solved, member = survey.solved, corrected.member[which]
    margin = np.maximum(corrected.margin, corrected.linear_margin)
    room = corrected.room / np.maximum(margin, 10 * TOLERANCE * corrected.scale)
    of_state = np.interp(np.sqrt(survey.collapsing), np.sqrt(COLLAPSING), [1, 0])
    for own in np.unique(member[in_doubt]):
        of_state[own] *= np.interp(_most_passed(solved, own), FAR_GONE, [1, 0])
    weight = np.interp(room[which], PASSED, [0, 1]) * of_state[member]

    decided = clearly_exceeded(corrected.overshoot, corrected.margin, corrected.scale)
    decided[which[in_doubt & (weight > 0)]] = False
    has_row = survey.watched.contains(corrected.pairs.take(which))
    return weight * (has_row | ~np.isin(member, corrected.member[decided]))


def clearly_exceeded(overshoot: Floats, margin: Floats, scale: Floats) -> Bools:
    """Then the state is insecure, and only its rows need exact margins."""
    return overshoot > CLEARLY * margin + TOLERANCE * scale


def _most_passed(solved: SolvedBatch, member: int) -> float:
    """At the forecast, over its scale."""
    limits = solved.step.limits
    check = np.flatnonzero(limits.of_quantities)
    members = np.full(len(check), member)
    (bound, scale), (value, _) = solved.bounds(members, check), solved.values(members, check)
    return float(np.nanmax(limits.sign[check] * (value - bound) / scale, initial=0.0))


@dataclass(frozen=True)
class Estimates:
    """Of the margins of one target's checks."""

    linear: Floats
    corrected: Floats
    searched: Floats


def open_verdict(estimates: Estimates, room: Floats, doubt: float) -> tuple[Floats, Floats]:
    """The margins to use without samples, and how far samples replace them."""
    low, high = np.sort([estimates.corrected, estimates.searched], axis=0)
    trust = np.interp(doubt, MILD, [1, 0]) * np.interp(1 - low / np.maximum(high, 1e-12), AGREE, [1, 0])
    lowest = trust * (1 + NARROWER) * low + (1 - trust) * np.minimum(low, estimates.linear)
    highest = trust * (1 - NARROWER) * high + (1 - trust) * np.maximum(high, estimates.linear)

    # Measured from the lowest estimate, so that if this is 0, a check with no room at all may still hold.
    unit, (surely, maybe) = np.maximum(highest, 1e-12), TOO_LITTLE_ROOM
    may_hold = np.interp((room - maybe * lowest) / unit, [surely - maybe, 0.0], [0, 1]) * (highest > 0)
    may_fail = np.interp(room / unit, AMPLE_ROOM, [1, 0])
    return high + (1 - may_fail) * np.maximum(highest - high, 0.0), may_hold * may_fail
