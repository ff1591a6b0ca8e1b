"""AC power flows with a distributed slack: the batched kernel first, a damped Newton for what it leaves."""

import numpy as np
from numpy.linalg import norm
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels import newton
from acgrid.kernels.active_set import ActiveSet
from acgrid.kernels.balancing import NARROW
from acgrid.kernels.chord import solve_regulated
from acgrid.kernels.jacobians import NO_BASE, Base, workspace
from acgrid.kernels.lanes import LANES
from acgrid.kernels.regulation import NO_COUPLING, Coupling, Regulating
from acgrid.kernels.states import FREE, HIGH, HOLDS, LIVE, LOW, SHARE, OperatingPoints, P, Q, States
from acgrid.network.flows import Flows, sum_by
from acgrid.network.grid import Grid

_MAX_ITERATIONS = 40
_SHORTEST_STEP = 1 / 64
_ALL, _WORST_FEW = 0.0, 0.7  # of the worst wrong mode, those that switch together
_RESCUES = 8  # active sets that the damped Newton may try
_ROUNDING = 4 * np.finfo(float).eps


class PowerFlow:
    """Holds the kernel's workspace, so one instance serves one thread."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.rounding = float(_ROUNDING * np.bincount(grid.ends.near, abs(grid.ends.y_self)).max(initial=0))
        self.workspace = workspace(grid.pattern, grid.switches, len(grid.reference))

    def solve(
        self,
        states: States,
        start: Complexes,
        fall_back: bool = True,
        tolerance: float = newton.TOLERANCE,
        base: Base = NO_BASE,
        coupling: Coupling = NO_COUPLING,
    ) -> OperatingPoints:
        """`start`, for all states or for each, also gives the magnitudes that buses hold, and the modes that
        regulators begin in. A `base` that the states are like saves time. So does the `coupling`
        of its regulators, where many of them may switch. A `start` for all must be the base's voltages.

        Buses that switch together can pass by a solution. So a state that fails begins again with every bus
        at its set point, and switches only the worst few at a time.
        """
        voltage = np.empty((len(states), self.grid.buses), complex)
        voltage[:] = start
        starts_at_base = start.ndim == 1
        if len(coupling.own) and len(states.regulators.bus):
            points = self._by_chords(
                states, voltage, tolerance, base if starts_at_base else NO_BASE, coupling
            )
            if len(left := np.flatnonzero(~points.converged)):
                rest = states.take(left), voltage[left], tolerance, _ALL, base
                points.put(left, self._by_kernel(*rest, imbalance=points.imbalance[left]))
        else:
            points = self._by_kernel(states, voltage, tolerance, _ALL, base, starts_at_base)
        if len(states.regulators.bus) and len(failed := np.flatnonzero(~points.converged)):
            again = states.take(failed)
            held = _at_set_points(again, voltage[failed], np.full_like(points.side[failed], HOLDS))
            points.put(failed, self._by_kernel(again, held, tolerance, _WORST_FEW))
        for failed in np.flatnonzero(~points.converged)[:, None] if fall_back else ():
            points.put(failed, self._rescued(states.take(failed), points.take(failed)))
        return points

    def _by_chords(
        self, states: States, voltage: Complexes, tolerance: float, base: Base, coupling: Coupling
    ) -> OperatingPoints:
        """`voltage` becomes the solution, or else a start that is no worse."""
        side = np.full((len(states), len(states.regulators.bus)), HOLDS)
        points = OperatingPoints(voltage, np.zeros(states.reference.shape), np.zeros(len(states), bool), side)
        solve_regulated(
            self.grid.pattern,
            self.workspace,
            base,
            states.buses,
            states.closed,
            states.reference,
            states.regulators,
            coupling,
            Regulating.of(states.regulators),
            side,
            states.balancers,
            np.zeros((len(states.balancers.bus), 2, LANES)),
            as_pairs(voltage),
            points.imbalance[:, :, None],
            points.converged,
            tolerance,
        )
        return points

    def _by_kernel(
        self,
        states: States,
        voltage: Complexes,
        tolerance: float,
        share: float,
        base: Base = NO_BASE,
        starts_at_base: bool = False,
        imbalance: Floats | None = None,
    ) -> OperatingPoints:
        """`voltage` becomes the solution in each state that has one."""
        imbalance = np.zeros(states.reference.shape) if imbalance is None else imbalance
        converged, active = np.zeros(len(states), bool), ActiveSet.of(len(states), states.regulators)
        newton.solve_batch(
            self.grid.pattern,
            self.workspace,
            base,
            starts_at_base,
            states.buses,
            states.closed,
            states.reference,
            states.regulators,
            active,
            states.balancers,
            np.zeros((len(states.balancers.bus), 2, LANES)),
            share,
            as_pairs(voltage),
            imbalance[:, :, None],
            converged,
            tolerance,
        )
        return OperatingPoints(voltage, imbalance, converged, active.side)

    def _rescued(self, state: States, point: OperatingPoints) -> OperatingPoints:
        """The damped Newton solves the active set that the kernel failed in, and the kernel goes on."""
        closed, tolerance = state.closed[0, self.grid.ends.branch, 0], 2 * (newton.TOLERANCE + self.rounding)
        for _ in range(_RESCUES):
            buses = state.at_limits(point.side).linear_around(point.imbalance, NARROW).buses
            start = _at_set_points(state, point.voltage, point.side)
            solution = damped_newton(self.grid, buses[0], closed, state.reference[0], start[0])
            if solution is None:
                break
            voltage, imbalance = (part[None].copy() for part in solution)
            point = self._by_kernel(state, voltage, tolerance, _WORST_FEW, imbalance=imbalance)
            if point.converged[0]:
                break
        return point


def _at_set_points(states: States, voltage: Complexes, side: Ints) -> Complexes:
    """With the set point at each regulator that holds it."""
    bus, set_point, q_range = states.regulators
    holds, voltage = (side == HOLDS) & (q_range[:, :, LOW] < q_range[:, :, HIGH]), voltage.copy()
    voltage[:, bus] *= np.where(holds, set_point / np.abs(voltage[:, bus]), 1.0)
    return voltage


def as_pairs(voltage: Complexes) -> Floats:
    """A view with real and imaginary parts on a last axis, as the kernels take them."""
    return voltage.view(float).reshape(*voltage.shape, 2)


def damped_newton(
    grid: Grid, buses: Floats, closed: Floats, reference: Ints, voltage: Complexes
) -> tuple[Complexes, Floats] | None:
    """One state's voltages and Δ, with full pivoting and a line search; None if it finds no solution.

    `closed` is by end. Δ takes the column of its island's reference angle.
    """
    n, ends = grid.buses, grid.ends
    has_row = np.concatenate([buses[:, LIVE], buses[:, FREE]])
    has_column = has_row.copy()
    has_column[reference] = 0
    columns = np.array([ends.near, ends.far, n + ends.near, n + ends.far]).ravel()
    rows = np.tile(ends.near, 4)
    sharing, fixed = np.flatnonzero(buses[:, SHARE]), np.flatnonzero(has_row == 0)
    row = np.concatenate([rows, n + rows, sharing, fixed])
    column = np.concatenate([columns, columns, reference[grid.island[sharing]], fixed])
    mask = (has_row[row] * has_column[column])[: 2 * len(rows)]

    # Beside a branch of almost no impedance, rounding alone leaves more than the tolerance.
    allowed = np.tile(newton.TOLERANCE + _ROUNDING * np.bincount(ends.near, closed * abs(ends.y_self), n), 2)

    def mismatch(voltage: Complexes, imbalance: Floats) -> tuple[Flows, Floats]:
        flows = Flows.at(ends, voltage)
        drawn = sum_by(ends.near, closed * flows.power, n)
        p = buses[:, P] + buses[:, SHARE] * imbalance[grid.island]
        return flows, has_row * np.concatenate([p - drawn.real, buses[:, Q] - drawn.imag])

    imbalance = np.zeros(len(reference))
    flows, residual = mismatch(voltage, imbalance)
    for _ in range(_MAX_ITERATIONS):
        if (np.abs(residual) < allowed).all():
            return voltage, imbalance
        gradient = (closed * flows.gradient()).ravel()
        entries = mask * np.concatenate([gradient.real, gradient.imag])
        data = np.concatenate([entries, -buses[sharing, SHARE], np.ones(len(fixed))])
        try:
            step = splu(coo_array((data, (row, column)), shape=(2 * n, 2 * n)).tocsc()).solve(residual)
        except RuntimeError:  # singular
            return None
        imbalance_step = step[reference]
        step[reference] = 0
        turn = 1j * step[:n] + step[n:] / np.abs(voltage)
        length = min(1.0, 0.5 / max(np.abs(turn.real).max(), 1e-9))
        while True:
            if not length >= _SHORTEST_STEP:
                return None
            trial = voltage * np.exp(length * turn), imbalance + length * imbalance_step
            trial_flows, trial_residual = mismatch(*trial)
            if norm(trial_residual / allowed) < (1 - 0.1 * length) * norm(residual / allowed):
                break
            length /= 2
        (voltage, imbalance), flows, residual = trial, trial_flows, trial_residual
    return None
