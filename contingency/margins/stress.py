"""Stress: a few extreme values of the errors for each state, to see how far from linear it is.

They come in opposite pairs, so half the sum of their two deviations is what the linear model lacks. For a
loading it is that of the complex flow, if this is less: a flow that only turns or reverses is not bent. The
directions are those of the total imbalance, of the state's least certain voltage or Q, of single errors that
are large or few, and of each bus that may switch.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtri

from acgrid.arrays import Bools, Complexes, Floats, Ints, rank
from acgrid.kernels.states import FREE
from acgrid.network.flows import Flows
from contingency.grid.batches import batches
from contingency.grid.moved import moved
from contingency.grid.solved import STRESSING, SolvedBatch
from contingency.grid.switching import q_range
from contingency.margins import rms
from problem.grid_step import GridStep
from problem.step import Step
from risk.budget import Budgets

RARER = 50.0  # stress is this much less likely than any budget allows for errors with no solution
LARGE_ERROR = 0.1  # of the total variance; among many errors, such a one is stressed by itself
Q_WEIGHT = 0.05  # a typical reactance, to compare a deviation of Q with one of voltage
CALM = 2e-3  # p.u., as the probes sum it; a voltage that is less uncertain bends by about the square of this
MOST_SWITCHES = 16  # buses of a state that are pushed across their Q limit; those that would pass it furthest
SLIGHT = 1e-3  # p.u.; a loading that is bent by less is not worth a second look
RETREATS = 4  # times that a stress with no solution is halved
FOLDING = 0.1  # voltages whose even part is this share of their odd part may be near a collapse


@dataclass(frozen=True)
class Stress:
    member: Ints  # by pair, sorted
    errors: Floats  # [pair, error]: its first value of ω
    sensitivity: Floats  # likewise: of the linear deviation that this is the extreme of
    folding: Floats  # by pair: how much it looks like a collapse; above FOLDING it may be one
    bend: Floats  # [member, quantity]: the sizes of the even parts, summed over the pairs


_RADII: WeakKeyDictionary[Step, float] = WeakKeyDictionary()


def radius(step: Step) -> float:
    """How far stress goes, in multiples of a deviation's root mean square."""
    if step not in _RADII:
        level = min(step.limits.no_solution_level.min(), 0.1) / RARER
        drawn = step.errors.distribution.drawn
        directions = np.vstack([np.ones(len(step.errors)), _single_errors(step)])
        directions = np.vstack([directions, -directions])
        quantiles = drawn.project(directions).margin(Budgets.of_probability(np.full(len(directions), level)))
        _RADII[step] = float(
            max(-ndtri(level), (quantiles / np.maximum(_rms(step, directions), 1e-12)).max())
        )
    return _RADII[step]


def _rms(step: Step, sensitivity: Floats) -> Floats:
    return np.sqrt(np.abs((step.errors.distribution.second_moments(sensitivity) * sensitivity).sum(axis=1)))


def unit_errors(step: Step, sensitivity: Floats) -> tuple[Floats, Floats]:
    """For each row: the likeliest ω that makes the deviation as large as its rms, and that rms."""
    pulled = step.errors.distribution.second_moments(sensitivity)
    size = np.sqrt(np.abs((pulled * sensitivity).sum(axis=1)))
    return pulled / np.maximum(size, 1e-300)[:, None], size


def _single_errors(step: Step) -> Floats:
    """[direction, error]"""
    count, distribution = len(step.errors), step.errors.distribution
    if distribution.root_size <= rms.EXACT_UP_TO:
        return np.eye(count) if count > 1 else np.zeros((0, 1))
    variance = (
        distribution.root(np.random.default_rng(0).standard_normal((32, distribution.root_size))) ** 2
    ).sum(axis=0)
    large = np.flatnonzero(variance > LARGE_ERROR * variance.sum())
    return (large[:, None] == np.arange(count)).astype(float)


def common_directions(intact: SolvedBatch) -> Floats:
    """[direction, error]: those that every state gets."""
    return np.vstack([intact.step.errors.exposure(intact.dispatch), _single_errors(intact.step)])


def apply_stress(solved: SolvedBatch, common: Floats, squares: Floats) -> Stress:
    """`squares[member, quantity]` rises with the uncertainty that is special to each state."""
    step, solvable = solved.step, np.flatnonzero(solved.points.converged)
    parts = [(np.repeat(solvable, len(common)), np.tile(common, (len(solvable), 1)))]
    if len(step.errors) > 1:
        parts.append(_least_certain(solved, solvable, squares))
    if step.settings.post_outage_reactive == "switch" and len(step.errors) > 1:
        parts.append(_may_switch(solved))
    member, sensitivity = (np.concatenate(column) for column in zip(*parts, strict=True))
    unit, size = unit_errors(step, np.nan_to_num(sensitivity))
    order = np.flatnonzero(size > 1e-12)
    order = order[np.argsort(member[order], kind="stable")]
    member, errors = member[order], radius(step) * unit[order]

    bend, folding = np.zeros(solved.quantities.shape), np.zeros(len(member))
    for pairs in batches(step, np.arange(len(member))):
        even, folding[pairs] = bends(solved, member[pairs], errors[pairs])
        for own, part in zip(member[pairs].tolist(), even, strict=True):
            bend[own] += part
    return Stress(member, errors, np.nan_to_num(sensitivity[order]), folding, bend)


def _least_certain(solved: SolvedBatch, members: Ints, squares: Floats) -> tuple[Ints, Floats]:
    layout = solved.step.layout
    own = slice(layout.voltage, layout.imbalance)
    weight = np.repeat([1.0, Q_WEIGHT**2], solved.step.network.grid.buses)
    uncertain = np.where(np.isnan(solved.quantities[members, own]), 0.0, weight * squares[members, own])
    noticeable = uncertain.max(axis=1) > CALM**2
    members, quantity = members[noticeable], layout.voltage + uncertain.argmax(axis=1)[noticeable]
    return members, solved.sensitivities(members, quantity) * solved.step.errors.exposure(solved.dispatch)


def _may_switch(solved: SolvedBatch) -> tuple[Ints, Floats]:
    """The sensitivities of the Q of each bus that errors may take to its limit, or bring back from it.

    A released bus counts with its voltage instead, which comes back to its set point at the same moment.
    """
    step, layout, held = solved.step, solved.step.layout, np.flatnonzero(solved.step.network.holds)
    released: Bools = solved.batch.states.buses[:, held, FREE] > solved.posed.states.buses[:, held, FREE]
    low, high = q_range(step, solved.batch, held)
    q, voltage = solved.quantities[:, layout.reactive + held], solved.quantities[:, layout.voltage + held]
    distance = np.where(
        released, np.abs(voltage - solved.dispatch.magnitude[held]), np.minimum(high - q, q - low)
    )
    member, bus = np.nonzero(np.isfinite(distance) & ~step.outages.intact[solved.batch.numbers, None])
    quantity = np.where(released[member, bus], layout.voltage, layout.reactive) + held[bus]
    sensitivity = solved.sensitivities(member, quantity) * step.errors.exposure(solved.dispatch)
    beyond = radius(step) * _rms(step, sensitivity) - distance[member, bus]
    effect = beyond * np.where(released[member, bus], 1.0, Q_WEIGHT)
    chosen = (effect > 0) & (rank(member, effect) < MOST_SWITCHES)
    return member[chosen], sensitivity[chosen]


def bends(
    solved: SolvedBatch, member: Ints, errors: Floats, retreats: int = RETREATS
) -> tuple[Floats, Floats]:
    """[pair, quantity]: the sizes of the even parts under ± errors; and each pair's `folding`."""
    both_ways = np.stack([errors, -errors], axis=1).reshape(2 * len(member), -1)
    both = moved(solved, np.repeat(member, 2), both_ways, STRESSING)
    even = both.quantities[::2] + both.quantities[1::2]
    even *= 0.5
    even -= solved.quantities[member]
    np.fmax(np.abs(even, out=even), 0.0, out=even)  # 0 for a quantity that a state lacks

    there, back, at_forecast = both.voltage[::2], both.voltage[1::2], solved.points.voltage[member]
    pair, end = np.nonzero(even[:, : solved.step.layout.voltage] > SLIGHT)
    ahead, behind, usual = (_flows(solved.step, voltage, pair, end) for voltage in (there, back, at_forecast))
    of_flow = ahead + behind - 2 * usual
    even[pair, end] = np.minimum(even[pair, end], np.abs(of_flow) / 2)

    of_voltage = np.abs(there + back - 2 * at_forecast).max(axis=1)
    folding = of_voltage / (np.abs(there - back).max(axis=1) + 1e-4)
    failed = np.flatnonzero(~(both.converged[::2] & both.converged[1::2]))
    if len(failed) and retreats:
        even[failed] = 4 * bends(solved, member[failed], errors[failed] / 2, retreats - 1)[0]
    folding[failed] = np.inf
    return even, folding


def _flows(step: GridStep, voltage: Complexes, row: Ints, end: Ints) -> Complexes:
    """Their sizes are the loadings."""
    ends = step.network.grid.ends
    flows = Flows(ends, end, voltage[row, ends.near[end]], voltage[row, ends.far[end]])
    return flows.power / flows.v_near if step.layout.current else flows.power
