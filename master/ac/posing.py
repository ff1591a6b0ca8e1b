"""The program of one round: the intact one, plus the cuts and what holds them near their centre."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats
from acgrid.kernels.functionals import NO_TERMS, Terms
from master.ac.elastic import NONE_POSED, PosedCuts, add_cuts
from master.ac.expected_cost import ExpectedCost, add_expected_cost
from master.ac.intact import Block, build_intact
from master.ac.soft_limits import add_soft_limits
from master.dispatch.compile import Compiled, compile_window
from master.nlp.builder import Builder
from master.nlp.functions import Functions
from master.nlp.program import Constraints, Program
from problem.cuts import Cuts
from problem.dispatch import Dispatch
from problem.engine import Centre
from problem.grid_step import GridStep
from problem.step import Step
from problem.window import Window

GIVING_WAY = 10.0  # p.u.


@dataclass(frozen=True)
class IntactProgram:
    """What all rounds of a window share."""

    window: Window[Step]
    compiled: Compiled
    program: Program
    blocks: list[Block]

    @classmethod
    def of(cls, window: Window[GridStep]) -> "IntactProgram":
        compiled = compile_window(window)
        return cls(window, compiled, *build_intact(window, compiled))

    def variables_at(self, dispatches: Sequence[Dispatch]) -> Floats:
        z = self.program.variables.start.copy()
        for step, block, dispatch in zip(self.window.steps, self.blocks, dispatches, strict=True):
            z[block.variable] = step.vector.of(dispatch)
        return self.with_nodes(z)

    def with_nodes(self, z: Floats) -> Floats:
        """With the nodes of the levers where the rest has them."""
        z = z.copy()
        for block in self.blocks:
            block.nodes.follow(z)
        return z


@dataclass(frozen=True)
class RoundProgram:
    program: Program
    posed: list[PosedCuts]  # by step
    centre: Centre | None = None
    origin: Floats | None = None  # the variables at the centre, with no slack
    # Parts of the objective's Hessian, around the origin:
    proximal: Terms = NO_TERMS
    curvature: Terms = NO_TERMS
    expected: tuple[ExpectedCost, ...] = ()  # by step


def bare(intact: IntactProgram) -> RoundProgram:
    """With nothing but the hard limits."""
    return RoundProgram(intact.program, [NONE_POSED] * len(intact.blocks))


def without_cuts(intact: IntactProgram) -> RoundProgram:
    builder = Builder(intact.program)
    for t, (step, block) in enumerate(zip(intact.window.steps, intact.blocks, strict=True)):
        add_soft_limits(builder, t, step, block)
    return replace(bare(intact), program=builder.build())


def with_cuts(intact: IntactProgram, cuts: Sequence[Cuts], centre: Centre) -> RoundProgram:
    builder, posed, proximal, curvature, expected = Builder(intact.program), [], [], [], []
    for t, (step, block) in enumerate(zip(intact.window.steps, intact.blocks, strict=True)):
        posed.append(add_cuts(builder, t, step, block, cuts[t], centre.dispatches[t], centre.proximal))
        proximal.append(_proximal(step, block, posed[t], centre.proximal))
        curvature.append(_curvature(block, posed[t]))
        expected.append(
            add_expected_cost(builder, t, step, block, intact.compiled, posed[t], centre.dispatches[t])
        )
    quadratic = Terms.join([*proximal, *curvature, *(cost.curvature for cost in expected)])
    builder.hessian(quadratic.row, quadratic.index, quadratic.weight)
    program = builder.build()
    origin = _origin(intact, program, posed, expected, centre)
    minor = [_minor_terms(block, step_cuts) for block, step_cuts in zip(intact.blocks, cuts, strict=True)]
    around_origin = Terms(quadratic.index, quadratic.row, -quadratic.weight * origin[quadratic.index])
    program = with_costs(program, Terms.join([around_origin, *minor, *(cost.gradient for cost in expected)]))
    program = _shift_cuts(program, len(intact.program.constraints), origin)
    program = replace(program, constraints=_without_plain_kinks(intact, program, expected), is_proximal=True)
    return RoundProgram(
        program, posed, centre, origin, Terms.join(proximal), Terms.join(curvature), tuple(expected)
    )


def _proximal(step: Step, block: Block, posed: PosedCuts, weight: float) -> Terms:
    columns, rescaled = step.vector.restrained, posed.shares.rescaled
    held = np.append(block.variable[columns], rescaled)
    typical_step = np.append(step.vector.typical_step[columns], np.ones(len(rescaled)))
    return Terms(held, held, weight / typical_step**2)


def _curvature(block: Block, posed: PosedCuts) -> Terms:
    by_column = posed.cuts.curvature
    by_variable = Terms(block.variable[by_column.row], block.variable[by_column.index], by_column.weight)
    return by_variable + posed.shares.diagonal(posed.cuts.share_curvature)


def _minor_terms(block: Block, cuts: Cuts) -> Terms:
    """By variable, at their cuts' last prices."""
    minor = cuts.minor
    return Terms(minor.row, block.variable[minor.index], minor.weight * cuts.heads.price[minor.row])


def with_costs(program: Program, by_variable: Terms) -> Program:
    variables = program.variables
    gradient = variables.gradient + np.bincount(by_variable.index, by_variable.weight, len(variables))
    return replace(program, variables=replace(variables, gradient=gradient))


def _origin(
    intact: IntactProgram,
    program: Program,
    posed: list[PosedCuts],
    expected: list[ExpectedCost],
    centre: Centre,
) -> Floats:
    origin = np.zeros(len(program.variables))
    origin[: len(intact.program.variables)] = intact.variables_at(centre.dispatches)
    for step_cuts, cost in zip(posed, expected, strict=True):
        added = np.append(step_cuts.shares.rescaled, step_cuts.shares.divisors)
        origin[added], origin[cost.kink_variables] = program.variables.start[added], 0.0
    return origin


def _without_plain_kinks(
    intact: IntactProgram, program: Program, expected: list[ExpectedCost]
) -> Constraints:
    """Errors with a mean can make an expected cost lower than the plain one, so those constraints give
    way.
    """
    terms, upper = intact.compiled.linear, program.constraints.upper.copy()
    rounded = np.concatenate([cost.kink_variables for cost in expected])
    plain = np.unique(terms.row[np.isin(terms.index, rounded)]).tolist()
    upper[[k for k in plain if intact.compiled.constraint_names[k][0] == "kink"]] += GIVING_WAY
    return replace(program.constraints, upper=upper)


def _shift_cuts(program: Program, first: int, origin: Floats) -> Program:
    """Shift the bounds of the constraints from `first` on by their values at the origin."""
    shift = Functions(program).constraints(origin)
    shift[:first] = 0
    constraints = program.constraints
    shifted = replace(constraints, lower=constraints.lower + shift, upper=constraints.upper + shift)
    return replace(program, constraints=shifted)
