"""Why a unit runs that cost alone would stop.

The commitment model is solved once more with nothing but the balances, and may only stop units. Each unit
that it stops is charged to the condition that this breaks, and of whose overshoot the unit removes the most.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools, Floats
from problem.commitment.fleet import Fleet
from problem.commitment.outline import Outline, Point, Proposal
from problem.commitment.schedule import Cause

BROKEN = 1e-4  # p.u.


def causes_of(
    fleets: Sequence[Fleet], outlines: Sequence[Outline], on: Bools, cheapest: Proposal
) -> dict[tuple[int, int], Cause]:
    """By step and committable unit."""
    causes, is_spared = {}, on & ~cheapest.on
    for t, (fleet, outline) in enumerate(zip(fleets, outlines, strict=True)):
        broken = list(_broken(fleet, outline, cheapest.points[t])) if is_spared[t].any() else []
        for k in np.flatnonzero(is_spared[t]).tolist() if broken else ():
            share, _, cause = max(
                ((shares[fleet.place[k]], price, cause) for cause, price, shares in broken),
                key=lambda own: own[:2],
            )
            if share > 0:
                causes[t, k] = cause
    of_other_steps = {}
    for t, k in np.argwhere(is_spared).tolist():
        in_run = [s for s in range(len(on)) if (s, k) in causes and on[min(s, t) : max(s, t), k].all()]
        if in_run and (t, k) not in causes:
            nearest = min(in_run, key=lambda s: abs(s - t))
            of_other_steps[t, k] = replace(causes[nearest, k], is_of_another_step=True)
    return causes | of_other_steps


def _broken(fleet: Fleet, outline: Outline, point: Point) -> Iterator[tuple[Cause, float, Floats]]:
    """Each with its price, and by available unit the share of its overshoot that running would remove."""
    units = fleet.available
    for condition in outline.conditions:
        if (overshoot := condition.overshoot.at(point)) > BROKEN:
            slopes = condition.overshoot.slopes
            by_output = np.nan_to_num(
                slopes.output * np.array([units.p_min, units.p_max]), posinf=0, neginf=0
            )
            relief = -slopes.running - by_output.min(axis=0)
            yield condition.cause, condition.price * overshoot, np.minimum(relief / overshoot, 1.0)
    most = np.where(point.running > 0, units.p_max, 0.0)
    for reserve in (own for own in outline.reserves if own.is_upwards):
        held = np.where(reserve.balancers, most, point.output)
        loss, outage = max(
            ((held[lost].sum(), name) for name, lost in reserve.losses.items()), default=(0, None)
        )
        lack = reserve.need.at(point) + loss - (most - point.output)[reserve.balancers].sum()
        if lack > BROKEN:
            cause = replace(reserve.cause, outage=outage if loss > 0 else None)
            yield cause, 0.0, np.minimum(units.p_max / lack, 1.0)
