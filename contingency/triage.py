"""A rough look at all outages, to pick those worth an exact screen in an early round. It proves nothing.

Power flows stop early, and margins are those of the intact state, widened.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.powerflow import PowerFlow
from acgrid.network.assets import Dispatch
from acgrid.table import Table
from contingency.findings import rank
from contingency.outages import INTACT
from contingency.pruning import Pruner
from contingency.solved import Solved, batches
from contingency.step import Step

PER_QUANTITY, PER_IMBALANCE = 2, 8  # outages picked for each side


@dataclass(frozen=True)
class Suspects(Table):
    state: Ints
    group: Ints  # 2 · quantity + side; negative for a state that is picked in any case
    reach: Floats  # how far it goes to that side

    def worst(self, step: Step) -> "Suspects":
        allowed = np.where(self.group >= 2 * step.layout.imbalance, PER_IMBALANCE, PER_QUANTITY)
        return self.take((rank(self.group, self.reach) < allowed) | (self.group < 0))


def triage(step: Step, power_flow: PowerFlow, dispatch: Dispatch, numbers: Ints) -> Suspects:
    band, parts = Pruner(Solved(step, power_flow, dispatch, np.array([INTACT]))).band.copy(), []
    band[:, step.layout.imbalance :] = 0
    for batch in batches(step, numbers):
        solved = Solved(step, power_flow, dispatch, batch, rough=True)
        values, unsolved = solved.quantities, batch[~solved.solutions.converged]
        found = [Suspects(unsolved, -np.ones_like(unsolved), np.zeros(len(unsolved)))]
        for side, (sign, beyond) in enumerate([(1, values > band[0]), (-1, values < band[1])]):
            state, quantity = np.divmod(np.flatnonzero(beyond), values.shape[1])
            found.append(Suspects(batch[state], 2 * quantity + side, sign * values[state, quantity]))
        parts.append(Suspects.join(found).worst(step))
        if len(parts) > 16:
            parts = [Suspects.join(parts).worst(step)]
    return Suspects.join(parts).worst(step)
