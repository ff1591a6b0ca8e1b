"""Which checks need an exact margin: those that a bound on their deviation cannot clear.

Write a quantity's deviation as δ = s · ω = (s R) z, with R Rᵀ = E[ω ωᵀ], so that its root mean square is
|s R|. With few errors, one forward solve for each column of R gives that for every quantity, exactly.

With many, it is computed for the intact state only, and |s R| ≤ |s₀ R| + |(s − s₀) R| bounds it after an
outage. The last term is estimated from PROBES standard normal vectors z, and multiplied by SAFETY. The
squared estimate over the truth is χ² / PROBES at worst, so the bound fails with a probability of at most
P(χ²₁₆ < 16 / 8²) = 1.4e-12 for a check. An outage barely changes most sensitivities, so it is still tight.
"""

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.lanes import LANES, aligned
from acgrid.kernels.sensitivity import as_probes
from contingency.outages import INTACT
from contingency.settings import Kind
from contingency.solved import Solved

PROBES, SAFETY = 16, 8.0
EXACT_UP_TO = 32  # columns of R
NEAR = 0.05  # a check within this share of its scale of being exceeded is reported too
NEAR_INTACT = np.array([0.1, 0.1, 1.0, 1e9])  # by kind; the intact state's rows are cheap
_CHUNK = 128


def nearness(solved: Solved, check: Ints) -> Floats | float:
    return NEAR_INTACT[solved.step.limits.kind[check]] if solved.batch.numbers[0] == INTACT else NEAR


class Pruner:
    """Built from the solved intact state, for all states at the same dispatch."""

    def __init__(self, intact: Solved) -> None:
        self._step = step = intact.step
        self._dispatch = intact.dispatch
        size, self._uncertain = step.errors.distribution.root_size, step.uncertain
        self._base: Floats | None = None
        self._rms = np.zeros(step.layout.size)
        if self._uncertain:
            for first in range(0, size, _CHUNK):
                self._probes = self._inject(np.eye(min(_CHUNK, size - first), size, first))
                self._rms += intact.linearisation.spread(step.layout, self._probes)[0]
            self._rms = np.sqrt(self._rms)
        if self._uncertain and size > EXACT_UP_TO:
            self._probes = self._inject(np.random.default_rng(0).standard_normal((PROBES, size)))
            self._base = aligned(step.layout.size, PROBES // LANES, LANES)
            intact.linearisation.spread(step.layout, self._probes, self._base, record=True)
        self._prepare_sieve()

    def _inject(self, z: Floats) -> Floats:
        return as_probes(self._step.injections(self._dispatch, self._step.errors.distribution.root(z)))

    def _prepare_sieve(self) -> None:
        """A first test in three comparisons: after an outage, a quantity is clear if its rms stays within an
        allowance and its value within the band that the margin for that allowance leaves.
        """
        limits, size = self._step.limits, self._step.layout.size
        grid = np.flatnonzero(limits.kind != Kind.ACTIVE)  # `contingency.outputs` has the others
        self._check = np.full((2, size), -1)
        self._check[(limits.sign[grid] < 0).astype(np.int64), limits.quantity[grid]] = grid
        stage = 1 + (limits.sign * limits.bound[1:]).argmin(axis=0)  # the tighter, where actions follow
        check = grid[np.isfinite(limits.bound[stage[grid], grid])]
        bound, scale = limits.bound[stage[check], check], limits.scale[stage[check], check]
        quantity, sign = limits.quantity[check], limits.sign[check]
        allowance, reach = 1.25 * self._rms[quantity] + 0.01 * scale, np.zeros(len(check))
        for rule in np.unique(limits.rule[1:]) if self._uncertain else ():
            ceiling = self._step.errors.distribution.ceiling(
                allowance, limits.budgets(np.full(len(check), rule), check, scale)
            )
            reach = np.where((limits.rule[1:, check] == rule).any(axis=0), np.maximum(reach, ceiling), reach)
        self.band = np.outer([np.inf, -np.inf], np.ones(size))
        self.band[(sign < 0).astype(np.int64), quantity] = bound - sign * (reach + NEAR * scale)
        self._allowed_spread = np.full(size, np.inf)
        drift = (allowance - self._rms[quantity]) / SAFETY
        self._allowed_spread[quantity] = allowance**2 if self._base is None else PROBES * drift**2

    def candidates(self, solved: Solved) -> tuple[Ints, Ints]:
        """(state, check) of all that may be exceeded or near it; after outages, less the active limits."""
        step, limits, spread = self._step, self._step.limits, None
        if solved.batch.numbers[0] == INTACT:
            check = np.flatnonzero(np.isfinite(limits.bound[0]))
            state, rms = np.zeros(len(check), np.int64), self._rms[limits.quantity[check]]
        else:
            if self._uncertain:
                spread = solved.linearisation.spread(step.layout, self._probes, self._base)
            state, check = self._sieve(solved, spread)
            rms = self._bound(spread, state, limits.quantity[check])
        value, slope = solved.values(state, check)
        bound, scale = limits.bounds(step.network, solved.batch, state, check)
        room = limits.sign[check] * (bound - value) - nearness(solved, check) * scale
        clear = ~(room < np.inf) | (room > 0)
        doubtful = np.flatnonzero((room > 0) & (room < np.inf))
        if self._uncertain:
            rule = limits.rule[limits.profile[solved.batch.numbers[state[doubtful]]], check[doubtful]]
            size = np.nan_to_num(slope[doubtful] * rms[doubtful], nan=1e9, posinf=1e9)
            ceiling = step.errors.distribution.ceiling(
                size, limits.budgets(rule, check[doubtful], scale[doubtful])
            )
            clear[doubtful] = ceiling < room[doubtful]
        return state[~clear], check[~clear]

    def _bound(self, spread: Floats | None, state: Ints, quantity: Ints) -> Floats:
        """A bound on the rms of quantities."""
        if spread is None:
            return np.zeros(len(state))
        if self._base is None:
            return np.sqrt(spread[state, quantity])
        return self._rms[quantity] + SAFETY * np.sqrt(spread[state, quantity] / PROBES)

    def _sieve(self, solved: Solved, spread: Floats | None) -> tuple[Ints, Ints]:
        step, values = self._step, solved.quantities
        doubt = (values > self.band[0]) | (values < self.band[1])
        if spread is not None:
            doubt |= ~(spread <= self._allowed_spread)
        # A bus that lost a unit has other reactive bounds than the sieve knows.
        state, unit = np.nonzero(~solved.batch.connected)
        doubt[state, step.layout.reactive + step.network.units.bus[unit]] = True
        state, quantity = np.divmod(np.flatnonzero(doubt), doubt.shape[1])
        state, check = np.tile(state, 2), self._check[:, quantity].ravel()
        return state[check >= 0], check[check >= 0]
