"""Free levers in the master's network, whose admittances are constants.

A branch with a free lever begins at a node of its own, behind an ideal transformer:

    angle(node) = angle(bus) − shift,    v(node) · tap = v(bus).

A free shunt b is an end from its bus to a node at the same angle, with v(node) = v(bus) · (b − floor) and a
mutual admittance of i. That draws what b − floor does. The floor is 1 p.u. below the range, so v stays
positive.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints, no_ints
from acgrid.network.grid import Ends
from acgrid.network.levers import SHIFT, SHUNT, TAP
from acgrid.table import Table
from master.nlp.builder import Builder
from problem.grid_step import GridStep
from problem.keys import keys, named

LEAST_MAGNITUDE = 0.05


@dataclass(frozen=True)
class LeverNodes(Table):
    """They count on from the grid's buses. A lever that a node lacks is −1."""

    key: Ints
    bus: Ints
    end: Ints  # the branch's from end, or the shunt
    shift: Ints
    tap: Ints
    shunt: Ints
    floor: Floats

    @classmethod
    def of(cls, step: GridStep) -> "LeverNodes":
        grid, levers, at = step.network.grid, step.network.levers, step.network.adjuster
        end = np.where(at.bus >= 0, grid.shunt_end[at.bus], at.branch)
        free = np.flatnonzero(levers.is_free & (end >= 0))
        ends, first, node = np.unique(end[free], return_index=True, return_inverse=True)
        lever = np.full((3, len(ends)), -1)
        for of_kind, kind in zip(lever, (SHIFT, TAP, SHUNT), strict=True):
            of_kind[node[levers.kind[free] == kind]] = free[levers.kind[free] == kind]
        key = named(levers.listed[k].name for k in free[first])
        return cls(
            key, grid.ends.near[ends], ends, lever[0], lever[1], lever[2], levers.least[free[first]] - 1
        )

    def ends(self, step: GridStep) -> Ends:
        """The grid's, joined to these nodes."""
        grid, levers = step.network.grid, step.network.levers
        if not len(self):
            return grid.ends
        is_shunt, neutral = self.shunt >= 0, levers.setting.copy()
        neutral[self.shift[self.shift >= 0]], neutral[self.tap[self.tap >= 0]] = 0.0, 1.0
        neutral[self.shunt[is_shunt]] = self.floor[is_shunt]
        ends, node = (
            step.network.adjuster.ideally(grid, levers, neutral).ends,
            grid.buses + np.arange(len(self)),
        )
        near, far, y_mutual = ends.near.copy(), ends.far.copy(), ends.y_mutual.copy()
        near[self.end[~is_shunt]] = far[self.end[~is_shunt] + grid.branches] = node[~is_shunt]
        far[self.end[is_shunt]], y_mutual[self.end[is_shunt]] = node[is_shunt], 1j
        return replace(ends, near=near, far=far, y_mutual=y_mutual)

    def voltages(self, angle: Floats, magnitude: Floats, lever: Floats) -> tuple[Floats, Floats]:
        """Their angles and magnitudes, from those of the buses."""
        shift, tap = np.append(lever, 0.0)[self.shift], np.append(lever, 1.0)[self.tap]
        of_shunt = np.where(self.shunt >= 0, np.append(lever, 0.0)[self.shunt] - self.floor, 1.0)
        return angle[self.bus] - shift, magnitude[self.bus] * of_shunt / tap


NO_NODES = LeverNodes(no_ints(), no_ints(), no_ints(), no_ints(), no_ints(), no_ints(), np.zeros(0))


@dataclass(frozen=True)
class PlacedNodes:
    """With the variables of the buses, of the levers and of the nodes."""

    nodes: LeverNodes
    bus_angle: Ints
    bus_magnitude: Ints
    lever: Ints
    angle: Ints
    magnitude: Ints

    def follow(self, z: Floats) -> None:
        """Puts them where the buses and the levers in z have them."""
        given = z[self.bus_angle], z[self.bus_magnitude], z[self.lever]
        z[self.angle], z[self.magnitude] = self.nodes.voltages(*given)

    def tie(self, builder: Builder, t: int) -> None:
        nodes = self.nodes
        has_shift, has_tap, has_shunt = nodes.shift >= 0, nodes.tap >= 0, nodes.shunt >= 0
        turned = builder.constraints(t, keys("node angle", nodes.key), 0.0, 0.0)
        builder.linear(turned, self.angle, 1.0)
        builder.linear(turned, self.bus_angle[nodes.bus], -1.0)
        builder.linear(turned[has_shift], self.lever[nodes.shift[has_shift]], 1.0)

        scaled, of_bus = (
            builder.constraints(t, keys("node v", nodes.key), 0.0, 0.0),
            self.bus_magnitude[nodes.bus],
        )
        builder.linear(scaled[~has_tap], self.magnitude[~has_tap], 1.0)
        builder.products(scaled[has_tap], self.magnitude[has_tap], self.lever[nodes.tap[has_tap]], 1.0)
        builder.linear(scaled, of_bus, np.where(has_shunt, nodes.floor, -1.0))
        builder.products(scaled[has_shunt], of_bus[has_shunt], self.lever[nodes.shunt[has_shunt]], -1.0)


NONE_PLACED = PlacedNodes(NO_NODES, no_ints(), no_ints(), no_ints(), no_ints(), no_ints())
