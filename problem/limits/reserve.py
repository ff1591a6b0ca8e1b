"""The total move that an island's balance asks of units that stop at their limits."""

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.balancing import WIDEST_MOVE
from problem.conditions import Conditions
from problem.limits.kind import NARROWEST, Bounds, CutsOnlyKind
from problem.outages import Stage


class Reserve(CutsOnlyKind):
    """Its value is the units' part of the imbalance Δ, which is its quantity. Its true bounds are Σ (Pmax −
    P) and −Σ (P − Pmin), so they come with each solved state. An island goes by its reference bus.
    """

    name, number, title, unit = "reserve", 10, "reserve of {}", "MW"
    pooled = True
    near_intact = 1e9  # always reported, as its margins are the reserves

    def elements(self, step: Conditions) -> Ints:
        return step.network.site_names[step.outages.reference[0]]

    def bounds(self, step: Conditions, stage: Stage) -> Bounds:
        """The widest that any dispatch has. The scale is the island's load, or baseMVA if it has none."""
        network = step.network
        (band,) = self.bands(step, np.ones((1, len(network.units)), bool))
        load = np.bincount(network.island, network.load.real, network.islands)
        return Bounds(np.append(band, -band), np.tile(np.where(load > NARROWEST, load, 1.0), 2))

    def bands(self, step: Conditions, connected: Bools) -> Floats:
        """[state, island]: from the lower bound to the upper, with the units `connected[state, unit]`."""
        network, units = step.network, step.network.units
        span = np.minimum(units.p_max - units.p_min, 2 * WIDEST_MOVE) * (units.weight > 0)
        return (connected * span) @ (network.island[units.bus, None] == np.arange(network.islands))

    def quantity_count(self, step: Conditions) -> int:
        return 0


RESERVE = Reserve()
