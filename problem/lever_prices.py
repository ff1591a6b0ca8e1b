"""What it costs to move the levers: from their stored values, or in a roll from the step before."""

import numpy as np

from acgrid.arrays import Floats
from acgrid.network.levers import Lever
from problem.step import Step
from problem.window import Window

TIE_BREAK = 5e-4  # of a step's least cost, for a lever's whole range; it is in no reported cost


def carried_as(kind: str, label: str) -> str:
    """A label outlives a change of the case's rows."""
    return f"{kind} of {label}"


def at_start(window: Window[Step]) -> Floats:
    """Where the levers stand before the window."""
    levers, known = window.steps[0].network.levers, window.previous_levers
    values = [known.get(carried_as(lever.kind, lever.label), lever.stored) for lever in levers.listed]
    return np.array(values, float) / levers.unit


def prices(step: Step, with_tie_break: bool = False) -> Floats:
    """By lever, in $/h for a distance of one radian or p.u."""

    def price(lever: Lever) -> float:
        breaks_ties = with_tie_break and lever.high > lever.low
        return lever.price + (TIE_BREAK * step.least_cost / (lever.high - lever.low) if breaks_ties else 0.0)

    levers = step.network.levers
    return np.array([price(lever) for lever in levers.listed], float) * levers.unit


def cost_of_moves(window: Window[Step], settings: list[Floats], with_tie_break: bool = False) -> Floats:
    """By step, in $/h."""
    distance = np.abs(np.diff([at_start(window), *settings], axis=0))
    return distance @ prices(window.steps[0], with_tie_break)
