"""The tails of a feeder's deviations, by AC power flows of samples."""

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.feeder.state import FeederState
from contingency.feeder.stress import Stress
from contingency.margins.stress import unit_errors
from contingency.margins.tails import ALIKE, SAMPLES, STILL, tail_start
from contingency.margins.targets import Targets
from risk.distribution import Deviations
from risk.importance import tail_samples
from risk.margins import margins, part
from risk.mixture import MixtureDeviations
from risk.shifted import Shifted
from risk.weighted import WeightedSamples

VOLTAGE_SAMPLES = 128  # they need only show how a tail differs from the linear one


def sample_tails(
    stress: Stress, targets: Targets, leader: Ints, linear_margin: Floats, scale: Floats
) -> dict[int, Deviations]:
    """For the targets that have a leader. A sample with no solution is a deviation of one scale."""
    state, atoms = stress.state, stress.state.step.errors.distribution.drawn.atoms

    def moved(errors: Floats, which: Ints) -> Floats:
        deviations, solvable = np.full((len(which), len(errors)), np.nan), ~stress.past_an_edge(errors)
        deviations[:, solvable] = state.deviations(errors[solvable], targets.quantity[which])
        return tidied(targets.sign[which, None] * deviations, scale[which, None])

    which = np.flatnonzero(leader >= 0)
    if atoms is not None and len(which):
        exact = MixtureDeviations.of_samples(moved(atoms, which))
        return {k: part(exact, np.array([row])) for row, k in enumerate(which.tolist())}
    tails: dict[int, Deviations] = {}
    for first in np.unique(leader[which]):
        group, (errors, weights) = (
            np.flatnonzero(leader == first),
            _samples(state, targets.take(np.array([first]))),
        )
        for k, deviations in zip(group.tolist(), moved(errors, group), strict=True):
            tails[k] = WeightedSamples.of(deviations, weights)
            if not state.is_current[targets.quantity[k]]:
                linear = WeightedSamples.of(errors @ targets.sensitivity[k], weights)
                sampling_error = margins(linear, targets.budgets.take(np.array([k]))) - linear_margin[k]
                tails[k] = Shifted(tails[k], -sampling_error, np.zeros(1))
    return tails


def tidied(deviations: Floats, of_no_solution: Floats) -> Floats:
    return np.where(np.isnan(deviations), of_no_solution, deviations * (np.abs(deviations) > STILL))


def _samples(state: FeederState, target: Targets) -> tuple[Floats, Floats]:
    """And their weights. A current is sampled backwards and sideways too."""
    step, directions, is_current = state.step, target.sensitivity, state.is_current[target.quantity[0]]
    if is_current:
        both = np.vstack([directions, state.sideways(target.quantity) * step.errors.exposure(state.dispatch)])
        unit, size = unit_errors(step, both)
        directions = both if abs(both[1] @ unit[0]) < ALIKE * size[1] else directions
    if is_current or target.budgets.width is not None:
        directions = np.vstack([directions, -directions])
    size = unit_errors(step, directions)[1]
    if not (size > STILL).any():
        return np.zeros((2, len(step.errors))), np.full(2, 0.5)
    directions, size = directions[size > STILL], size[size > STILL]
    starts = tail_start(size, target.budgets.take(np.zeros(len(size), np.int64))).tolist()
    count = SAMPLES if is_current else VOLTAGE_SAMPLES
    return tail_samples(step.errors.distribution.drawn, list(directions), starts, count)
