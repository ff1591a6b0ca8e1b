"""What the errors add to the units' cost on average, where that is the objective.

Over a step, a unit gives P + share · Δ with its mean share, or stops at its limit. Δ is taken as one of a few
values.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from acgrid.arrays import Floats
from problem.conditions import Conditions
from problem.dispatch import Dispatch
from problem.saturation import intact_moves
from problem.shares import with_mean_shares
from risk.budget import CHANCE, LINEAR
from risk.distribution import Deviations

EDGES = np.linspace(-4.0, 4.0, 63)  # standard deviations; the cells' means keep 99.8 % of a normal variance


@dataclass(frozen=True)
class Imbalances:
    """[island, cell]: the probability of each cell of what the errors add to Δ, and its mean. Means rise."""

    mass: Floats
    mean: Floats

    @classmethod
    def of(cls, deviations: Deviations, at: Floats = EDGES) -> "Imbalances":
        """From one deviation for each island. The cells' edges are `at` so many standard deviations."""
        islands = len(deviations.std)
        zero = np.zeros(islands)
        turned = deviations.scaled(np.arange(islands), -np.ones(islands))
        mean = deviations.tail_moment(zero, np.full(islands, LINEAR)) - turned.tail_moment(
            zero, np.full(islands, LINEAR)
        )

        edges = mean[:, None] + np.maximum(deviations.std, 1e-9)[:, None] * at
        at_edges = deviations.scaled(np.repeat(np.arange(islands), len(at)), np.ones(edges.size))
        above, beyond = (
            at_edges.tail_moment(edges.ravel(), np.full(edges.size, order)).reshape(edges.shape)
            for order in (CHANCE, LINEAR)
        )
        mass = -np.diff(np.column_stack([np.ones(islands), above, zero]))
        total = -np.diff(np.column_stack([mean, beyond + edges * above, zero]))
        centres = np.divide(total, mass, out=np.column_stack([edges, edges[:, -1]]), where=mass > 1e-12)
        return cls(mass, centres)


@dataclass(frozen=True)
class Kink:
    number: int  # in its curve
    at: float
    rise: float


def split_cost(step: Conditions, unit: int) -> tuple[Polynomial, list[Kink]]:
    """Of its P in p.u.: the smooth part, and the kinks between its limits. The outer pieces go on past
    those.
    """
    units, base = step.network.units, step.base_mva
    curve = units.p_cost[unit]
    smooth = Polynomial([c * base**degree for degree, c in enumerate(curve.coefficients)] or [0.0])
    kinks = []
    for number, (at, rise) in enumerate(curve.kinks):
        if at <= base * units.p_min[unit]:
            smooth += Polynomial([-rise * at, rise * base])
        elif rise > 0 and at < base * units.p_max[unit]:
            kinks.append(Kink(number, at / base, rise * base))
    return smooth, kinks


def added_cost(step: Conditions, dispatch: Dispatch, imbalances: Imbalances) -> float:
    """In $/h."""
    steady = with_mean_shares(step.network, dispatch)
    moves = (
        intact_moves(step.network, steady, imbalances.mean.T)
        if step.saturates
        else plain_moves(step, steady, imbalances)
    )
    return cost_of_moves(step, dispatch, imbalances, moves)[0]


def plain_moves(step: Conditions, steady: Dispatch, imbalances: Imbalances) -> Floats:
    """[cell, unit], if no unit stopped at a limit."""
    return steady.unit_share * imbalances.mean.T[:, step.network.island[step.network.units.bus]]


def cost_of_moves(
    step: Conditions, dispatch: Dispatch, imbalances: Imbalances, moves: Floats
) -> tuple[float, Floats]:
    """What moves[cell, unit] add on average, and its derivatives by the outputs."""
    network, total, slopes = step.network, 0.0, np.zeros(moves.shape)
    for unit in np.flatnonzero(network.units.weight).tolist():
        (smooth, kinks), mass = (
            split_cost(step, unit),
            imbalances.mass[network.island[network.units.bus[unit]]],
        )
        output = dispatch.p[unit] + np.append(moves[:, unit], 0.0)
        cost = smooth(output) + sum(kink.rise * np.maximum(output - kink.at, 0.0) for kink in kinks)
        total += float(mass @ (cost[:-1] - cost[-1]))
        slopes[:, unit] = (
            mass * (smooth.deriv()(output) + sum(kink.rise * (output > kink.at) for kink in kinks))[:-1]
        )
    return total, slopes
