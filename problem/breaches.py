"""The hard limits that no check covers: a unit's own bounds where it does not balance or hold a voltage, and
the angles across branches. The master keeps them, but a stored dispatch may not.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from problem.conditions import GridConditions
from problem.dispatch import Dispatch
from problem.limits.table import TOLERANCE


@dataclass(frozen=True)
class Breach:
    """In MW, MVAr or degrees."""

    kind: str
    element: int
    side: str
    value: float
    bound: float
    scale: float
    excess: float


def hard_breaches(step: GridConditions, dispatch: Dispatch) -> list[Breach]:
    grid, units, base = step.network.grid, step.network.units, step.base_mva
    fixed_p, scheduled_q = units.p_max <= units.p_min, ~step.network.holds[units.bus]
    if step.saturates:  # the reserve covers only the units that have a share
        fixed_p |= units.weight == 0
    p = np.array([dispatch.p, units.p_min, units.p_max])[:, fixed_p]
    q = np.array([dispatch.q, units.q_min, units.q_max])[:, scheduled_q]
    across = np.angle(dispatch.voltage[grid.from_bus] * dispatch.voltage[grid.to_bus].conj())
    angles = np.array([across, grid.angle_min, grid.angle_max])
    return [
        *_beyond("active", units.row[fixed_p], p, base),
        *_beyond("reactive", grid.bus_number[units.bus[scheduled_q]], q, base),
        *_beyond("angle", grid.branch_row, angles, np.degrees(1.0)),
    ]


def _beyond(kind: str, element: Ints, band: Floats, unit: float) -> Iterator[Breach]:
    """`band` is [value, lower bound, upper bound]. Where its width is 0 or infinite, the scale is 1 p.u."""
    value, low, high = band
    scale = np.where(np.isfinite(high - low) & (high > low), high - low, 1.0)
    for side, bound, excess in (("upper", high, value - high), ("lower", low, low - value)):
        for k in np.flatnonzero(excess > TOLERANCE * scale):
            sizes = (float(unit * column[k]) for column in (value, bound, scale, excess))
            yield Breach(kind, int(element[k]), side, *sizes)
