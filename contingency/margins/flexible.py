"""What a flexible load's own temperature adds to the deviations of its limits.

Its error moves the baseline, and with it the consumption, and the capacity by its whole curve. The rest of
such a deviation is the load's share of the imbalance. AC margins are found for that part alone, as for a
unit.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.margins.linear import Assessment
from contingency.margins.states import SolvedStates
from problem.step import Step
from problem.temperature import capacity_fall, drift, warmed
from risk.curved import project_curved
from risk.distribution import Deviations
from risk.margins import margins

NUDGE = 0.02  # of a deviation's size, for the differences that give its design point


@dataclass(frozen=True)
class Warming:
    """The linear margins of some assessed checks, with their temperatures."""

    which: Ints
    deviations: Deviations
    margin: Floats

    @classmethod
    def of(cls, solved: SolvedStates, linear: Assessment) -> "Warming | None":
        which = warmed(solved.step, linear.check)
        which = which[np.isfinite(linear.margin[which])]
        if len(which) == 0:
            return None
        deviations = _deviations(solved.step, linear.check[which], _sensitivity(solved, linear, which))
        return cls(which, deviations, margins(deviations, linear.budgets.take(which)))

    def with_less_room(self, linear: Assessment) -> Assessment:
        """Each check keeps its whole overshoot, with only its share of the imbalance for a deviation."""
        room = linear.room.copy()
        room[self.which] -= self.margin - linear.margin[self.which]
        return replace(linear, room=room)

    def added_to(self, step: Step, assessed: Assessment, linear: Assessment) -> Assessment:
        """The grid's bend grows with the square of the imbalance. Where the temperature makes up much of the
        deviation, the imbalance is smaller in its tail, and so less of that correction counts.
        """
        which, margin = self.which, assessed.margin.copy()
        of_imbalance = linear.margin[which]
        part = np.minimum(of_imbalance / np.maximum(self.margin, 1e-12), 1.0)
        shift = (margin[which] - of_imbalance) * part**2
        margin[which] = np.maximum(self.margin + shift, 0.0)
        whole = step.errors.distribution.widened(self.deviations, shift)
        return replace(assessed, room=linear.room, margin=margin, warmed=(which, whole))


def _sensitivity(solved: SolvedStates, assessed: Assessment, which: Ints) -> Floats:
    """[check, error]: of all but the capacity, towards the bound and after curtailment."""
    step, errors = solved.step, solved.step.errors
    load = step.limits.position[assessed.check[which]]
    per_error = drift(step, assessed.check[which]) / errors.per_degree[load]
    sensitivity = assessed.towards_bound(which) * errors.exposure(solved.dispatch)
    sensitivity[np.arange(len(which)), errors.of_temperature[load]] += per_error
    return sensitivity


def _deviations(step: Step, check: Ints, sensitivity: Floats) -> Deviations:
    errors, load = step.errors, step.limits.position[check]

    def fall(values: Floats) -> Floats:
        return capacity_fall(step, check, values / errors.per_degree[load, None])

    return project_curved(errors.distribution, sensitivity, errors.of_temperature[load], fall)


def design_points(solved: SolvedStates, assessed: Assessment, which: Ints) -> Floats:
    """[check, error], for checks that are `warmed`.

    Differences of the margin give the imbalance and the temperature there. This is the likeliest ω with both.
    """
    step, errors, check = solved.step, solved.step.errors, assessed.check[which]
    sensitivity, budgets = _sensitivity(solved, assessed, which), assessed.budgets.take(which)
    imbalance = assessed.sensitivity[assessed.source[which]] * errors.exposure(solved.dispatch)
    temperature = errors.of_temperature[step.limits.position[check], None] == np.arange(len(errors))
    directions = np.stack([imbalance, temperature], axis=1)  # [check, direction, error]
    pulled = errors.distribution.second_moments(directions.reshape(-1, len(errors))).reshape(directions.shape)
    size = np.sqrt(np.maximum((pulled * directions).sum(axis=2, keepdims=True), 1e-30))
    directions, pulled = directions / size, pulled / size

    nudge = NUDGE * np.maximum(_deviations(step, check, sensitivity).std, 1e-4 * assessed.scale[which])
    nudges = nudge[:, None, None, None] * directions[:, :, None] * np.array([[1.0], [-1.0]])
    nudged = (sensitivity[:, None, None] + nudges).reshape(-1, len(errors))
    nudged_check = np.repeat(np.arange(len(which)), 4)
    margin = margins(_deviations(step, check[nudged_check], nudged), budgets.take(nudged_check))
    margin = margin.reshape(-1, 2, 2)
    along = (margin[:, :, 0] - margin[:, :, 1]) / (2 * nudge[:, None])
    correlation = directions @ pulled.transpose(0, 2, 1)
    return np.einsum("cd,cdk,cke->ce", along, np.linalg.pinv(correlation, rcond=1e-6), pulled)
