"""Tightens the intact state's reactive rows a little.

They are cheap, and their margins are the last to settle. A cushion takes up that drift, and saves a round or
two. On other rows it would upset the ties between equal units and equal outages.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.network.grid import positions
from contingency.outages import INTACT
from contingency.rows import Rows
from contingency.settings import Kind
from contingency.step import Step

WIDEST = 1e-3  # of a row's scale


class Cushions:
    """A cushion is sized by the highest price that its row has had, so that it cannot come and go.

    A new row has no price yet, and so no cushion.
    """

    def __init__(self, steps: Sequence[Step]) -> None:
        self._steps = steps
        self._peaks: list[tuple[Ints, Floats]] = [(np.zeros(0, np.int64), np.zeros(0))] * len(steps)

    def apply(self, rows: Sequence[Rows], worth: float) -> list[Rows]:
        """At their prices, all the cushions together cost at most `worth`, in $/h."""
        widest = []
        for t, (step, own) in enumerate(zip(self._steps, rows, strict=True)):
            pairs = np.where(own.check >= 0, own.state * len(step.limits) + own.check, -1)
            known, peak = self._peaks[t]
            place = positions(known, pairs)
            self._peaks[t] = pairs, np.maximum(own.price, np.append(peak, 0.0)[place])
            reactive = (own.state == INTACT) & (step.limits.kind[own.check] == Kind.REACTIVE)
            widest.append(WIDEST * own.scale * (reactive & ((place >= 0) | (own.price > 0))))
        full = np.concatenate([width * peak for width, (_, peak) in zip(widest, self._peaks, strict=True)])
        each = _water_level(full, worth)
        return [
            replace(own, overshoot=own.overshoot + np.minimum(width, each / np.maximum(peak, 1e-9)))
            for own, width, (_, peak) in zip(rows, widest, self._peaks, strict=True)
        ]


def _water_level(costs: Floats, worth: float) -> float:
    """The cap at which the costs add up to `worth`."""
    costs = np.sort(costs)
    level = (worth - np.cumsum(costs) + costs) / np.arange(len(costs), 0, -1)
    return float(level[np.argmax(level < costs)]) if (level < costs).any() else np.inf
