"""A rough look at all outages, to pick those worth an exact screen in an early round. It proves nothing.

Power flows stop early, and margins are those of the intact state, widened.
"""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.grid.solved import ROUGH, SolvedBatch, StateSolver
from contingency.grid.survey import Surveyor
from contingency.screen.pruning import LOWER, UPPER, Pruner
from problem.findings import Suspects
from problem.limits.reactive import REACTIVE
from problem.outages import Stage
from problem.pairs import Pairs

PER_QUANTITY, PER_IMBALANCE = 2, 8  # outages picked for each side
SAGGING = 0.005  # of all outages, those that let some voltage fall furthest are picked too
RELIEF_GROUPS = 1 << 40  # where they begin, as each phase has its own worst outages
UNMERGED = 16  # batches whose suspects are held before they are thinned out


def triage(solver: StateSolver, states: Ints) -> Suspects:
    layout, intact = solver.step.layout, solver.intact()
    band = Pruner(Surveyor(intact, rough=True)).band.copy()
    band[:, layout.imbalance : layout.size] = 0  # any imbalance may take some unit to its limit
    parts = []
    for numbers in solver.groups(states):
        solved = solver.solve(numbers, ROUGH)
        parts.append(Suspects.join([*_suspects(solved, band), *_sags(solved, intact)]).shortlist())
        if len(parts) > UNMERGED:
            parts = [Suspects.join(parts).shortlist()]
    suspects = Suspects.join(parts).shortlist()
    return replace(suspects, group=suspects.group + solver.relief * RELIEF_GROUPS)


def _suspects(solved: SolvedBatch, band: Floats) -> list[Suspects]:
    """Each side of a quantity is a group. A state with no solution is a group of its own."""
    values, numbers = solved.quantities, solved.numbers
    unsolved = numbers[~solved.points.converged]
    parts = [Suspects(unsolved, -1 - unsolved, np.zeros(len(unsolved)), np.ones_like(unsolved))]
    parts += [_beside_lost_units(solved, band), _short_of_reserve(solved)]
    for side, sign, beyond in ((UPPER, 1, values > band[UPPER]), (LOWER, -1, values < band[LOWER])):
        member, quantity = np.divmod(np.flatnonzero(beyond), values.shape[1])
        places = np.where(solved.step.layout.is_imbalance(quantity), PER_IMBALANCE, PER_QUANTITY)
        parts.append(Suspects(numbers[member], 2 * quantity + side, sign * values[member, quantity], places))
    return parts


def _sags(solved: SolvedBatch, intact: SolvedBatch) -> list[Suspects]:
    """Where an outage lets a voltage fall far, errors move it far more than in the intact state."""
    step, solvable = solved.step, np.flatnonzero(solved.points.converged)
    if not step.uncertain:
        return []
    voltages = slice(step.layout.voltage, step.layout.reactive)
    fall = np.fmax.reduce(intact.quantities[:, voltages] - solved.quantities[solvable, voltages], axis=1)
    group = np.full(len(solvable), 2 * step.limits.quantity_count + len(step.limits))
    places = np.full(len(solvable), int(SAGGING * len(step.outages)))
    return [Suspects(solved.numbers[solvable], group, fall, places)]


def _beside_lost_units(solved: SolvedBatch, band: Floats) -> Suspects:
    """A bus that lost a unit has less Q. Its value counts as if it had moved by what its bound did."""
    step, limits = solved.step, solved.step.limits
    member, unit = np.nonzero(~solved.batch.connected)
    check = limits.checks(REACTIVE)[:, step.network.units.bus[unit]].ravel()
    member, side = np.tile(member, 2), np.repeat([UPPER, LOWER], len(member))
    exists = np.isfinite(limits.bound[Stage.AFTER_OUTAGE, check])
    member, check, side = member[exists], check[exists], side[exists]

    sign, quantity = limits.sign[check], limits.quantity[check]
    narrowed = limits.bound[Stage.AFTER_OUTAGE, check] - solved.bounds(member, check)[0]
    severity = sign * (solved.quantities[member, quantity] + narrowed)
    places = np.full(len(member), PER_QUANTITY)
    suspects = Suspects(solved.numbers[member], 2 * quantity + side, severity, places)
    return suspects.take((severity > sign * band[side, quantity]) & (narrowed != 0))


def _short_of_reserve(solved: SolvedBatch) -> Suspects:
    """The loss of an idle unit leaves no imbalance, but less reserve. Each check is a group."""
    limits = solved.step.limits
    pairs = Pairs.product(np.arange(len(solved.batch)), np.flatnonzero(limits.pooled))
    member, check = pairs.state, pairs.check
    severity = limits.sign[check] * (solved.values(member, check)[0] - solved.bounds(member, check)[0])
    group, places = 2 * limits.quantity_count + check, np.full(len(check), PER_QUANTITY)
    return Suspects(solved.numbers[member], group, severity, places).take(np.isfinite(severity))
