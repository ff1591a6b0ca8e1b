"""The intact AC network of each step, joined to the dispatch model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.functionals import NO_TERMS, Terms
from acgrid.network.grid import NO_ENDS, Ends, Grid
from acgrid.network.start import unloaded_voltages
from master.ac.hard_limits import HardLimits, add_hard_limits
from master.dispatch.compile import Compiled, as_terms
from master.nlp.builder import Builder
from master.nlp.program import Program
from problem.controls.units import ACTIVE_POWER, REACTIVE_POWER
from problem.controls.voltages import ANGLE, MAGNITUDE
from problem.grid_step import GridStep
from problem.keys import as_list, keys
from problem.step import Step
from problem.window import Window


@dataclass(frozen=True)
class Block:
    """Where a step lies in the program."""

    variable: Ints  # of each of the step's columns
    first_end: int
    p_balance: Ints  # constraints, by bus
    q_balance: Ints
    hard: list[HardLimits]  # by kind
    limited: Ints  # the branches that have an angle limit,
    angle: Ints  # and their constraints


def build_intact(window: Window[GridStep], compiled: Compiled) -> tuple[Program, list[Block]]:
    """The deterministic AC optimal power flow of the window.

    After the dispatch model's variables come each step's angles and magnitudes.
    """
    grids = [step.network.grid for step in window.steps]  # planned outages make them differ
    builder = Builder(without_network(compiled, grids, [step.layout.current for step in window.steps]))
    starts = {grid: unloaded_voltages(grid) for grid in set(grids)}
    first_end = np.cumsum([0, *(len(grid.ends.near) for grid in grids)]).tolist()
    blocks = [
        _add_block(builder, compiled, t, step, first_end[t], starts[grids[t]])
        for t, step in enumerate(window.steps)
    ]
    return replace(builder.build(), powers=_higher_costs(window, blocks)), blocks


def without_network(compiled: Compiled, grids: Sequence[Grid], current: Sequence[Bools]) -> Program:
    """The dispatch model alone, with room for the voltages of these grids. `current` is by grid and end of a
    branch.
    """
    buses = np.array([grid.buses for grid in grids], np.int64)
    by_end = [np.pad(own, (0, len(grid.ends) - len(own))) for grid, own in zip(grids, current, strict=True)]
    first_angle = len(compiled.variables) + 2 * (np.cumsum(buses) - buses)
    ends = [
        replace(grid.ends, near=first + grid.ends.near, far=first + grid.ends.far)
        for first, grid in zip(first_angle, grids, strict=True)
    ]
    return Program(
        variables=compiled.variables,
        constraints=compiled.constraints,
        hessian=compiled.hessian,
        linear=compiled.linear,
        flows=NO_TERMS,
        squares=NO_TERMS,
        offset=np.zeros(0),
        current=np.concatenate([np.zeros(0, bool), *by_end]),
        ends=Ends.join([NO_ENDS, *ends]),
        buses=np.repeat(buses, np.array([len(of_grid.near) for of_grid in ends], np.int64)),
        decisions=len(compiled.variables) + 2 * int(buses.sum()),
    )


def _add_block(
    builder: Builder, compiled: Compiled, t: int, step: GridStep, first_end: int, start: tuple[Floats, Floats]
) -> Block:
    grid = step.network.grid
    variable = _variables(builder, compiled, t, step, *start)
    p_balance, q_balance = _add_balances(builder, t, step, variable, first_end)
    hard = [add_hard_limits(builder, t, step, kind, variable, first_end) for kind in step.kinds]

    limited = np.flatnonzero(np.isfinite(grid.angle_min) | np.isfinite(grid.angle_max))
    key, angle = keys("angle", grid.branch_row[limited]), variable[step.vector.columns(ANGLE)]
    difference = builder.constraints(t, key, grid.angle_min[limited], grid.angle_max[limited])
    builder.linear(difference, angle[grid.from_bus[limited]], 1.0)
    builder.linear(difference, angle[grid.to_bus[limited]], -1.0)
    return Block(variable, first_end, p_balance, q_balance, hard, limited, difference)


def _variables(
    builder: Builder, compiled: Compiled, t: int, step: GridStep, angle: Floats, magnitude: Floats
) -> Ints:
    """By column. The voltages are added here, with these starts; the dispatch model has the others."""
    grid, variable = step.network.grid, dispatch_variables(compiled, t, step)
    reference_angle = ANGLE.given(step)[grid.reference][grid.island]
    for voltages, start in ((ANGLE, reference_angle + angle), (MAGNITUDE, magnitude)):
        added = builder.variables(t, voltages.keys(step), *voltages.bounds(step), start)
        variable[step.vector.columns(voltages)] = added
    return variable


def dispatch_variables(compiled: Compiled, t: int, step: Step) -> Ints:
    """By column; −1 for a control that the dispatch model lacks."""
    variable = np.full(step.vector.size, -1)
    for control in step.vector.controls:
        if control.variable:
            declared = compiled.columns(control.variable, t, as_list(control.elements(step)))
            variable[step.vector.columns(control)] = declared
    return variable


def _add_balances(
    builder: Builder, t: int, step: GridStep, variable: Ints, first_end: int
) -> tuple[Ints, Ints]:
    """What the ends draw − what is injected = −load, so that a balance's multiplier is the price of load."""
    network, grid, columns = step.network, step.network.grid, step.vector.columns
    p_balance = builder.constraints(t, keys("p", grid.bus_number), -network.load.real, -network.load.real)
    q_balance = builder.constraints(t, keys("q", grid.bus_number), -network.load.imag, -network.load.imag)
    end = np.flatnonzero(grid.closed_ends)
    builder.flows(p_balance[grid.ends.near[end]], first_end + end, 1.0)
    builder.flows(q_balance[grid.ends.near[end]], first_end + end, 1j)
    builder.linear(p_balance[network.units.bus], variable[columns(ACTIVE_POWER)], -1.0)
    builder.linear(q_balance[network.units.bus], variable[columns(REACTIVE_POWER)], -1.0)
    for control in step.infeeds:
        if not control.decided(step):  # then it injects nothing
            continue
        injection, decision = control.injection(step), variable[columns(control)]
        builder.linear(p_balance[injection.bus], decision, -injection.size)
        if injection.q_size is not None:
            builder.linear(q_balance[injection.bus], decision, -injection.q_size)
    return p_balance, q_balance


def _higher_costs(window: Window[GridStep], blocks: list[Block]) -> Terms:
    """The terms of the units' costs with a degree above 2."""
    terms = []
    for step, block in zip(window.steps, blocks, strict=True):
        units = step.network.units
        for control, curves in ((ACTIVE_POWER, units.p_cost), (REACTIVE_POWER, units.q_cost)):
            for variable, curve in zip(block.variable[step.vector.columns(control)], curves, strict=True):
                higher = enumerate(curve.coefficients[3:], 3)
                terms += [(variable, degree, c * window.base_mva**degree) for degree, c in higher]
    return as_terms(terms)
