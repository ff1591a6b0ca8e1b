"""A feeder's cost near a dispatch, as a convex function of its decisions.

The import is linear, with Gauss-Newton curvature for the losses. So is each bus's negative sequence over its
positive one, whose squares add up to the unbalance.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.currents import Flow
from acgrid.kernels.functionals import Terms
from acgrid.network.feeder import sequences
from acgrid.network.sites import Prices
from master.nlp.builder import Builder
from problem.feeder_step import FeederStep
from problem.keys import named


@dataclass(frozen=True)
class CostModel:
    """In $/h. Arrays are by set point."""

    prices: Prices
    centre: Floats
    imported: float  # MW
    import_slope: Floats
    unbalance_cost: float
    gradient: Floats  # of that
    hessian: Floats  # of that and of the losses

    @classmethod
    def at(cls, step: FeederStep, flow: Flow, centre: Floats) -> "CostModel":
        feeder, prices, voltage = step.wiring.feeder, step.network.prices, flow.voltage
        change, source = step.voltages_by_decisions(flow), feeder.source_admittance
        supplied = feeder.source_current - source @ voltage
        imported = step.base_mva * feeder.imported(voltage)
        slope = step.base_mva * (supplied.conj() @ change - voltage @ (source @ change).conj()).real
        # A tap moves the voltage across its regulator, and drives no current by that.
        entries = feeder.admittances
        entries = entries.take(
            flow.circuit.closed[entries.element] & ~np.isin(entries.element, step.free_elements)
        )
        dissipated = (change.T.conj() @ (entries.matrix(len(voltage), len(voltage)) @ change)).real
        loss_price = step.base_mva * max(prices.buy if imported >= 0 else prices.selling, 0.0)

        ratio, ratio_slope = _negative_sequences(voltage, change, step.wiring.phase_nodes)
        of_unbalance = 2 * prices.unbalance * (ratio_slope.T.conj() @ ratio_slope).real
        return cls(
            prices=prices,
            centre=centre,
            imported=imported,
            import_slope=slope,
            unbalance_cost=prices.unbalance * float(np.vdot(ratio, ratio).real),
            gradient=2 * prices.unbalance * (ratio.conj() @ ratio_slope).real,
            hessian=of_unbalance + loss_price * (dissipated + dissipated.T),
        )

    def value(self, set_points: Floats) -> float:
        moved = set_points - self.centre
        of_import = self.prices.of_import(self.imported + float(self.import_slope @ moved))
        return of_import + self.unbalance_cost + float(moved @ (self.gradient + 0.5 * self.hessian @ moved))

    def pose(self, builder: Builder, t: int, variable: Ints) -> Terms:
        """Returns the linear costs of the set points' variables."""
        first, second = np.nonzero(self.hessian)
        builder.hessian(variable[first], variable[second], self.hessian[first, second])
        buy, sell = self.prices.buy, self.prices.selling
        if buy > sell:  # all is priced as sold, and what is bought costs the difference besides
            key, at_zero = named(["bought"]), self.imported - self.import_slope @ self.centre
            bought = builder.variables(t, key, 0.0, np.inf, max(self.imported, 0.0), buy - sell)
            covers_import = builder.constraints(t, key, -np.inf, -at_zero)
            builder.linear(covers_import, bought, -1.0)
            builder.linear(np.repeat(covers_import, len(variable)), variable, self.import_slope)
        return Terms(
            variable, variable, sell * self.import_slope + self.gradient - self.hessian @ self.centre
        )


def _negative_sequences(
    voltage: Complexes, change: Complexes, phase_nodes: Ints
) -> tuple[Complexes, Complexes]:
    """By bus, in per cent of the positive sequence, and their slopes [bus, set point]."""
    values, slopes = np.array(sequences(voltage[phase_nodes])), np.array(sequences(change[phase_nodes]))
    bus, lesser = np.arange(len(phase_nodes)), np.abs(values).argmin(axis=0)
    positive = values[1 - lesser, bus]
    ratio = values[lesser, bus] / positive
    slope = (slopes[lesser, bus] - ratio[:, None] * slopes[1 - lesser, bus]) / positive[:, None]
    return 100 * ratio, 100 * slope
