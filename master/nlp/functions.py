"""The values and the analytic derivatives of a `Program`."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.network.flows import TRIANGLE, Flows, sum_by
from master.nlp.program import Program


class Functions:
    """The values of a program's constraints."""

    def __init__(self, program: Program) -> None:
        self.program = program
        shape = len(program.constraints), len(program.variables)
        self.linear = csr_array(
            (program.linear.weight, (program.linear.row, program.linear.index)), shape=shape
        )
        self._at: Floats | None = None
        self._flows: Flows

    def flows(self, z: Floats) -> Flows:
        if self._at is None or not np.array_equal(z, self._at):
            ends, buses = self.program.ends, self.program.buses
            turn = np.exp(1j * (z[ends.near] - z[ends.far]))
            self._flows = Flows(ends, slice(None), z[ends.near + buses] * turn, z[ends.far + buses])
            self._at = z.copy()
        return self._flows

    def shifted(self, z: Floats) -> tuple[Complexes, Floats, Floats]:
        """For each square: S + offset, its weight over v^(2·current), and v."""
        squares, flows = self.program.squares, self.flows(z)
        v = z[self.program.divisor[squares.index]]
        weight = np.where(self.program.current[squares.index], squares.weight / v**2, squares.weight)
        return flows.power[squares.index] + self.program.offset, weight, v

    def constraints(self, z: Floats) -> Floats:
        program, flows, count = self.program, self.flows(z), len(self.program.constraints)
        power, weight, _ = self.shifted(z)
        drawn = (program.flows.weight.conj() * flows.power[program.flows.index]).real
        squared = weight * (power.real**2 + power.imag**2)
        nonlinear = np.bincount(program.flows.row, drawn, count) + np.bincount(
            program.squares.row, squared, count
        )
        products = program.products
        bilinear = np.bincount(products.row, products.weight * z[products.first] * z[products.second], count)
        values = self.linear @ z + nonlinear + bilinear
        for norms in program.norms:
            values[norms.terms.row] += norms.evaluate(z)[0]
        return values


class Callbacks(Functions):
    """The methods that cyipopt calls."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        ends, size, linear = program.ends, len(program.variables), self.linear.tocoo()
        column = np.array([ends.near, ends.far, ends.near + program.buses, ends.far + program.buses])
        terms = program.flows + program.squares
        places: list[Sequence[Ints]] = [np.broadcast_arrays(terms.row, column[:, terms.index])]
        places += [np.broadcast_arrays(norms.terms.row[:, None], norms.variable) for norms in program.norms]
        products = program.products
        places += [(products.row, products.first), (products.row, products.second)]
        self._of_currents = np.flatnonzero(program.current[program.squares.index])
        currents = program.squares.take(self._of_currents)
        places.append((currents.row, program.divisor[currents.index]))
        self._jacobian = _Pattern(places, linear, size)
        entries = program.hessian.weight, (program.hessian.row, program.hessian.index)
        self._quadratic = csr_array(entries, shape=(size, size))
        quadratic = self._quadratic.tocoo()
        low = quadratic.row >= quadratic.col
        quadratic = coo_array(
            (quadratic.data[low], (quadratic.row[low], quadratic.col[low])), shape=(size, size)
        )
        pairs: list[tuple[Ints, ...]] = [
            (column[TRIANGLE[0]], column[TRIANGLE[1]]),
            (program.powers.row,) * 2,
            (products.first, products.second),
        ]
        pairs += [
            tuple(norms.variable[k] for k in np.tril_indices(len(norms.variable))) for norms in program.norms
        ]
        self._current_ends = np.flatnonzero(program.current)
        divisor = program.divisor[self._current_ends]
        pairs += [tuple(np.broadcast_arrays(divisor, column[:, self._current_ends])), (divisor, divisor)]
        self._is_divisor = column[:, self._current_ends] == divisor
        self._hessian = _Pattern([(np.maximum(*pair), np.minimum(*pair)) for pair in pairs], quadratic, size)

    def objective(self, z: Floats) -> float:
        return float(
            z @ (self.program.variables.gradient + 0.5 * (self._quadratic @ z)) + self._powers(z, 0).sum()
        )

    def gradient(self, z: Floats) -> Floats:
        higher = np.bincount(self.program.powers.row, self._powers(z, 1), len(z))
        return self.program.variables.gradient + self._quadratic @ z + higher

    def _powers(self, z: Floats, derivative: int) -> Floats:
        powers = self.program.powers
        factor = np.prod([powers.index - k for k in range(derivative)], axis=0)
        return factor * powers.weight * z[powers.row] ** (powers.index - derivative)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian.structure

    def jacobian(self, z: Floats) -> Floats:
        program, flows = self.program, self.flows(z)
        gradient = flows.gradient()
        power, weight, v = self.shifted(z)
        of_flows = (program.flows.weight.conj() * gradient[:, program.flows.index]).real
        of_squares = (2 * weight * power.conj() * gradient[:, program.squares.index]).real
        by_divisor = (-2 * weight * np.abs(power) ** 2 / v)[self._of_currents]
        of_norms = [norms.evaluate(z)[1] for norms in program.norms]
        products = program.products
        of_products = products.weight * z[products.second], products.weight * z[products.first]
        parts = [np.hstack([of_flows, of_squares]), *of_norms, *of_products, by_divisor]
        return self._jacobian.values(parts, 1.0)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._hessian.structure

    def hessian(self, z: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        program, flows, count = self.program, self.flows(z), len(self.program.ends.near)
        power, weight, _ = self.shifted(z)
        weight, end = weight * multipliers[program.squares.row], program.squares.index
        # With N = |S + offset|²: ∇N = 2 Re(conj(S + offset) ∇S), and ∇²N adds 2 Re(conj(∇S) ∇Sᵀ).
        pull, stiffness = sum_by(end, 2 * weight * power, count), np.bincount(end, 2 * weight, count)
        direct = sum_by(program.flows.index, multipliers[program.flows.row] * program.flows.weight, count)
        entries, gradient = flows.hessian(direct + pull), flows.gradient()
        real, imag = gradient.real, gradient.imag
        for k, (i, j) in enumerate(zip(*TRIANGLE, strict=True)):
            entries[k] += stiffness * (real[i] * real[j] + imag[i] * imag[j])
        products = program.products
        of_products = products.weight * multipliers[products.row] * (1 + (products.first == products.second))
        parts = [entries, objective_factor * self._powers(z, 2), of_products]
        for norms in program.norms:
            dense = norms.terms.hessian(norms.moments, z[norms.variable], multipliers[norms.terms.row])
            parts.append(dense[np.tril_indices(len(dense))])
        ends = self._current_ends  # the product rule for N / v²
        v, squared = z[program.divisor[ends]], np.bincount(end, weight * np.abs(power) ** 2, count)[ends]
        cross = -2 * (pull[ends].conj() * gradient[:, ends]).real / v
        parts += [cross * (1 + self._is_divisor), 6 * squared / v**2]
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
