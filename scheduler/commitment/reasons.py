"""Why a unit runs that cost alone would stop.

The commitment model is solved once more with nothing but the balances, and may only stop units. Each unit
that it stops is then taken out of the chosen dispatch by itself, and charged to the condition that this
breaks most. A reserve comes last, as a cheap commitment has none to spare for any unit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools
from acgrid.network.assets import Units
from problem.commitment.fleet import Fleet
from problem.commitment.outline import Outline, Point, Proposal
from problem.commitment.schedule import Cause
from problem.limits.reactive import REACTIVE

BROKEN = 1e-3  # p.u.


def causes_of(
    fleets: Sequence[Fleet],
    outlines: Sequence[Outline],
    on: Bools,
    chosen: Sequence[Point],
    cheapest: Proposal,
) -> dict[tuple[int, int], Cause]:
    """By step and committable unit."""
    causes, spared = {}, np.argwhere(on & ~cheapest.on).tolist()
    for t, k in spared:
        units = fleets[t].available
        without = _without(units, fleets[t].place[k], chosen[t], cheapest.points[t])
        cause = _broken_limit(outlines[t], chosen[t], without) or _broken_reserve(units, outlines[t], without)
        if cause:
            causes[t, k] = cause
    of_other_steps = {}
    for t, k in spared:
        in_run = [s for s in range(len(on)) if (s, k) in causes and on[min(s, t) : max(s, t), k].all()]
        if in_run and (t, k) not in causes:
            nearest = min(in_run, key=lambda s: abs(s - t))
            of_other_steps[t, k] = replace(causes[nearest, k], is_of_another_step=True)
    return causes | of_other_steps


def _without(units: Units, unit: int, chosen: Point, cheapest: Point) -> Point:
    """Its output goes to the units that cost alone would raise."""
    running, output = chosen.running.copy(), chosen.output.copy()
    running[unit], output[unit] = 0.0, 0.0
    rise = (cheapest.output - output).clip(min=0) * running
    if not rise.any():
        rise = units.weight * running
    return replace(
        chosen, running=running, output=output + chosen.output[unit] * rise / max(rise.sum(), 1e-9)
    )


def _broken_limit(outline: Outline, chosen: Point, without: Point) -> Cause | None:
    """A limit of Q may be that of the unit itself, so others come first."""
    ranked = []
    for condition in outline.conditions:
        before, after = condition.overshoot.at(chosen), condition.overshoot.at(without)
        if (added := after - max(before, 0.0)) > BROKEN:
            ranked.append(
                (
                    before <= BROKEN,
                    condition.cause.kind != REACTIVE.name,
                    condition.price * added,
                    condition.cause,
                )
            )
    return max(ranked, key=lambda own: own[:3])[3] if ranked else None


def _broken_reserve(units: Units, outline: Outline, point: Point) -> Cause | None:
    most = np.where(point.running > 0, units.p_max, 0.0)
    for reserve in (own for own in outline.reserves if own.is_upwards):
        held = np.where(reserve.balancers, most, point.output)
        losses = ((held[lost].sum(), outage) for outage, lost in reserve.losses.items())
        loss, outage = max(losses, default=(0.0, None))
        if reserve.need.at(point) + loss > (most - point.output)[reserve.balancers].sum() + BROKEN:
            return replace(reserve.cause, outage=outage if loss > 0 else None)
    return None
