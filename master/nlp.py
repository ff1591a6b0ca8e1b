"""The master in the form that Ipopt takes, with analytic derivatives.

    minimise    gradient · z + ½ zᵀ hessian z
    subject to  lower ≤ linear z + Σ Re(conj(weight) S) + Σ weight |S + offset|² / v^(2·current) ≤ upper

where S is the flow at an end and v the voltage there. Balances, thermal limits and rows all have this form;
rows may also have the norms of `contingency.spreads`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.functionals import NO_TERMS, Terms
from acgrid.network.flows import TRIANGLE, Flows, sum_by
from acgrid.network.grid import Ends
from acgrid.table import Table
from contingency.spreads import Spreads


@dataclass(frozen=True)
class Variables(Table):
    lower: Floats
    upper: Floats
    start: Floats
    gradient: Floats
    key: Ints  # names the variable within its step
    step: Ints


@dataclass(frozen=True)
class Constraints(Table):
    lower: Floats
    upper: Floats
    key: Ints
    step: Ints


@dataclass(frozen=True)
class Norms:
    """A step's spreads; their rows are constraints."""

    spreads: Spreads
    moments: Floats
    variable: Ints  # the utilisations

    def evaluate(self, z: Floats) -> tuple[Floats, Floats]:
        norm, gradient = self.spreads.evaluate(self.moments, z[self.variable])
        return self.spreads.weight * norm, self.spreads.weight[:, None] * gradient


@dataclass(frozen=True)
class Problem:
    variables: Variables
    constraints: Constraints
    hessian: Terms  # symmetric, with both triangles
    linear: Terms
    flows: Terms
    squares: Terms
    offset: Complexes
    current: bool
    ends: Ends  # of all steps; `near` and `far` are the variables of the angles
    buses: int  # a magnitude's variable comes this many after its angle's
    decisions: int  # the variables from here on belong to rows, and are relative to their dispatch
    norms: tuple[Norms, ...] = ()
    powers: Terms = NO_TERMS  # in the objective: weight · z[row] ^ index, for exponents above 2


class Functions:
    """The values of a problem's constraints."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        shape = len(problem.constraints), len(problem.variables)
        self.linear = csr_array(
            (problem.linear.weight, (problem.linear.row, problem.linear.index)), shape=shape
        )
        self._at: Floats | None = None
        self._flows: Flows

    def flows(self, z: Floats) -> Flows:
        if self._at is None or not np.array_equal(z, self._at):
            ends, buses = self.problem.ends, self.problem.buses
            turn = np.exp(1j * (z[ends.near] - z[ends.far]))
            self._flows = Flows(ends, slice(None), z[ends.near + buses] * turn, z[ends.far + buses])
            self._at = z.copy()
        return self._flows

    def shifted(self, flows: Flows) -> tuple[Complexes, Floats, Floats]:
        """For each square: S + offset, its weight over v^(2·current), and v."""
        squares = self.problem.squares
        v = flows.v_near[squares.index]
        weight = squares.weight / v**2 if self.problem.current else squares.weight
        return flows.power[squares.index] + self.problem.offset, weight, v

    def constraints(self, z: Floats) -> Floats:
        problem, flows, count = self.problem, self.flows(z), len(self.problem.constraints)
        power, weight, _ = self.shifted(flows)
        drawn = (problem.flows.weight.conj() * flows.power[problem.flows.index]).real
        squared = weight * (power.real**2 + power.imag**2)
        nonlinear = np.bincount(problem.flows.row, drawn, count) + np.bincount(
            problem.squares.row, squared, count
        )
        values = self.linear @ z + nonlinear
        for norms in problem.norms:
            values[norms.spreads.row] += norms.evaluate(z)[0]
        return values


class Callbacks(Functions):
    """The methods that cyipopt calls."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        ends, size, linear = problem.ends, len(problem.variables), self.linear.tocoo()
        column = np.array([ends.near, ends.far, ends.near + problem.buses, ends.far + problem.buses])
        terms = problem.flows + problem.squares
        places = [np.broadcast_arrays(terms.row, column[:, terms.index])]
        places += [np.broadcast_arrays(norms.spreads.row[:, None], norms.variable) for norms in problem.norms]
        self._jacobian = _Pattern(places, linear, size)
        entries = problem.hessian.weight, (problem.hessian.row, problem.hessian.index)
        self._quadratic = csr_array(entries, shape=(size, size))
        quadratic = self._quadratic.tocoo()
        low = quadratic.row >= quadratic.col
        quadratic = coo_array(
            (quadratic.data[low], (quadratic.row[low], quadratic.col[low])), shape=(size, size)
        )
        pairs: list[tuple[Ints, ...]] = [
            (column[TRIANGLE[0]], column[TRIANGLE[1]]),
            (problem.powers.row,) * 2,
        ]
        pairs += [
            tuple(norms.variable[k] for k in np.tril_indices(len(norms.variable))) for norms in problem.norms
        ]
        self._hessian = _Pattern([(np.maximum(*pair), np.minimum(*pair)) for pair in pairs], quadratic, size)

    def objective(self, z: Floats) -> float:
        return float(
            z @ (self.problem.variables.gradient + 0.5 * (self._quadratic @ z)) + self._powers(z, 0).sum()
        )

    def gradient(self, z: Floats) -> Floats:
        higher = np.bincount(self.problem.powers.row, self._powers(z, 1), len(z))
        return self.problem.variables.gradient + self._quadratic @ z + higher

    def _powers(self, z: Floats, derivative: int) -> Floats:
        powers = self.problem.powers
        factor = np.prod([powers.index - k for k in range(derivative)], axis=0)
        return factor * powers.weight * z[powers.row] ** (powers.index - derivative)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian.structure

    def jacobian(self, z: Floats) -> Floats:
        problem, flows = self.problem, self.flows(z)
        gradient = flows.gradient()
        power, weight, v = self.shifted(flows)
        of_flows = (problem.flows.weight.conj() * gradient[:, problem.flows.index]).real
        of_squares = (2 * weight * power.conj() * gradient[:, problem.squares.index]).real
        if problem.current:
            of_squares[2] -= 2 * weight * np.abs(power) ** 2 / v
        of_norms = [norms.evaluate(z)[1] for norms in problem.norms]
        return self._jacobian.values([np.hstack([of_flows, of_squares]), *of_norms], 1.0)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._hessian.structure

    def hessian(self, z: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        problem, flows, count = self.problem, self.flows(z), len(self.problem.ends.near)
        power, weight, _ = self.shifted(flows)
        weight, end = weight * multipliers[problem.squares.row], problem.squares.index
        # With N = |S + offset|²: ∇N = 2 Re(conj(S + offset) ∇S), and ∇²N adds 2 Re(conj(∇S) ∇Sᵀ).
        pull, stiffness = sum_by(end, 2 * weight * power, count), np.bincount(end, 2 * weight, count)
        direct = sum_by(problem.flows.index, multipliers[problem.flows.row] * problem.flows.weight, count)
        entries, gradient = flows.hessian(direct + pull), flows.gradient()
        real, imag = gradient.real, gradient.imag
        for k, (i, j) in enumerate(zip(*TRIANGLE, strict=True)):
            entries[k] += stiffness * (real[i] * real[j] + imag[i] * imag[j])
        if problem.current:  # the product rule for N / v², in the entries (v_near, ·)
            cross = -2 * (pull.conj() * gradient).real / flows.v_near
            entries[[3, 4, 5, 8]] += cross
            entries[5] += (
                cross[2] + 6 * np.bincount(end, weight * np.abs(power) ** 2, count) / flows.v_near**2
            )
        parts = [entries, objective_factor * self._powers(z, 2)]
        for norms in problem.norms:
            dense = norms.spreads.hessian(norms.moments, z[norms.variable], multipliers[norms.spreads.row])
            parts.append(dense[np.tril_indices(len(dense))])
        return self._hessian.values(parts, objective_factor)


class _Pattern:
    """Sums varying entries and a constant matrix into one list with no repeated position."""

    def __init__(self, places: Sequence[Sequence[Ints]], constant: coo_array, size: int) -> None:
        row, column = (np.concatenate([place[k].ravel() for place in places]) for k in range(2))
        keys = np.concatenate([row * size + column, constant.row.astype(np.int64) * size + constant.col])
        distinct, place = np.unique(keys, return_inverse=True)
        self.structure = np.divmod(distinct, size)
        self._place = place[: len(row)]
        self._constant = np.bincount(place[len(row) :], constant.data, len(distinct))

    def values(self, parts: Sequence[Floats], factor: float) -> Floats:
        varying = np.concatenate([part.ravel() for part in parts])
        return np.bincount(self._place, varying, len(self._constant)) + factor * self._constant
