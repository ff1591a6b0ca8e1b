"""Which checks need an exact margin: those that a bound on their deviation cannot clear.

Write a quantity's deviation as δ = s · ω = (s R) z, with R Rᵀ = E[ω ωᵀ], so that its root mean square is
|s R|. With few errors, one forward solve for each column of R gives that for every quantity, exactly.

With many, it is computed for the intact state only, and |s R| ≤ |s₀ R| + |(s − s₀) R| bounds it after an
outage. The last term is estimated from PROBES standard normal vectors z, and multiplied by SAFETY. The
squared estimate over the truth is χ² / PROBES at worst, so the bound fails with a probability of at most
P(χ²₁₆ < 16 / 8²) = 1.4e-12 for a check. An outage barely changes most sensitivities, so it is still tight.

The kernel knows only the quantities that every grid has. Those that a study adds are never cleared.
"""

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.lanes import LANES, aligned
from acgrid.kernels.sensitivity import as_probes
from contingency.states.solved import SolvedBatch
from problem.outages import Stage
from problem.pairs import Pairs
from problem.tuning import TUNING

PROBES, SAFETY = 16, 8.0
EXACT_UP_TO = 32  # columns of R
UPPER, LOWER = 0, 1
_CHUNK = 128


def nearness(solved: SolvedBatch, check: Ints) -> Floats | float:
    """A check within this share of its scale of being exceeded is reported too. Intact rows are cheap."""
    return solved.step.limits.near_intact[check] if solved.is_intact else TUNING.near


class RmsBounds:
    """Bounds on the root mean square of each quantity's deviation, in any state at one dispatch."""

    def __init__(self, intact: SolvedBatch) -> None:
        self._step, self._dispatch = intact.step, intact.dispatch
        self._base: Floats | None = None  # the intact responses to the probes, where those are random
        self.intact = np.zeros(self._step.limits.quantity_count)
        if not self._step.uncertain:
            return
        layout, size = self._step.layout, self._step.errors.distribution.root_size
        squares = np.zeros(layout.size)
        for first in range(0, size, _CHUNK):
            self._probes = self._inject(np.eye(min(_CHUNK, size - first), size, first))
            squares += intact.linearisation.spread(layout, self._probes)[0]
        self.intact = np.sqrt(np.append(squares, self._added_squares(intact)))
        if size > EXACT_UP_TO:
            self._probes = self._inject(np.random.default_rng(0).standard_normal((PROBES, size)))
            self._base = aligned(layout.size, PROBES // LANES, LANES)
            intact.linearisation.spread(layout, self._probes, self._base, record=True)

    def _inject(self, z: Floats) -> Floats:
        errors, buses = self._step.errors, self._step.network.grid.buses
        return as_probes(errors.injections(self._dispatch, errors.distribution.root(z), buses))

    def _added_squares(self, intact: SolvedBatch) -> Floats:
        errors, added = self._step.errors, np.arange(self._step.layout.size, len(self.intact))
        sensitivity = intact.sensitivities(np.zeros_like(added), added) * errors.exposure(self._dispatch)
        return np.abs((errors.distribution.second_moments(sensitivity) * sensitivity).sum(axis=1))

    def squares(self, solved: SolvedBatch) -> Floats:
        """[member, quantity]: what the probes give. `rms` makes a bound of it, and `squares_for` undoes that."""
        squares = solved.linearisation.spread(self._step.layout, self._probes, self._base)
        added = len(self.intact) - self._step.layout.size
        return np.pad(squares, ((0, 0), (0, added)), constant_values=np.inf) if added else squares

    def rms(self, squares: Floats, quantity: Ints) -> Floats:
        if self._base is None:
            return np.sqrt(squares)
        return self.intact[quantity] + SAFETY * np.sqrt(squares / PROBES)

    def squares_for(self, rms: Floats, quantity: Ints) -> Floats:
        if self._base is None:
            return rms**2
        return PROBES * ((rms - self.intact[quantity]) / SAFETY) ** 2


class Pruner:
    """Built from the solved intact state, for all states at the same dispatch.

    A sieve comes first, in three comparisons. After an outage, a quantity is clear if its rms stays within an
    allowance, and its value within the band that the margin for that allowance leaves.
    """

    def __init__(self, intact: SolvedBatch) -> None:
        self._step, self._bounds = intact.step, RmsBounds(intact)
        limits, count = self._step.limits, self._step.limits.quantity_count
        side = np.where(limits.sign > 0, UPPER, LOWER)
        check = np.flatnonzero(~limits.balancing)  # `contingency.screen.outputs` has the others
        self._check = np.full((2, count), -1)  # [side, quantity]
        self._check[side[check], limits.quantity[check]] = check

        after_outage = limits.sign * limits.bound[Stage.AFTER_OUTAGE :]
        tighter = Stage.AFTER_OUTAGE + after_outage.argmin(axis=0)  # of the stages, where actions follow
        check = check[np.isfinite(limits.bound[tighter[check], check])]
        bound, scale = limits.bound[tighter[check], check], limits.scale[tighter[check], check]
        quantity = limits.quantity[check]
        allowance = 1.25 * self._bounds.intact[quantity] + 0.01 * scale
        kept_free = self._largest_margin(check, allowance, scale) + TUNING.near * scale
        self.band = np.outer([np.inf, -np.inf], np.ones(count))  # [side, quantity]
        self.band[side[check], quantity] = bound - limits.sign[check] * kept_free
        self._allowed_squares = np.full(count, np.inf)
        self._allowed_squares[quantity] = self._bounds.squares_for(allowance, quantity)

    def _largest_margin(self, check: Ints, rms: Floats, scale: Floats) -> Floats:
        """Under any rule that the check has after an outage."""
        limits, largest = self._step.limits, np.zeros(len(check))
        rules = limits.profiles.rule[1:]
        for rule in np.unique(rules) if self._step.uncertain else ():
            budgets = limits.budgets(np.full(len(check), rule), check, scale)
            ceiling = self._step.errors.distribution.ceiling(rms, budgets)
            largest = np.where((rules[:, check] == rule).any(axis=0), np.maximum(largest, ceiling), largest)
        return largest

    def candidates(self, solved: SolvedBatch) -> Pairs:
        """All that may be exceeded or near it; after outages, less the active limits."""
        step, limits = self._step, self._step.limits
        member, check, rms = self._all_checks() if solved.is_intact else self._sieve(solved)
        pairs = Pairs(solved.batch.numbers[member], check)
        value, slope = solved.values(member, check)
        bound, scale = solved.bounds(member, check)
        room = limits.sign[check] * (bound - value) - nearness(solved, check) * scale
        kept = room <= 0
        if step.uncertain:
            inside = np.flatnonzero((room > 0) & (room < np.inf))
            size = np.nan_to_num(slope[inside] * rms[inside], nan=1e9, posinf=1e9)
            budgets = limits.budgets(limits.rule(pairs.take(inside)), check[inside], scale[inside])
            kept[inside] = ~(step.errors.distribution.ceiling(size, budgets) < room[inside])
        return pairs.take(kept)

    def _all_checks(self) -> tuple[Ints, Ints, Floats]:
        limits = self._step.limits
        check = np.flatnonzero(np.isfinite(limits.bound[Stage.INTACT]))
        return np.zeros_like(check), check, self._bounds.intact[limits.quantity[check]]

    def _sieve(self, solved: SolvedBatch) -> tuple[Ints, Ints, Floats]:
        """Member, check and a bound on the rms, of those that the sieve does not clear."""
        step, values = self._step, solved.quantities
        doubt = (values > self.band[UPPER]) | (values < self.band[LOWER])
        if step.uncertain:
            squares = self._bounds.squares(solved)
            doubt |= ~(squares <= self._allowed_squares)
        # A bus that lost a unit has other reactive bounds than the sieve knows.
        member, unit = np.nonzero(~solved.batch.connected)
        doubt[member, step.layout.reactive + step.network.units.bus[unit]] = True

        member, quantity = np.divmod(np.flatnonzero(doubt), doubt.shape[1])
        rms = (
            self._bounds.rms(squares[member, quantity], quantity) if step.uncertain else np.zeros(len(member))
        )
        check = self._check[:, quantity].ravel()
        exists = check >= 0
        return np.tile(member, 2)[exists], check[exists], np.tile(rms, 2)[exists]
