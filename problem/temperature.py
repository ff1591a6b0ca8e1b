"""How an error of temperature moves a flexible load's limits: its baseline drifts, and its capacity falls."""

import numpy as np

from acgrid.arrays import Floats, Ints, no_ints
from problem.errors import CERTAIN_TEMPERATURE
from problem.limits.flexible import Capacity
from problem.step import Step
from risk.curved import CELLS, REACH


def warmed(step: Step, check: Ints) -> Ints:
    """The positions of the checks that an uncertain temperature moves."""
    limits = step.limits
    of_loads = np.flatnonzero(limits.of_temperature[check])
    if len(of_loads) == 0 or len(step.errors) == 0:
        return no_ints()
    return of_loads[step.errors.of_temperature[limits.position[check[of_loads]]] != CERTAIN_TEMPERATURE]


def drift(step: Step, check: Ints) -> Floats:
    """By check: how far a degree moves its value towards its bound."""
    limits, per_degree = step.limits, np.zeros(len(check))
    for kind, of_kind in _by_kind(step, check):
        per_degree[of_kind] = kind.per_degree(step)[limits.position[check[of_kind]]]
    return limits.sign[check] * per_degree


def capacity_fall(step: Step, check: Ints, degrees: Floats) -> Floats:
    """[check, point], under these errors of its load's temperature. Only upper sides have a capacity."""
    limits, fall = step.limits, np.zeros(degrees.shape)
    for kind, of_kind in _by_kind(step, check):
        of_kind = of_kind[limits.sign[check[of_kind]] > 0]
        fall[of_kind] = kind.fall(step, limits.position[check[of_kind]], degrees[of_kind])
    return fall


def largest_effects(step: Step, check: Ints) -> tuple[Floats, Floats]:
    """By check: the standard deviation of its drift, and the worst fall of its capacity."""
    of_drift, fall = np.zeros((2, len(check)))
    if len(warm := warmed(step, check)):
        distinct, place = np.unique(check[warm], return_inverse=True)
        std = step.network.flexible.temperature_std[step.limits.position[distinct]]
        degrees = np.outer(std, np.linspace(-REACH, REACH, CELLS + 1))
        of_drift[warm] = (np.abs(drift(step, distinct)) * std)[place]
        fall[warm] = capacity_fall(step, distinct, degrees).max(axis=1)[place]
    return of_drift, fall


def _by_kind(step: Step, check: Ints) -> list[tuple[Capacity, Ints]]:
    kinds, kind_of = step.limits.kinds, step.limits.kind[check]
    return [
        (kind, np.flatnonzero(kind_of == k)) for k, kind in enumerate(kinds) if isinstance(kind, Capacity)
    ]
