"""The loading of a branch: |S|, or |S| / V for a limit on current, at each of its ends."""

import numpy as np

from acgrid.arrays import Complexes, Ints
from acgrid.kernels.functionals import NO_FLOW, Functionals, Terms
from acgrid.kernels.states import States
from acgrid.network.flows import Flows
from problem.conditions import GridConditions
from problem.keys import keys
from problem.limits.kind import Bounds, HardConstraints, LimitKind, finite_scale
from problem.outages import Stage


class Thermal(LimitKind[GridConditions]):
    name, number, title, unit = "thermal", 0, "loading of {}", "MVA"
    by_end = correctable = True

    def elements(self, step: GridConditions) -> Ints:
        return step.network.grid.branch_row

    def bounds(self, step: GridConditions, stage: Stage) -> Bounds:
        ratings, settings = step.ratings, step.settings
        rating = ratings[0]
        if stage is Stage.AFTER_OUTAGE:
            emergency = ratings[settings.emergency_rating]
            rating = np.where(emergency > 0, emergency, rating) * settings.emergency_factor
        return Bounds(
            np.where(rating > 0, rating, np.inf), np.where(rating > 0, finite_scale(rating), np.nan)
        )

    def quantities(self, step: GridConditions) -> Ints:
        return np.arange(2 * step.network.grid.branches)

    def tangents(
        self, step: GridConditions, states: States, voltage: Complexes, state: Ints, quantity: Ints
    ) -> Functionals:
        ends, end, row = step.network.grid.ends, quantity, np.arange(len(state))
        flows = Flows(ends, end, voltage[state, ends.near[end]], voltage[state, ends.far[end]])
        size = np.abs(flows.power)
        direction = np.where(size > NO_FLOW, flows.power / np.maximum(size, NO_FLOW), 1.0)
        current = step.layout.current[end]
        by_voltage = Terms(row, ends.near[end], -size / flows.v_near**2).take(current)
        return Functionals(state, Terms(row, end, direction / flows.v_near**current), by_voltage)

    def hard_form(self, step: GridConditions) -> HardConstraints:
        """|S|² / (2 rating) ≤ rating / 2"""
        grid, rating = step.network.grid, self.bounds(step, Stage.INTACT).bound
        end = np.flatnonzero(np.isfinite(rating) & ~np.tile(grid.standby, 2))
        is_to_end = end >= grid.branches
        return HardConstraints(
            key=keys(self.name, np.tile(grid.branch_row, 2)[end], is_to_end),
            check=end,
            lower=np.full(len(end), -np.inf),
            upper=rating[end] / 2,
            squares=Terms(np.arange(len(end)), end, 0.5 / rating[end]),
        )


THERMAL = Thermal()
