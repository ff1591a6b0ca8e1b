"""Tightens the intact cuts whose margins are the last to settle: the reactive ones.

They are cheap, and a little more room takes up their drift and saves a round or two. On other cuts it would
upset the ties between equal units and equal outages.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats
from problem.cuts import Cuts, Heads
from problem.findings import Screen
from problem.limits.table import TOLERANCE
from problem.pairs import NO_PAIRS, Pairs
from problem.step import Step
from problem.tuning import TUNING


class RowTightening:
    """A cut is tightened according to the highest price that it has had, so that this cannot come and go.

    A new cut has no price yet, and is left as it is.
    """

    def __init__(self, steps: Sequence[Step]) -> None:
        self._steps = steps
        self._peaks: list[tuple[Pairs, Floats]] = [(NO_PAIRS, np.zeros(0))] * len(steps)

    def apply(self, cuts: Sequence[Cuts], screens: Sequence[Screen], cost: float) -> list[Cuts]:
        """At their prices, all cuts together give up no more than a small share of `cost`."""
        most, peaks = zip(
            *(self._observe(t, step_cuts.heads) for t, step_cuts in enumerate(cuts)), strict=True
        )
        most = tuple(map(_within_caution, self._steps, cuts, screens, most))
        full_cost = np.concatenate(most) * np.concatenate(peaks)
        cost_per_cut = _water_level(full_cost, TUNING.tightening_worth * abs(cost))
        tightened = []
        for step_cuts, widest, peak in zip(cuts, most, peaks, strict=True):
            overshoot = step_cuts.heads.overshoot + np.minimum(widest, cost_per_cut / np.maximum(peak, 1e-9))
            tightened.append(replace(step_cuts, heads=replace(step_cuts.heads, overshoot=overshoot)))
        return tightened

    def _observe(self, t: int, heads: Heads) -> tuple[Floats, Floats]:
        """By cut: the most that it may be tightened, and its highest price."""
        (known, known_peak), pairs = self._peaks[t], heads.pairs
        peak, priced = np.zeros(len(heads)), heads.price > 0
        peak[heads.is_limit] = np.maximum(heads.price[heads.is_limit], known.look_up(known_peak, pairs))
        priced[heads.is_limit] |= known.contains(pairs)
        self._peaks[t] = pairs, peak[heads.is_limit]
        drifting = self._steps[t].outages.intact[heads.state] & heads.by_check(
            self._steps[t].limits.settles_last
        )
        return TUNING.tightening * heads.scale * (drifting & priced), peak


def _within_caution(step: Step, cuts: Cuts, screen: Screen, most: Floats) -> Floats:
    """Where margins are exact, a limit that errors hardly move must not lose much of its budget."""
    if not step.follows_ac:
        return most
    heads, std = cuts.heads, np.zeros(len(cuts))
    std[heads.is_limit] = screen.findings.pairs.look_up(screen.findings.std, heads.pairs)
    return np.minimum(most, np.maximum(TUNING.tightening_std * std, TOLERANCE * heads.scale))


def _water_level(costs: Floats, total: float) -> float:
    """The cap at which the costs add up to `total`."""
    costs = np.sort(costs)
    level = (total - np.cumsum(costs) + costs) / np.arange(len(costs), 0, -1)
    return float(level[np.argmax(level < costs)]) if (level < costs).any() else np.inf
