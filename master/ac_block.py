"""The intact AC network of each step, joined to the dispatch model."""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Ints
from acgrid.kernels.functionals import NO_TERMS
from acgrid.network.grid import Ends
from contingency.step import Step
from master.builder import Builder
from master.compile import Compiled, as_terms
from master.keys import keys
from master.nlp import Problem
from master.window import Window


@dataclass(frozen=True)
class Block:
    """Where a step lies in the problem."""

    variable: Ints  # of each of the step's columns
    first_end: int
    p_balance: Ints  # constraints, by bus
    q_balance: Ints
    rated: Ints  # the ends that have a thermal limit,
    thermal: Ints  # and their constraints
    limited: Ints  # the branches that have an angle limit,
    angle: Ints  # and their constraints


def build_intact(window: Window, compiled: Compiled) -> tuple[Problem, list[Block]]:
    """The deterministic AC optimal power flow of the window."""
    first = window.steps[0]
    grid, count = first.network.grid, len(window.steps)
    angles = len(compiled.variables) + 2 * grid.buses * np.arange(count)[:, None]
    own = grid.ends
    ends = Ends(
        (angles + own.near).ravel(),
        (angles + own.far).ravel(),
        *(np.tile(each, count) for each in (own.branch, own.y_self, own.y_mutual)),
    )
    dispatch = compiled.variables, compiled.constraints, compiled.hessian, compiled.linear
    sizes = grid.buses, len(compiled.variables) + 2 * grid.buses * count
    builder = Builder(
        Problem(*dispatch, NO_TERMS, NO_TERMS, np.zeros(0), first.settings.current, ends, *sizes)
    )
    blocks = [_add_block(builder, compiled, t, step) for t, step in enumerate(window.steps)]
    powers = [
        (variable, degree, c * window.base_mva**degree)
        for step, block in zip(window.steps, blocks, strict=True)
        for variable, curve in zip(
            block.variable[step.columns.p :],
            (*step.network.units.p_cost, *step.network.units.q_cost),
            strict=False,
        )
        for degree, c in enumerate(curve.coefficients)
        if degree > 2
    ]
    return replace(builder.build(), powers=as_terms(powers)), blocks


def _add_block(builder: Builder, compiled: Compiled, t: int, step: Step) -> Block:
    network, grid = step.network, step.network.grid
    units, sources, storage, ends = network.units, network.sources, network.storage, grid.ends
    first_end = t * len(ends.near)

    fixed = np.angle(grid.stored_voltage[grid.reference])[grid.island]
    play = np.full(grid.buses, np.inf)
    play[grid.reference] = 0
    angle = builder.variables(t, keys("angle", grid.bus_number), fixed - play, fixed + play, fixed)
    v = builder.variables(
        t, keys("v", grid.bus_number), grid.v_min, grid.v_max, np.clip(1.0, grid.v_min, grid.v_max)
    )
    p, q = (compiled.columns(name, t, units.row.tolist()) for name in ("p_mw", "q_mvar"))
    utilisation = compiled.columns("utilisation", t, sources.name)
    stored = compiled.columns("storage_mw", t, storage.name)

    # What the ends draw − what is injected = −load, so that a balance's multiplier is the price of load.
    p_balance = builder.constraints(t, keys("p", grid.bus_number), -network.load.real, -network.load.real)
    q_balance = builder.constraints(t, keys("q", grid.bus_number), -network.load.imag, -network.load.imag)
    builder.flows(p_balance[ends.near], first_end + np.arange(len(ends.near)), 1.0)
    builder.flows(q_balance[ends.near], first_end + np.arange(len(ends.near)), 1j)
    builder.linear(p_balance[units.bus], p, -1.0)
    builder.linear(q_balance[units.bus], q, -1.0)
    builder.linear(p_balance[sources.bus], utilisation, -sources.forecast)
    builder.linear(q_balance[sources.bus], utilisation, -sources.forecast * sources.power_ratio)
    builder.linear(p_balance[storage.bus], stored, -1.0)

    # |S|² / (2 rating) ≤ rating / 2, whose multiplier is the price of the rating.
    rating = np.tile(grid.rating[0], 2)
    rated = np.flatnonzero((rating > 0) & np.isfinite(rating))
    key = keys("thermal", np.tile(grid.branch_row, 2)[rated], rated // max(grid.branches, 1))
    thermal = builder.constraints(t, key, -np.inf, rating[rated] / 2)
    builder.squares(thermal, first_end + rated, 0.5 / rating[rated])

    limited = np.flatnonzero(np.isfinite(grid.angle_min) | np.isfinite(grid.angle_max))
    key = keys("angle", grid.branch_row[limited])
    difference = builder.constraints(t, key, grid.angle_min[limited], grid.angle_max[limited])
    builder.linear(difference, angle[grid.from_bus[limited]], 1.0)
    builder.linear(difference, angle[grid.to_bus[limited]], -1.0)

    shares = compiled.columns("participation", t, units.row.tolist() * step.response.shares)
    ratios = compiled.columns("power_ratio", t, range(step.columns.size - step.columns.power_ratio))
    variable = np.concatenate([angle, v, p, q, utilisation, stored, shares, ratios])
    return Block(variable, first_end, p_balance, q_balance, rated, thermal, limited, difference)
