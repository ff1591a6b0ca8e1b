"""The power flow of a feeder, as a balance of currents: Y V = I − Aᵀ i(U), with U = A V.

The iterations end on the change of U. A mismatch would not do: a switch of 1e-7 Ω leaves 1e-8 MW of it by
rounding alone. For the same reason only the first solve with a Jacobian is for the voltages themselves, and
the later ones are for what the change of the currents adds. Their rounding shrinks with that change.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.sparse_lu import SparseLu
from acgrid.network.wiring import Circuit

TOLERANCE = 1e-10
CLOSE = 1e-4  # from a change this small on, Newton keeps its Jacobian, whose rounding would otherwise stir U
NEWTON_ITERATIONS, CHORD_ITERATIONS = 15, 40
LEAST_STRIDE = 1 / 64  # of the way from no load, in a continuation
RUNAWAY = 10.0  # p.u.
FEW_PORTS, DENSE_AT_ONCE = 100, 64  # with more ports, a sparse Newton for each sample is faster


class Flow:
    """The equations, linearised at some voltages. `solve_flow` gives one whose voltages solve them."""

    def __init__(self, circuit: Circuit, coefficients: Complexes, voltage: Complexes) -> None:
        self.circuit, self.coefficients, self.voltage = circuit, coefficients, voltage
        self._varying = np.flatnonzero(circuit.draws.exponent)
        along, across = self._tangent(coefficients[:, None], self.port_voltage[:, None])
        self._along, self._across = along[:, 0], across[:, 0]
        self.lu = SparseLu(self._jacobian())
        self._solved_for: Complexes | None = None  # the ports' currents beyond the tangent

    def _jacobian(self) -> csc_array:
        """By the voltages' real parts, and then their imaginary ones."""
        network, (port, row, column, sign) = self.circuit.entries, self.circuit.port_entries
        row, column, nodes = np.append(network.row, row), np.append(network.col, column), len(self.voltage)
        both = np.append(network.data, sign * (self._along + self._across)[port])
        opposed = np.append(network.data, sign * (self._along - self._across)[port])
        values = np.concatenate([both.real, -opposed.imag, both.imag, opposed.real])
        rows = np.concatenate([row, row, row + nodes, row + nodes])
        columns = np.concatenate([column, column + nodes, column, column + nodes])
        return csc_array((values, (rows, columns)), shape=(2 * nodes, 2 * nodes))

    @property
    def port_voltage(self) -> Complexes:
        return self.circuit.incidence @ self.voltage

    def iterate(self) -> float:
        """Moves the voltages by one step, and returns the largest change at a port."""
        before = self.port_voltage[:, None]
        rest = self._beyond_tangent(self.coefficients[:, None], before)
        if self._solved_for is None:
            injected = self.circuit.source_current[:, None] - self.circuit.to_nodes @ rest
            self.voltage = self._solve(injected)[:, 0]
        else:
            self.voltage = self.voltage + self._solve(self.circuit.to_nodes @ (self._solved_for - rest))[:, 0]
        self._solved_for = rest
        return float(np.abs(self.port_voltage - before[:, 0]).max(initial=0.0))

    def response(self, power: Complexes) -> Complexes:
        """[node, change]: how the voltages move, to first order, when the sites draw more, [site, change]."""
        u = self.port_voltage[:, None]
        return -self._solve(
            self.circuit.to_nodes @ (self._power(self.circuit.draws.coefficients(power), u) / u).conj()
        )

    def response_to_currents(self, drawn: Complexes) -> Complexes:
        """The same, when the nodes draw more current, [node, change]."""
        return -self._solve(drawn)

    def slopes(self, functionals: csr_array) -> Complexes:
        """[function, site]: the derivatives of Re(functional · V) by what each site draws, as by P + i · by
        Q.
        """
        draws, u, nodes = self.circuit.draws, self.port_voltage, len(self.voltage)
        weights = functionals.T.toarray()
        adjoint = self.lu.solve(np.vstack([weights.real, -weights.imag]), transposed=True)
        a = self.circuit.incidence
        by_power = -(a @ adjoint[:nodes] - 1j * (a @ adjoint[nodes:])) / u[:, None].conj()
        by_term = by_power[draws.port] * (np.abs(u)[draws.port] ** draws.exponent)[:, None]
        return (draws.by_p.T @ by_term.real + 1j * (draws.by_q.T @ by_term.imag)).T

    def moved(self, power: Complexes) -> Complexes:
        """[node, sample]: the voltages when the sites draw more, [site, sample]; NaN where there are none.

        All samples share this Jacobian. The few for which that is too slow get a Newton of their own.
        """
        coefficients = self.coefficients[:, None] + self.circuit.draws.coefficients(power)
        voltage = self._by_chords(coefficients)
        left = np.flatnonzero(np.isnan(voltage[0]))
        if len(self.circuit.ports) <= FEW_PORTS:
            for first in range(0, len(left), DENSE_AT_ONCE):
                some = left[first : first + DENSE_AT_ONCE]
                voltage[:, some] = self._by_dense_newton(coefficients[:, some])
            return voltage
        for sample in left:
            if flow := self.after(power[:, sample]):
                voltage[:, sample] = flow.voltage
        return voltage

    def after(self, power: Complexes) -> "Flow | None":
        """When the sites draw this much more."""
        return _newton(self.circuit, self.coefficients + self.circuit.draws.coefficients(power), self.voltage)

    def _shift(self, coefficients: Complexes, u: Complexes) -> Complexes:
        """[node, sample]: how far the ports' currents at `u` take the voltages from this solution."""
        here = self._beyond_tangent(self.coefficients[:, None], self.port_voltage[:, None])
        return self._solve(self.circuit.to_nodes @ (here - self._beyond_tangent(coefficients, u)))

    def _unsolved(self, samples: int) -> tuple[Complexes, Ints, Complexes]:
        """Voltages that are still NaN, the samples that are left, and the ports' voltages to start from."""
        voltage = np.full((len(self.voltage), samples), np.nan, complex)
        return voltage, np.arange(samples), np.repeat(self.port_voltage[:, None], samples, axis=1)

    def _by_chords(self, coefficients: Complexes) -> Complexes:
        start = self.port_voltage[:, None]
        voltage, left, u = self._unsolved(coefficients.shape[1])
        for _ in range(CHORD_ITERATIONS):
            shift = self._shift(coefficients[:, left], u)
            before, u = u, start + self.circuit.incidence @ shift
            change = np.abs(u - before).max(axis=0, initial=0.0)
            done = change < TOLERANCE
            voltage[:, left[done]] = self.voltage[:, None] + shift[:, done]
            goes_on = ~done & (change < RUNAWAY)
            left, u = left[goes_on], u[:, goes_on]
            if len(left) == 0:
                break
        return voltage

    def _by_dense_newton(self, coefficients: Complexes) -> Complexes:
        """On the ports' voltages alone, for all samples at once. It ends as `_newton` does."""
        start = self.port_voltage[:, None]
        voltage, left, u = self._unsolved(coefficients.shape[1])
        for _ in range(NEWTON_ITERATIONS):
            shift, jacobian = (
                self._shift(coefficients[:, left], u),
                self._port_jacobians(coefficients[:, left], u),
            )
            residual = start + self.circuit.incidence @ shift - u
            size, is_normal = np.abs(residual).max(axis=0), np.linalg.slogdet(jacobian)[0] > 0
            done = (size < TOLERANCE) & is_normal
            voltage[:, left[done]] = self.voltage[:, None] + shift[:, done]
            goes_on = ~done & is_normal & (size < RUNAWAY)
            if not goes_on.any():
                break
            sides = np.vstack([residual.real, residual.imag]).T[goes_on, :, None]
            real, imaginary = np.split(np.linalg.solve(jacobian[goes_on], sides)[:, :, 0].T, 2)
            left, u = left[goes_on], u[:, goes_on] + real + 1j * imaginary
        return voltage

    def _port_jacobians(self, coefficients: Complexes, u: Complexes) -> Floats:
        """[sample, row, column], relative to this one; real parts come first."""
        along, across = self._tangent(coefficients, u)
        along, across = (along.T - self._along)[:, None], (across.T - self._across)[:, None]
        of_real, of_imaginary = np.hsplit(self._port_impedance, 2)
        currents = along + across, 1j * (along - across)  # for a real change of U, and for an imaginary one
        columns = [of_real * current.real + of_imaginary * current.imag for current in currents]
        return np.eye(2 * len(u)) + np.concatenate(columns, axis=2)

    @cached_property
    def _port_impedance(self) -> Floats:
        unit = self.circuit.to_nodes.toarray()
        response = self.circuit.incidence @ self._solve(np.hstack([unit, 1j * unit]))
        return np.vstack([response.real, response.imag])

    def _tangent(self, coefficients: Complexes, u: Complexes) -> tuple[Complexes, Complexes]:
        """Of the ports' currents: di = along · dU + across · conj(dU)."""
        rise = self._power(coefficients * self.circuit.draws.exponent[:, None] / 2, u)
        return rise.conj() / np.abs(u) ** 2, ((rise - self._power(coefficients, u)) / u**2).conj()

    def _power(self, coefficients: Complexes, u: Complexes) -> Complexes:
        """[port, sample]"""
        draws, varying = self.circuit.draws, self._varying
        if len(varying):
            coefficients = coefficients.copy()
            coefficients[varying] *= np.abs(u[draws.port[varying]]) ** draws.exponent[varying, None]
        return self.circuit.to_ports @ coefficients

    def _beyond_tangent(self, coefficients: Complexes, u: Complexes) -> Complexes:
        """The ports' currents, less the part that the Jacobian has."""
        in_jacobian = self._along[:, None] * u + self._across[:, None] * u.conj()
        return (self._power(coefficients, u) / u).conj() - in_jacobian

    def _solve(self, currents: Complexes) -> Complexes:
        solved: Floats = self.lu.solve(np.vstack([currents.real, currents.imag]))
        voltage = np.empty(currents.shape, complex)
        voltage.real, voltage.imag = np.split(solved, 2)
        return voltage


def solve_flow(circuit: Circuit, power: Complexes) -> Flow | None:
    """For what the sites draw at their rated voltages.

    It starts from no load, so no earlier solve bears on it. If one stride is too long, all powers rise
    together.
    """
    coefficients = circuit.draws.coefficients(power) + circuit.draws.fixed
    try:
        voltage = SparseLu(circuit.admittance.tocsc()).solve(circuit.source_current)
    except RuntimeError:
        return None
    reached, stride = 0.0, 1.0
    while stride >= LEAST_STRIDE:
        share = min(reached + stride, 1.0)
        if (flow := _newton(circuit, share * coefficients, voltage)) is None:
            stride = (share - reached) / 2
        elif share == 1:
            return flow
        else:
            reached, voltage = share, flow.voltage
    return None


def _newton(circuit: Circuit, coefficients: Complexes, voltage: Complexes) -> Flow | None:
    """The Jacobian's determinant is positive at no load, and changes sign at a collapse. So it tells the
    normal solution from the low one.
    """
    change = np.inf
    with np.errstate(all="ignore"):
        for iteration in range(NEWTON_ITERATIONS):
            try:
                flow = Flow(circuit, coefficients, voltage)
            except RuntimeError:
                return None
            if change < CLOSE:
                settles = any(flow.iterate() < TOLERANCE for _ in range(CHORD_ITERATIONS))
                return flow if settles and flow.lu.has_positive_determinant else None
            last, change, voltage = change, flow.iterate(), flow.voltage
            if not change < (last if iteration > 2 else RUNAWAY):
                return None
    return None
