"""Rows: checks of any state, modelled as functions of the master's intact state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.functionals import NO_TERMS, Terms
from contingency.spreads import Spreads
from contingency.step import Step

VOLTAGE_STEP = 0.05  # a typical step of a voltage, against one of 1 p.u. in power
SHARE_STEP, RATIO_STEP = 1.0, 30.0  # power ratios have so weak an effect that they may swing freely
PURSUIT = -1
NEGLIGIBLE = 1e-5  # of its scale: a term that moves a row by less over a typical step is dropped


@dataclass(frozen=True)
class Rows:
    """Row r is overshoot[r] plus the change, since the dispatch, of the sum of its terms.

    All active limits of a state depend on its imbalance alone. That is modelled once, by a row whose check is
    −2 − island, and they refer to it through `imbalances`. A row whose check is PURSUIT asks for a diverged
    outage to be solvable.

    The `tail` holds the many small linear terms. In a constraint they would fill the master's matrices, so
    the master puts them in its objective, at the row's last price. That leaves the optimum where it is.
    """

    state: Ints
    check: Ints
    overshoot: Floats
    scale: Floats
    price: Floats  # in the last round
    linear: Terms  # weight · the step's decision number `index`
    tail: Terms  # likewise
    actions: Terms  # weight · the corrective action of unit `index` in the row's state
    flows: Terms  # Re(conj(weight) S) of an end
    squares: Terms  # weight · |S + offset|² of an end; over v² if limits are on current
    offset: Complexes
    imbalances: Terms  # weight · the row `index`
    spreads: tuple[Spreads, ...]  # one table, or none
    curvature: Terms  # for the objective: entries of a Hessian, by decision numbers
    reserve_cost: float  # $/h at the dispatch
    reserve_slopes: Terms  # of that cost, by decision numbers

    def __len__(self) -> int:
        return len(self.state)

    def tail_change(self, moved: Floats) -> Floats:
        """By row, what the tail adds when the decisions change by `moved`."""
        own = np.bincount(self.tail.row, self.tail.weight * moved[self.tail.index], len(self))
        through = self.imbalances
        return own + np.bincount(through.row, through.weight * own[through.index], len(self))


_ARRAYS = {"state": int, "check": int, "overshoot": float, "scale": float, "price": float, "offset": complex}
_TERMS = ("linear", "tail", "actions", "flows", "squares", "imbalances")


def join_rows(parts: Sequence[Rows]) -> Rows:
    starts = np.cumsum([0, *map(len, parts)])[:-1]
    fields: dict = {
        name: np.concatenate([np.zeros(0, kind), *(getattr(part, name) for part in parts)])
        for name, kind in _ARRAYS.items()
    }
    for name in _TERMS:
        each = zip((getattr(part, name) for part in parts), starts, strict=True)
        moved = (Terms(t.row + k, t.index + k * (name == "imbalances"), t.weight) for t, k in each)
        fields[name] = Terms.join([NO_TERMS, *moved])
    spreads = [
        replace(each, row=each.row + k)
        for part, k in zip(parts, starts, strict=True)
        for each in part.spreads
    ]
    fields["spreads"] = (Spreads.join(spreads),) if spreads else ()
    for name in ("curvature", "reserve_slopes"):
        fields[name] = Terms.join([NO_TERMS, *(getattr(part, name) for part in parts)])
    return Rows(**fields, reserve_cost=sum(part.reserve_cost for part in parts))


NO_ROWS = join_rows([])


def typical_steps(step: Step) -> Floats:
    """By control."""
    return np.where(step.controls < step.columns.p, VOLTAGE_STEP, 1.0)


def restrained(step: Step) -> tuple[Ints, Floats]:
    """The columns that the proximal term holds, and their typical steps."""
    typical = np.append(
        typical_steps(step), np.where(step.responses < step.columns.power_ratio, SHARE_STEP, RATIO_STEP)
    )
    return np.append(step.controls, step.responses), typical
