"""One state of a feeder, solved at a dispatch: its quantities, and how errors and decisions move them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.currents import Flow
from contingency.margins.stress import unit_errors
from problem.dispatch import Dispatch
from problem.feeder_step import FeederStep
from problem.limits.feeder import PhaseCurrent
from problem.pairs import Pairs

BATCH_NODES = 400_000  # nodes × samples or adjoints at once: enough to hide Python, and a bound on memory
FEW_ERRORS = 128  # up to this many, each gets a solve; with more, each quantity that is asked for gets one


@dataclass(frozen=True, eq=False)
class FeederState:
    """Its quantities are the sizes of phasors: the ports' voltages, and then the rated currents.

    As a `contingency.margins.linear.Solved`, it is its only member.
    """

    step: FeederStep
    dispatch: Dispatch
    number: int
    flow: Flow

    @classmethod
    def solve(cls, step: FeederStep, dispatch: Dispatch, number: int) -> "FeederState | None":
        flow = step.flow(dispatch, number)
        return cls(step, dispatch, number, flow) if flow else None

    @cached_property
    def phasors(self) -> Complexes:
        return self.step.meters @ self.flow.voltage

    @cached_property
    def is_current(self) -> Bools:
        return np.arange(len(self.phasors)) >= len(self.step.wiring.port_names)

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
        return np.abs(self.phasors[self.step.limits.quantity[check]]), np.ones(len(check))

    def bounds(self, member: Ints, check: Ints) -> tuple[Floats, Floats]:
        limits = self.step.limits
        return limits.bound[limits.stage[self.number], check], limits.scale[limits.stage[self.number], check]

    def room(self, check: Ints) -> Floats:
        return self.step.limits.sign[check] * (self.bounds(check, check)[0] - self.values(check, check)[0])

    def tangents(self, quantity: Ints) -> csr_array:
        """Meters that are turned so that a change's real part is along its phasor."""
        return csr_array(
            diags_array(np.exp(-1j * np.angle(self.phasors[quantity]))) @ self.step.meters[quantity]
        )

    def sensitivities(self, member: Ints, quantity: Ints) -> Floats:
        return self.by_errors(self.tangents(quantity))

    def sideways(self, quantity: Ints) -> Floats:
        """Like `sensitivities`, but at right angles to the phasors."""
        return self.by_errors(-1j * self.tangents(quantity))

    def rms(self, quantity: Ints) -> Floats:
        """Of the linear deviations. A current can turn, so its whole phasor counts."""
        exposure, currents = self.step.errors.exposure(self.dispatch), self.is_current[quantity]
        rms = unit_errors(self.step, self.by_errors(self.tangents(quantity)) * exposure)[1]
        sideways = unit_errors(self.step, self.sideways(quantity[currents]) * exposure)[1]
        rms[currents] = np.hypot(rms[currents], sideways)
        return rms

    def by_errors(self, functionals: csr_array) -> Floats:
        """[function, error]: the derivatives of Re(functional · V), before curtailment."""
        errors = self.step.errors
        if len(errors) <= FEW_ERRORS:
            return np.ascontiguousarray((functionals @ self._response_to_errors).real)
        sensitivity = np.empty((functionals.shape[0], len(errors)))
        for rows in self.batches(len(sensitivity)):
            slopes = self.flow.slopes(functionals[rows])[:, errors.bus]
            sensitivity[rows] = -(slopes.real + slopes.imag * errors.power_ratio)
        return sensitivity

    @cached_property
    def _response_to_errors(self) -> Complexes:
        errors = self.step.errors
        drawn = np.zeros((len(self.step.wiring.sites), len(errors)), complex)
        drawn[errors.bus, np.arange(len(errors))] = -(1 + 1j * errors.power_ratio)
        return self.flow.response(drawn)

    def drawn(self, errors: Floats) -> Complexes:
        """[site, sample]: how much more the sites draw under values of ω, [sample, error]."""
        return -self.step.errors.injections(self.dispatch, errors, len(self.step.wiring.sites)).T

    def voltages(self, errors: Floats) -> Iterator[tuple[slice, Complexes]]:
        """[node, sample] in batches, by full power flows; NaN where there is no solution."""
        return ((rows, self.flow.moved(self.drawn(errors[rows]))) for rows in self.batches(len(errors)))

    def deviations(self, errors: Floats, quantity: Ints) -> Floats:
        """[quantity, sample]"""
        meters, deviations = self.step.meters[quantity], np.empty((len(quantity), len(errors)))
        for rows, voltage in self.voltages(errors):
            deviations[:, rows] = np.abs(meters @ voltage) - np.abs(self.phasors[quantity, None])
        return deviations

    def own_deviations(self, errors: Floats, sample: Ints, quantity: Ints) -> Floats:
        """Of each quantity under one row of `errors`."""
        values = np.empty(len(quantity))
        for rows, voltage in self.voltages(errors):
            own = np.flatnonzero((sample >= rows.start) & (sample < rows.stop))
            phasors = self.step.meters[quantity[own]] @ voltage
            values[own] = np.abs(phasors[np.arange(len(own)), sample[own] - rows.start])
        return values - np.abs(self.phasors[quantity])

    def batches(self, count: int) -> list[slice]:
        size = max(32, min(BATCH_NODES // len(self.flow.voltage), 1024))
        return [slice(first, first + size) for first in range(0, count, size)]
