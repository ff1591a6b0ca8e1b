"""LDLᵀ of sparse symmetric matrices that share a pattern, with no pivoting.

The same loop serves the sparse network and the dense block that rows after outages leave: it multiplies one
row of a panel by a LANES × LANES block that stays in registers.
"""

from typing import Any

import numpy as np

from acgrid.arrays import Floats, Ints, no_ints
from acgrid.kernels.lanes import LANES, aligned, get, inlined, kernel, lane_of, put, total, zero
from acgrid.kernels.panels import Panels, plan_panels, slots

_AFTER = np.triu(np.ones((LANES, LANES)), 1)[:, None, :].copy()  # [k]: 1 in the lanes after k
_ONLY = np.eye(LANES)[:, None, :].copy()


class Ldl:
    """`row` and `column` are the entries of one triangle. Entries may repeat, and lie on the diagonal.

    The `late` unknowns are eliminated last, in their order.
    """

    def __init__(self, size: int, row: Ints, column: Ints, late: Ints | None = None) -> None:
        self._panels, self._place = plan_panels(size, row, column, no_ints() if late is None else late)
        count = len(self._panels.start) - 1
        every_place = np.arange(LANES * count)
        self._slot = slots(self._panels, self._place[row], self._place[column])
        self._diagonal_slot = slots(self._panels, every_place, every_place)
        self._diagonal = np.ones(LANES * count)  # a dummy pivot keeps its 1
        self._values = aligned(len(self._panels.row), 1, LANES)
        self._pivots, self._x = aligned(count, 1, LANES), aligned(count, 1, LANES)
        self._entry_of = np.zeros(LANES * count, np.uint32)

    def factor(self, entries: Floats, diagonal: Floats) -> int | None:
        """Of the entries plus the diagonal. Returns how many eigenvalues are negative; None if a pivot is
        0.
        """
        self._diagonal[self._place] = diagonal
        self._values.fill(0.0)
        _add(self._values.ravel(), self._slot, entries)
        _add(self._values.ravel(), self._diagonal_slot, self._diagonal)
        _factor(self._panels, self._values, self._pivots, self._entry_of, _ONLY, _AFTER)
        regular = np.isfinite(self._pivots).all() and self._pivots.all()
        return int(np.count_nonzero(self._pivots < 0)) if regular else None

    def solve(self, right: Floats) -> Floats:
        by_place = self._x.ravel()
        by_place.fill(0.0)
        by_place[self._place] = right
        _solve(self._panels, self._values, self._pivots, self._x, by_place, _ONLY)
        return by_place[self._place]


@kernel
def _add(values: Floats, slot: Ints, entries: Floats) -> None:
    for k in range(len(slot)):
        values[np.uint64(slot[k])] += entries[k]


@inlined
def _eliminate(values: Floats, first: int, row: Any) -> Any:
    """row ← L⁻¹ row, for the panel whose own rows start at `first`."""
    for k in range(LANES - 1):
        row -= lane_of(row, k) * get(values, first + k, 0)
    return row


@kernel
def _factor(
    panels: Panels, values: Floats, pivots: Floats, entry_of: Ints, only: Floats, after: Floats
) -> None:
    """In place. A panel's own rows end as those of Lᵀ less its diagonal, and the others as those of L."""
    for panel in range(len(pivots)):
        first, end = np.int64(panels.start[panel]), np.int64(panels.start[panel + 1])
        for entry in range(first, end):
            entry_of[panels.row[np.uint64(entry)]] = entry
        for update in range(panels.first_update[panel], panels.first_update[panel + 1]):
            _update(panels, values, pivots, entry_of, panel, update, only)
        for k in range(LANES):
            row = get(values, first + k, 0)
            pivots[panel, 0, k] = lane_of(row, k)
            scaled = row * get(after, k, 0) * (1.0 / lane_of(row, k))
            for later in range(k + 1, LANES):
                put(values, first + later, 0, get(values, first + later, 0) - lane_of(row, later) * scaled)
            put(values, first + k, 0, scaled)
        inverse = 1.0 / get(pivots, panel, 0)
        for entry in range(first + LANES, end):
            put(values, entry, 0, _eliminate(values, first, get(values, entry, 0)) * inverse)


@inlined
def _update(
    panels: Panels, values: Floats, pivots: Floats, entry_of: Ints, panel: int, update: int, only: Floats
) -> None:
    """Takes L D Lᵀ of an earlier panel from this one. The rows of D Lᵀ, in this panel's lanes, are b0 to
    b7.
    """
    source = panels.source[update]
    first, end = panels.first_entry[update], panels.start[source + 1]
    b0 = b1 = b2 = b3 = b4 = b5 = b6 = b7 = zero(values)
    for entry in range(first, end):
        lane = panels.row[entry] - LANES * panel
        if lane >= LANES:
            break
        row, unit = values[entry, 0], get(only, lane, 0)
        b0, b1, b2, b3 = b0 + row[0] * unit, b1 + row[1] * unit, b2 + row[2] * unit, b3 + row[3] * unit
        b4, b5, b6, b7 = b4 + row[4] * unit, b5 + row[5] * unit, b6 + row[6] * unit, b7 + row[7] * unit
    d = pivots[source, 0]
    b0, b1, b2, b3 = d[0] * b0, d[1] * b1, d[2] * b2, d[3] * b3
    b4, b5, b6, b7 = d[4] * b4, d[5] * b5, d[6] * b6, d[7] * b7
    for entry in range(first, end):
        row, target = values[entry, 0], entry_of[panels.row[entry]]
        low = row[0] * b0 + row[1] * b1 + row[2] * b2 + row[3] * b3
        high = row[4] * b4 + row[5] * b5 + row[6] * b6 + row[7] * b7
        put(values, target, 0, get(values, target, 0) - (low + high))


@kernel
def _solve(panels: Panels, values: Floats, pivots: Floats, x: Floats, by_place: Floats, only: Floats) -> None:
    """x ← A⁻¹ x. `by_place` is x as a flat array."""
    for panel in range(len(x)):
        first = np.int64(panels.start[panel])
        part = _eliminate(values, first, get(x, panel, 0))
        for entry in range(first + LANES, panels.start[panel + 1]):
            by_place[panels.row[np.uint64(entry)]] -= total(get(values, entry, 0) * part)
        put(x, panel, 0, part / get(pivots, panel, 0))
    for panel in range(len(x) - 1, -1, -1):
        first, part = np.int64(panels.start[panel]), get(x, panel, 0)
        for entry in range(first + LANES, panels.start[panel + 1]):
            part -= by_place[panels.row[np.uint64(entry)]] * get(values, entry, 0)
        for k in range(LANES - 2, -1, -1):
            part -= total(get(values, first + k, 0) * part) * get(only, k, 0)
        put(x, panel, 0, part)
