"""What units that stop at their limits add to linear deviations.

It is a function of one number, the total T of an island's errors: h(T) = Σ sensitivity · (the unit's clipped
move − its linear move). Cells of T make a deviation a mixture, whose margin needs no power flow. So a corner
far out in the tail, which a search from the forecast would miss, is always seen.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.grid.solved import SolvedBatch
from contingency.margins.directions import STILL, unit_errors
from contingency.margins.targets import Clipping, Targets
from problem.expected_cost import Imbalances
from risk.budget import LINEAR
from risk.gaussian import GaussianDeviations
from risk.margins import margins
from risk.mixture import MixtureDeviations

EDGES = np.linspace(-8.0, 8.0, 65)  # of the cells, in standard deviations


@dataclass(frozen=True)
class Totals:
    """By island: the total of its errors."""

    sensitivity: Floats  # [island, error]
    unit: Floats  # likewise: the likeliest errors that make it as large as its rms
    rms: Floats
    cells: Imbalances

    @classmethod
    def of(cls, solved: SolvedBatch) -> "Totals":
        step, sensitivity = solved.step, solved.solver.total_errors
        cells = Imbalances.of(step.errors.distribution.drawn.project(sensitivity), EDGES)
        return cls(sensitivity, *unit_errors(step, sensitivity), cells)

    def regression(self, island: int, sensitivity: Floats) -> Floats:
        """Of deviations on the total."""
        return sensitivity @ self.unit[island] / self.rms[island]


def clipping_of(
    totals: Totals, solved: SolvedBatch, targets: Targets, errors: Floats | None = None
) -> tuple[Clipping, Floats]:
    """And h under some errors, [target, sample]."""
    balancers = solved.batch.states.balancers
    by_p = targets.sign[:, None] * solved.by_injection(targets.member, targets.quantity, balancers.bus)[0]
    island_of = balancers.by_islands(np.abs(by_p)).argmax(axis=1)
    clipping, sampled = Clipping.none(targets), np.zeros((len(targets), 0 if errors is None else len(errors)))
    for island in np.flatnonzero(totals.rms > STILL).tolist():
        if len(own := np.flatnonzero(island_of == island)):
            added = _added(solved, totals, island, targets.member[own], by_p[own])
            found = _from_cells(solved, totals, island, targets.take(own), added)
            clipping.gain[own], clipping.gradient[own], clipping.depth[own] = found
            if errors is not None:
                total, centres = errors @ totals.sensitivity[island], totals.cells.mean[island]
                sampled[own] = added @ np.array(
                    [np.interp(total, centres, one) for one in np.eye(len(centres))]
                )
    return clipping, sampled


def clipped_linear(totals: Totals, solved: Any, targets: Targets, errors: Floats) -> tuple[Floats, Floats]:
    """The margins of linear deviations with clipped moves, and those deviations [target, sample]."""
    clipping, added = clipping_of(totals, solved, targets, errors)
    linear = margins(solved.step.errors.distribution.project(targets.sensitivity), targets.budgets)
    return np.maximum(linear + clipping.gain, 0.0), targets.sensitivity @ errors.T + added


def _added(solved: SolvedBatch, totals: Totals, island: int, member: Ints, by_p: Floats) -> Floats:
    """[target, cell]: h."""
    step, added = solved.step, np.zeros((len(member), len(EDGES) + 1))
    members = np.unique(member)
    of_imbalance = solved.sensitivities(members, np.full(len(members), step.layout.imbalance + island))
    with_losses = totals.regression(island, of_imbalance * step.errors.exposure(solved.dispatch))
    for own, per_total in zip(members.tolist(), with_losses, strict=True):
        change = np.zeros((len(EDGES) + 1, len(totals.rms)))
        change[:, island] = per_total * totals.cells.mean[island]
        added[member == own] = (
            by_p[member == own] @ solved.beyond_linear_moves(np.full(len(change), own), change).T
        )
    return np.nan_to_num(added)


def _from_cells(
    solved: SolvedBatch, totals: Totals, island: int, targets: Targets, added: Floats
) -> tuple[Floats, Floats, Floats]:
    """The fields of `Clipping`. Within a cell, the rest of a deviation is taken as Gaussian."""
    mass, total = totals.cells.mass[island].clip(min=0.0), totals.cells.mean[island]
    slope, rms = (
        totals.regression(island, targets.sensitivity),
        unit_errors(solved.step, targets.sensitivity)[1],
    )
    width, linear = totals.rms[island] * (EDGES[1] - EDGES[0]), np.outer(slope, total)
    rest = np.maximum(rms**2 - (slope * totals.rms[island]) ** 2, 0.0)[:, None]
    rise = np.gradient(added, axis=1) / np.maximum(np.gradient(total), 0.1 * width)
    means = linear, linear + added
    stds = [
        np.sqrt(rest + (steepness * width) ** 2 / 12) for steepness in (slope[:, None], slope[:, None] + rise)
    ]
    plain, clipped = (
        margins(MixtureDeviations.of(mass, mean, std), targets.budgets)
        for mean, std in zip(means, stds, strict=True)
    )
    before, after = (
        GaussianDeviations(mean, std).tail_moment(clipped[:, None], np.array(LINEAR))
        for mean, std in zip(means, stds, strict=True)
    )
    cell = np.arange(len(targets)), (mass * (after - before)).argmax(axis=1)
    gradient = targets.sensitivity + rise[cell][:, None] * totals.sensitivity[island]
    offset = added[cell] - rise[cell] * total[cell[1]]
    return (
        clipped - plain,
        gradient,
        (clipped - offset) / np.maximum(unit_errors(solved.step, gradient)[1], STILL),
    )
