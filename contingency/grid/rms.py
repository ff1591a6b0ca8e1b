"""Bounds on the size of every linear deviation at once, with no solve for each.

Write a quantity's deviation as δ = s · ω = (s R) z, with R Rᵀ = E[ω ωᵀ], so that its root mean square is
|s R|. With few errors, one forward solve for each column of R gives that for every quantity, exactly.

With many, it is computed for the intact state only, and |s R| ≤ |s₀ R| + |(s − s₀) R| bounds it after an
outage. The last term is estimated from PROBES standard normal vectors z, and multiplied by SAFETY. The
squared estimate over the truth is χ² / PROBES at worst, so the bound fails with a probability of at most
P(χ²₁₆ < 16 / 8²) = 1.4e-12 for a check. An outage barely changes most sensitivities, so it is still tight.
With thousands of errors the intact state gets probes too, but so many that a far smaller factor will do.

The kernel knows only the quantities that every grid has. Those that a study adds have no bound.
For AC margins, a loading's bound is that of its whole complex flow, so it holds whichever way that turns.
"""

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.lanes import LANES, aligned
from acgrid.kernels.spread import as_probes, spread
from contingency.grid.solved import SolvedBatch
from contingency.margins.directions import has_many_errors
from contingency.margins.settings import INTACT_PROBES, INTACT_SAFETY, PROBES, SAFETY

_CHUNK = 128


class RmsBounds:
    """Bounds on the root mean square of each quantity's deviation, in any state at one dispatch."""

    def __init__(self, intact: SolvedBatch, rough: bool = False) -> None:
        """If it is `rough`, the probes serve for the intact state too, and give no bound."""
        self._step, self._dispatch = intact.step, intact.dispatch
        self._across = self._step.follows_ac
        self._base: Floats | None = None  # the intact responses to the probes, where those are random
        self.intact = np.zeros(self._step.limits.quantity_count)
        if not self._step.uncertain:
            return
        layout, size = self._step.layout, self._step.errors.distribution.root_size
        are_many = has_many_errors(self._step)
        z = np.random.default_rng(0).standard_normal((PROBES, size)) if are_many else np.eye(size)
        self._errors = self._step.errors.distribution.root(z)
        self._probes = self._inject(self._errors)
        if are_many:
            self._base = aligned(layout.size + layout.voltage, PROBES // LANES, LANES)
        (squares,) = spread(intact.linearisation, layout, self._probes, self._base, True, self._across)
        if are_many:
            squares = squares / PROBES if rough else self._intact_squares(intact, size)
        self.intact = np.sqrt(np.append(squares, self._added_squares(intact)))

    def _intact_squares(self, intact: SolvedBatch, size: int) -> Floats:
        is_exact, random = size <= 2 * INTACT_PROBES, np.random.default_rng(1)
        count, squares = size if is_exact else INTACT_PROBES, np.zeros(self._step.layout.size)
        for first in range(0, count, _CHUNK):
            rows = min(_CHUNK, count - first)
            z = np.eye(rows, size, first) if is_exact else random.standard_normal((rows, size))
            probes = self._inject(self._step.errors.distribution.root(z))
            squares += spread(intact.linearisation, self._step.layout, probes, across=self._across)[0]
        return squares if is_exact else INTACT_SAFETY**2 * squares / count

    def _inject(self, values: Floats) -> Floats:
        errors, buses = self._step.errors, self._step.network.grid.buses
        return as_probes(errors.per_site(values), errors.sites, errors.effect(self._dispatch), buses)

    def _added_squares(self, intact: SolvedBatch) -> Floats:
        errors, added = self._step.errors, np.arange(self._step.layout.size, len(self.intact))
        sensitivity = intact.sensitivities(np.zeros_like(added), added) * errors.exposure(self._dispatch)
        return np.abs((errors.distribution.second_moments(sensitivity) * sensitivity).sum(axis=1))

    def squares(self, solved: SolvedBatch) -> Floats:
        """[member, quantity]: what the probes give. `rms` makes a bound of it; `squares_for` undoes that."""
        layout, keeps = self._step.layout, solved.keeps_error
        squares = spread(solved.linearisation, layout, self._probes, self._base, across=self._across)
        for member in [] if keeps is None else np.flatnonzero(~keeps.all(axis=1)).tolist():
            alone, probes = (
                solved.alone(member),
                self._inject(solved.acting(np.array([member]), self._errors)),
            )
            squares[member] = spread(alone.linearisation, layout, probes, self._base, across=self._across)[0]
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
