"""The linear system of a Newton step, with slacks and prices eliminated.

    [ W + Σx + δ    Jᵀ    ] [ dx ]
    [ J           −1 / Σc ] [ dy ]

W is the Hessian of the Lagrangian, and Σ an item's sum of price / slack; an equality has 0 for 1 / Σc. The
step leads to a minimum only if there is one negative eigenvalue for each constraint, so δ rises until there
is.
"""

import numpy as np
from scipy.sparse import csr_array

from acgrid.arrays import Floats, Ints
from acgrid.kernels.ldl import Ldl
from master.nlp.interior.form import Form

REGULAR = 1e-9  # on the diagonal, with its block's sign, so that any order of pivots will do
REFINEMENTS = 3  # they take out what that changes
# A step misses each constraint by REGULAR times the change of its multiplier. Near a collapse, multipliers
# reach millions; so beyond this size, the constraints' REGULAR falls in proportion, down to the least.
USUAL_MULTIPLIER, LEAST_REGULAR = 1e4, 1e-12
ACCURACY = 1e-9  # of the right-hand side
LONG = 8  # variables of a constraint
FIRST_SHIFT, LARGEST_SHIFT = 1e-4, 1e12


class NewtonSystem:
    def __init__(self, form: Form) -> None:
        self._variables, self._constraints = count, constraints = form.variables, form.constraints
        (row, column), (first, second) = form.jacobian_entries, form.hessian_entries
        self._ldl = Ldl(
            count + constraints, np.append(first, count + row), np.append(second, column), _links(form)
        )
        self._regular = np.full(count + constraints, REGULAR)
        self._hessian, self._jacobian = (
            _matrix(first, second, (count, count)),
            _matrix(row, column, (constraints, count)),
        )
        self._hessian_transposed, self._jacobian_transposed = self._hessian.T, self._jacobian.T  # views
        self._on_diagonal = np.flatnonzero(first == second)
        self._diagonal = np.zeros(count + constraints)
        self.shift = self._last_shift = 0.0

    def set_jacobian(self, entries: Floats) -> None:
        self._jacobian.data[:] = entries

    def pull(self, multipliers: Floats) -> Floats:
        """Jᵀ y"""
        return self._jacobian_transposed @ multipliers

    def factor(self, hessian: Floats, diagonal: Floats, multipliers: Floats) -> bool:
        """False if no δ will do."""
        unusual = np.abs(multipliers).max(initial=USUAL_MULTIPLIER) / USUAL_MULTIPLIER
        self._regular[self._variables :] = -max(REGULAR / unusual, LEAST_REGULAR)
        entries, self.shift = np.concatenate([hessian, self._jacobian.data]), 0.0
        self._diagonal = diagonal.copy()
        while self._ldl.factor(entries, self._diagonal + self._regular) != self._constraints:
            self.shift = self._next_shift()
            if self.shift > LARGEST_SHIFT:
                return False
            self._diagonal[: self._variables] = diagonal[: self._variables] + self.shift
        self._last_shift = self.shift or self._last_shift
        self._hessian.data[:] = hessian
        self._hessian.data[self._on_diagonal] /= 2  # the transpose has the other half
        return True

    def _next_shift(self) -> float:
        """Ipopt's rule: a third of the last one that was needed, and from there upwards."""
        if self._last_shift == 0:
            return 100 * self.shift or FIRST_SHIFT
        return 8 * self.shift or max(self._last_shift / 3, REGULAR)

    def solve_roughly(self, right: Floats) -> Floats:
        return self._ldl.solve(right)

    def solve(self, right: Floats) -> Floats:
        solution, enough = self._ldl.solve(right), ACCURACY * np.abs(right).max()
        left_over = right - self._times(solution)
        error = np.abs(left_over).max()
        for _ in range(REFINEMENTS):
            if not error > enough:
                break
            refined = solution + self._ldl.solve(left_over)
            left_over = right - self._times(refined)
            error, before = np.abs(left_over).max(), error
            if error < before:
                solution = refined
            if error > before / 2:
                break
        return solution

    def _times(self, vector: Floats) -> Floats:
        dx, dy = vector[: self._variables], vector[self._variables :]
        top = self._hessian @ dx + self._hessian_transposed @ dx + self._jacobian_transposed @ dy
        return np.concatenate([top, self._jacobian @ dx]) + self._diagonal * vector


def _links(form: Form) -> Ints:
    """The items that tie a window's steps together, by step: the variables of ramps and of stored energy.

    Eliminated last, they leave each step to itself and then form a chain, so the work grows only with the
    number of steps. A long constraint across steps, as an extension may add, joins the chain after its last
    step.
    """
    row, column = form.jacobian_entries
    first, last = np.full(form.constraints, form.step.max(initial=0)), np.zeros(form.constraints, np.int64)
    np.minimum.at(first, row, form.step[column])
    np.maximum.at(last, row, form.step[column])
    variables = np.unique(column[(first < last)[row]])
    long = np.flatnonzero((first < last) & (np.bincount(row, minlength=form.constraints) > LONG))
    items, step = np.append(variables, form.variables + long), np.append(form.step[variables], last[long])
    return items[np.argsort(step, kind="stable")]


def _matrix(row: Ints, column: Ints, shape: tuple[int, int]) -> csr_array:
    """Of zeros, at entries that are sorted by row."""
    return csr_array((np.zeros(len(row)), column, np.searchsorted(row, np.arange(shape[0] + 1))), shape)
