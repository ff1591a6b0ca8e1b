"""The master's model of what the errors add to the expected cost; see `problem.expected_cost`.

Each unit gets a variable for its size: its mean share times the growth of the imbalance. The smooth part of
its cost is taken to second order in that. The errors round a kink off, and the mean of max(0, P + size · Δ −
at) is the largest of P(Δ > t) (P − at) + E[Δ; Δ > t] size over all t. Some of those take the place of the
plain kink.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.functionals import NO_TERMS, Terms
from master.ac.elastic import PosedCuts
from master.ac.intact import Block
from master.dispatch.compile import Compiled
from master.nlp.builder import Builder
from problem.controls.response import RELIEF_SHARES, SHARES
from problem.controls.units import ACTIVE_POWER
from problem.dispatch import Dispatch
from problem.expected_cost import Kink, split_cost
from problem.keys import keys
from problem.shares import holding_part, with_mean_shares
from problem.step import Step

EVERY = 8  # of the cells' edges gets a cut, besides
NEARBY = np.array([-3, -1, 0, 1, 3])  # those around the present one


@dataclass(frozen=True)
class ExpectedCost:
    """Its parts of the objective are around the centre."""

    smooth: float = 0.0  # what the smooth parts add there
    gradient: Terms = NO_TERMS  # by variable `index`
    curvature: Terms = NO_TERMS
    kinks: tuple[tuple[Kink, int, int], ...] = ()  # each with its own variable, and that of its unit's P

    @property
    def kink_variables(self) -> Ints:
        return np.array([variable for _, variable, _ in self.kinks], np.int64)

    def at(self, z: Floats, origin: Floats) -> float:
        moved = z - origin
        smooth = self.gradient.weight @ moved[self.gradient.index]
        smooth += 0.5 * self.curvature.weight @ moved[self.curvature.index] ** 2
        rounding = sum(kink.rise * (z[beyond] - max(z[p] - kink.at, 0.0)) for kink, beyond, p in self.kinks)
        return float(self.smooth + smooth + rounding)


def add_expected_cost(
    builder: Builder, t: int, step: Step, block: Block, compiled: Compiled, posed: PosedCuts, centre: Dispatch
) -> ExpectedCost:
    """Bounds are relative to the centre, with no variable beyond any kink."""
    if (expectation := posed.cuts.expectation) is None:
        return ExpectedCost()
    network, sharing = step.network, np.flatnonzero(step.network.units.weight)
    share, island = with_mean_shares(network, centre).unit_share, network.island[network.units.bus]
    size = _add_sizes(builder, t, step, block, posed, sharing, share)
    output = block.variable[step.vector.columns(ACTIVE_POWER)[sharing]]
    added, (by_output, by_size, bend), rounded = 0.0, np.zeros((3, len(sharing))), []
    for k, unit in enumerate(sharing.tolist()):
        mass, cells = expectation.imbalances.mass[island[unit]], expectation.imbalances.mean[island[unit]]
        (smooth, kinks), p, row = split_cost(step, unit), centre.p[unit], int(network.units.row[unit])
        moved, slope = p + share[unit] * cells, smooth.deriv()
        added += mass @ smooth(moved) - smooth(p)
        by_output[k], by_size[k] = mass @ slope(moved) - slope(p), (mass * cells) @ slope(moved)
        bend[k] = max((mass * cells**2) @ slope.deriv()(moved), 0.0)
        for kink in kinks:
            if (beyond := compiled.column.get("beyond_kink_mw", {}).get((t, row, "p", kink.number))) is None:
                continue
            present = np.searchsorted(moved, kink.at)
            edge = np.union1d(np.arange(0, len(cells), EVERY), (present + NEARBY).clip(0, len(cells) - 1))
            above, total = (np.cumsum(by_cell[::-1])[::-1][edge] for by_cell in (mass, mass * cells))
            key = keys("rounded kink", edge, np.full(len(edge), row), np.full(len(edge), kink.number))
            cut = builder.constraints(t, key, -np.inf, -above * (p - kink.at) - total * share[unit])
            for variable, weight in ((output[k], above), (size[k], total), (beyond, -1.0)):
                builder.linear(cut, np.full(len(cut), variable), weight)
            rounded.append((kink, beyond, int(output[k])))
    gradient = Terms(output, output, by_output) + Terms(size, size, by_size)
    return ExpectedCost(added, gradient, Terms(size, size, bend), tuple(rounded))


def _add_sizes(
    builder: Builder, t: int, step: Step, block: Block, posed: PosedCuts, units: Ints, share: Floats
) -> Ints:
    """The variables are changes from the centre."""
    assert posed.cuts.expectation is not None
    network, growth, key = (
        step.network,
        posed.cuts.expectation.growth,
        keys("size", step.network.units.row[units]),
    )
    size, equation = builder.variables(t, key, -np.inf, np.inf, 0.0), builder.constraints(t, key, 0.0, 0.0)
    builder.linear(equation, size, -1.0)
    unit, term = np.nonzero(network.island[network.units.bus[units], None] == growth.index)
    builder.linear(equation[unit], posed.slack[growth.row[term]], share[units[unit]] * growth.weight[term])
    holding = holding_part(network)
    for control, weight in ((SHARES, holding), (RELIEF_SHARES, 1 - holding)):
        if control.decided(step):
            builder.linear(equation, block.variable[step.vector.columns(control)[units]], weight)
    return size
