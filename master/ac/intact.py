"""The intact AC network of each step, joined to the dispatch model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints, no_ints
from acgrid.kernels.functionals import NO_TERMS, Terms
from acgrid.network.grid import NO_ENDS, Ends
from acgrid.network.start import unloaded_voltages
from master.ac.hard_limits import HardLimits, add_hard_limits
from master.ac.lever_nodes import LEAST_MAGNITUDE, NONE_PLACED, LeverNodes, PlacedNodes
from master.dispatch.compile import Compiled, as_terms
from master.nlp.builder import Builder
from master.nlp.program import Program
from problem.controls.levers import LEVERS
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
    nodes: PlacedNodes = NONE_PLACED


def build_intact(window: Window[GridStep], compiled: Compiled) -> tuple[Program, list[Block]]:
    """The deterministic AC optimal power flow of the window.

    After the dispatch model's variables come each step's angles and magnitudes: of its buses, and of the
    nodes of its free levers.
    """
    steps = window.steps  # planned outages make their grids differ
    nodes = list(map(LeverNodes.of, steps))
    builder = Builder(_with_ends(without_network(compiled), steps, nodes))
    starts = {grid: unloaded_voltages(grid) for grid in {step.network.grid for step in steps}}
    first_end = np.cumsum([0, *(len(step.network.grid.ends) for step in steps)]).tolist()
    blocks = [
        _add_block(builder, compiled, t, step, nodes[t], first_end[t], starts[step.network.grid])
        for t, step in enumerate(steps)
    ]
    program = builder.build()
    for step, block in zip(steps, blocks, strict=True):
        program.variables.start[block.nodes.lever] = LEVERS.given(step).clip(*LEVERS.bounds(step))
        block.nodes.follow(program.variables.start)
    return replace(program, powers=_higher_costs(window, blocks)), blocks


def without_network(compiled: Compiled) -> Program:
    """The dispatch model alone."""
    return Program(
        variables=compiled.variables,
        constraints=compiled.constraints,
        hessian=compiled.hessian,
        linear=compiled.linear,
        flows=NO_TERMS,
        squares=NO_TERMS,
        offset=np.zeros(0),
        current=np.zeros(0, bool),
        ends=NO_ENDS,
        buses=no_ints(),
        divisor=no_ints(),
        decisions=len(compiled.variables),
    )


def _with_ends(program: Program, steps: Sequence[GridStep], nodes: Sequence[LeverNodes]) -> Program:
    """And with room for their voltages."""
    first, ends, current, buses, divisor = program.decisions, [], [], [], []
    for step, of_levers in zip(steps, nodes, strict=True):
        grid, own = step.network.grid, of_levers.ends(step)
        count = grid.buses + len(of_levers)
        ends.append(replace(own, near=first + own.near, far=first + own.far))
        current.append(np.pad(step.layout.current, (0, len(own) - len(step.layout.current))))
        buses.append(np.full(len(own), count))
        divisor.append(first + count + grid.ends.near)
        first += 2 * count
    by_end = {"current": np.hstack(current), "buses": np.hstack(buses), "divisor": np.hstack(divisor)}
    return replace(program, ends=Ends.join(ends), decisions=first, **by_end)  # type: ignore[arg-type]


def _add_block(
    builder: Builder,
    compiled: Compiled,
    t: int,
    step: GridStep,
    nodes: LeverNodes,
    first_end: int,
    start: tuple[Floats, Floats],
) -> Block:
    grid = step.network.grid
    variable, placed = _variables(builder, compiled, t, step, nodes, *start)
    p_balance, q_balance = _add_balances(builder, t, step, variable, first_end)
    hard = [add_hard_limits(builder, t, step, kind, variable, first_end) for kind in step.kinds]
    placed.tie(builder, t)

    limited = np.flatnonzero(np.isfinite(grid.angle_min) | np.isfinite(grid.angle_max))
    key, angle = keys("angle", grid.branch_row[limited]), variable[step.vector.columns(ANGLE)]
    difference = builder.constraints(t, key, grid.angle_min[limited], grid.angle_max[limited])
    builder.linear(difference, angle[grid.from_bus[limited]], 1.0)
    builder.linear(difference, angle[grid.to_bus[limited]], -1.0)
    return Block(variable, first_end, p_balance, q_balance, hard, limited, difference, placed)


def _variables(
    builder: Builder,
    compiled: Compiled,
    t: int,
    step: GridStep,
    nodes: LeverNodes,
    angle: Floats,
    magnitude: Floats,
) -> tuple[Ints, PlacedNodes]:
    """By column. The voltages are added here, with these starts; the dispatch model has the others."""
    grid, variable, columns = step.network.grid, dispatch_variables(compiled, t, step), step.vector.columns
    reference_angle, of_nodes = ANGLE.given(step)[grid.reference][grid.island], []
    for voltages, start, least in (
        (ANGLE, reference_angle + angle, -np.inf),
        (MAGNITUDE, magnitude, LEAST_MAGNITUDE),
    ):
        variable[columns(voltages)] = builder.variables(t, voltages.keys(step), *voltages.bounds(step), start)
        of_nodes.append(builder.variables(t, keys(f"node {voltages.name}", nodes.key), least, np.inf, 1.0))
    given = (variable[columns(control)] for control in (ANGLE, MAGNITUDE, LEVERS))
    return variable, PlacedNodes(nodes, *given, *of_nodes)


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
