"""The distance to collapse: how large the errors may grow before a state has no solution.

It bounds no quantity, so it has no bounds here; `contingency.margins.collapse` finds it. As a kind, it has
its cuts, slacks and keys like any other. The upper side is a collapse under more load, the lower one under
less. It needs no hard form, as the balances already ask for a solution at the forecast.
"""

import numpy as np

from acgrid.arrays import Ints
from problem.conditions import Conditions
from problem.limits.kind import Bounds, CutsOnlyKind
from problem.outages import Stage


class Collapse(CutsOnlyKind):
    name, number, title, unit = "collapse", 5, "distance to collapse", "MW"
    of_quantities = False

    def elements(self, step: Conditions) -> Ints:
        return np.zeros(1, np.int64)

    def bounds(self, step: Conditions, stage: Stage) -> Bounds:
        return Bounds.of_band(np.zeros(1), np.zeros(1), exists=False)

    def quantities(self, step: Conditions) -> Ints:
        """Any will do, as it is never compared with a bound."""
        return np.full(2, -1)

    def quantity_count(self, step: Conditions) -> int:
        return 0


COLLAPSE = Collapse()
