"""One state of a feeder, solved at a dispatch: its quantities, and how errors and decisions move them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.currents import Flow
from contingency.margins.states import PowerFlows
from problem.dispatch import Dispatch
from problem.feeder_step import FeederStep
from problem.limits.feeder import PhaseCurrent
from problem.pairs import Pairs

BATCH_NODES = 400_000  # nodes × samples or adjoints at once: enough to hide Python, and a bound on memory
FEW_ERRORS = 128  # up to this many, each gets a solve; with more, each quantity that is asked for gets one


@dataclass(frozen=True, eq=False)
class FeederState:
    """Its quantities are the sizes of phasors: the ports' voltages, and then the rated currents.

    As `SolvedStates`, it is its only member.
    """

    step: FeederStep
    dispatch: Dispatch
    number: int
    flow: Flow

    may_switch, shares_power_flows = False, True

    @classmethod
    def solve(cls, step: FeederStep, dispatch: Dispatch, number: int) -> "FeederState | None":
        flow = step.flow(dispatch, number)
        return cls(step.at(dispatch.lever), dispatch, number, flow) if flow else None

    @property
    def numbers(self) -> Ints:
        return np.array([self.number])

    @cached_property
    def metered(self) -> Complexes:
        return self.step.meters @ self.flow.voltage

    @cached_property
    def at_forecast(self) -> PowerFlows:
        return PowerFlows(np.abs(self.metered)[None], self.flow.voltage[None], np.ones(1, bool))

    def is_flow(self, quantity: Ints) -> Bools:
        return quantity >= len(self.step.wiring.port_names)

    def other_end(self, quantity: Ints) -> Ints:
        return quantity

    def phasors(self, voltage: Complexes, row: Ints, flow: Ints) -> Complexes:
        flows, place = np.unique(flow, return_inverse=True)
        return (self.step.meters[flows] @ voltage.T)[place, row]

    @cached_property
    def checks(self) -> Ints:
        """Those of its quantities that it has: of live ports, and of the phases of closed elements."""
        step, circuit = self.step, self.flow.circuit
        closed = [circuit.closed[kind.rated] for kind in step.kinds if isinstance(kind, PhaseCurrent)]
        exists = np.concatenate([step.wiring.live_ports(circuit.live), *closed])
        metered = np.arange(2 * len(exists))  # they come first, and each quantity has two checks
        bound, _ = self.bounds(metered, metered)
        return metered[exists[step.limits.quantity[metered]] & np.isfinite(bound)]

    def pairs(self, check: Ints) -> Pairs:
        return Pairs(np.full(len(check), self.number), check)

    def members(self, pairs: Pairs) -> Ints:
        return np.zeros(len(pairs), np.int64)

    def values(self, member: Ints, check: Ints) -> tuple[Floats, Floats]:
        return np.abs(self.metered[self.step.limits.quantity[check]]), np.ones(len(check))

    def bounds(self, member: Ints, check: Ints) -> tuple[Floats, Floats]:
        limits = self.step.limits
        return limits.bound[limits.stage[self.number], check], limits.scale[limits.stage[self.number], check]

    def tangents(self, quantity: Ints) -> csr_array:
        """Meters that are turned so that a change's real part is along its phasor."""
        turn = np.exp(-1j * np.angle(self.metered[quantity]))
        return csr_array(diags_array(turn) @ self.step.meters[quantity])

    def sensitivities(self, member: Ints, quantity: Ints) -> Floats:
        return self.by_errors(self.tangents(quantity))

    def by_errors(self, functionals: csr_array) -> Floats:
        """[function, error]: the derivatives of Re(functional · V), before curtailment."""
        errors = self.step.errors
        if len(errors) <= FEW_ERRORS:
            return np.ascontiguousarray((functionals @ self._response_to_errors).real)
        sensitivity = np.empty((functionals.shape[0], len(errors)))
        for rows in self.batches(len(sensitivity)):
            slopes = self.flow.slopes(functionals[rows])[:, errors.sites]
            sensitivity[rows] = -errors.by_error(slopes.real, slopes.imag, errors.power_ratio)
        return sensitivity

    @cached_property
    def _response_to_errors(self) -> Complexes:
        errors = self.step.errors
        return self.flow.response(
            -errors.placing(errors.power_ratio, len(self.step.wiring.sites)).toarray("C")
        )

    def drawn(self, errors: Floats) -> Complexes:
        """[site, sample]: how much more the sites draw under values of ω, [sample, error]."""
        return -self.step.errors.injections(self.dispatch, errors, len(self.step.wiring.sites)).T

    def batches(self, count: int) -> Iterator[slice]:
        size = max(32, min(BATCH_NODES // len(self.flow.voltage), 1024))
        return (slice(first, first + size) for first in range(0, count, size))

    def moved(
        self, member: Ints, errors: Floats, tolerance: float | None, start: Complexes | None = None
    ) -> PowerFlows:
        """Each is exact, and starts from the forecast."""
        voltage = self.flow.moved(self.drawn(errors))
        return PowerFlows(np.abs(self.step.meters @ voltage).T, voltage.T, np.isfinite(voltage[0]))

    def deviations(self, member: Ints, errors: Floats, row: Ints, quantity: Ints) -> Floats:
        values = np.empty(row.shape)
        for rows in self.batches(len(errors)):
            voltage = self.flow.moved(self.drawn(errors[rows])).T
            asked = (rows.start <= row) & (row < rows.stop)
            values[asked] = np.abs(self.phasors(voltage, row[asked] - rows.start, quantity[asked]))
        return values - self.at_forecast.quantities[0, quantity]

    def under(self, errors: Floats, voltage: Complexes) -> "FeederState":
        """Linearised at its solution under one value of ω."""
        more = self.flow.circuit.draws.coefficients(self.drawn(errors[None])[:, 0])
        return replace(self, flow=Flow(self.flow.circuit, self.flow.coefficients + more, voltage))

    def sensitivities_under(self, member: Ints, errors: Floats, quantity: Ints) -> Floats:
        sensitivity, flows = np.full(errors.shape, np.nan), self.moved(member, errors, None)
        for k in np.flatnonzero(flows.converged):
            under = self.under(errors[k], flows.voltage[k])
            sensitivity[k] = under._by_error(under.flow.slopes(under.tangents(quantity[[k]]))[0].conj())
        return sensitivity

    def slopes(self, functional: csr_array, errors: Floats) -> tuple[Floats, Floats]:
        """Of Re(functional · V), where this state is under `errors`: by error, and by set point."""
        step, by_draw = self.step, self.flow.slopes(functional)[0].conj()
        by_error, by_set_point = self._by_error(by_draw), (by_draw @ step.drawn_by_decisions()).real
        by_set_point[step.lever_places] = (functional @ self._response_to_levers).real[0]
        curtailing = np.searchsorted(step.vector.set_points, step.curtailing_columns)
        by_set_point[curtailing] += (by_error * errors)[step.curtailable]
        return by_error, by_set_point

    def _by_error(self, by_draw: Complexes) -> Floats:
        errors = self.step.errors
        return -errors.by_error(by_draw.real[errors.sites], -by_draw.imag[errors.sites], errors.power_ratio)

    @cached_property
    def _response_to_levers(self) -> Complexes:
        return self.step.voltages_by_levers(self.flow)

    @cached_property
    def metered_by_levers(self) -> Complexes:
        """[quantity, set point], at fixed voltages."""
        change = np.zeros((len(self.metered), len(self.step.vector.set_points)), complex)
        change[:, self.step.lever_places] = self.step.metered_by_levers(self.flow.voltage)
        return change

    def outwards(self, errors: Floats, voltage: Complexes) -> tuple[Floats, Floats]:
        """The normal of an edge of collapse, by ω and by set point. Near it the voltages answer every change
        in one pattern, so the slopes of that pattern give it.
        """
        near = self.under(errors, voltage)
        pattern = near.flow.response(self.drawn(errors[None]))
        by_error, by_set_point = near.slopes(csr_array(pattern.T.conj()), errors)
        size = max(np.abs(by_error).max(), 1e-300)
        return by_error * self.step.errors.exposure(self.dispatch) / size, by_set_point / size

    def edge_normals(self, member: Ints, errors: Floats, voltage: Complexes) -> Floats:
        return np.array([self.outwards(*edge)[0] for edge in zip(errors, voltage, strict=True)])
