"""The program of one round: the intact one, plus the rows and what holds them near their centre."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats
from master.ac.elastic import NONE_POSED, PosedRows, add_rows
from master.ac.intact import Block, build_intact
from master.dispatch.compile import Compiled, compile_window
from master.nlp.builder import Builder
from master.nlp.functions import Functions
from master.nlp.program import Program
from problem.dispatch import Dispatch
from problem.engine import Centre
from problem.rows import Rows
from problem.step import Step
from problem.window import Window


@dataclass(frozen=True)
class IntactProgram:
    """What all rounds of a window share."""

    window: Window
    compiled: Compiled
    program: Program
    blocks: list[Block]

    @classmethod
    def of(cls, window: Window) -> "IntactProgram":
        compiled = compile_window(window)
        return cls(window, compiled, *build_intact(window, compiled))

    def variables_at(self, dispatches: Sequence[Dispatch]) -> Floats:
        z = self.program.variables.start.copy()
        for step, block, dispatch in zip(self.window.steps, self.blocks, dispatches, strict=True):
            z[block.variable] = step.vector.of(dispatch)
        return z


@dataclass(frozen=True)
class RoundProgram:
    program: Program
    posed: list[PosedRows]  # by step
    centre: Centre | None


def without_rows(intact: IntactProgram) -> RoundProgram:
    return RoundProgram(intact.program, [NONE_POSED] * len(intact.blocks), None)


def with_rows(intact: IntactProgram, rows: Sequence[Rows], centre: Centre) -> RoundProgram:
    builder, posed = Builder(intact.program), []
    z = intact.variables_at(centre.dispatches)
    gradient = np.zeros(len(z))
    for t, (step, block) in enumerate(zip(intact.window.steps, intact.blocks, strict=True)):
        posed.append(add_rows(builder, t, step, block, rows[t], centre.dispatches[t], centre.proximal))
        gradient += _add_objective(builder, step, block, rows[t], z, centre.proximal)
    program = _shift_rows(builder.build(), len(intact.program.constraints), z)
    gradient = program.variables.gradient + np.pad(gradient, (0, len(program.variables) - len(z)))
    program = replace(program, variables=replace(program.variables, gradient=gradient), is_proximal=True)
    return RoundProgram(program, posed, centre)


def _add_objective(
    builder: Builder, step: Step, block: Block, rows: Rows, z: Floats, proximal: float
) -> Floats:
    """The proximal term and the rows' curvature, both around z, the reserves' cost and the rows' tails.

    The quadratic parts go to the builder; the linear ones are returned.
    """
    held = block.variable[step.vector.restrained]
    weight = proximal / step.vector.typical_step[step.vector.restrained] ** 2
    builder.hessian(held, held, weight)
    gradient = np.zeros(len(z))
    gradient[held] = -weight * z[held]

    first, second = block.variable[rows.curvature.row], block.variable[rows.curvature.index]
    builder.hessian(first, second, rows.curvature.weight)
    gradient -= np.bincount(first, rows.curvature.weight * z[second], len(z))

    reserves, tail = rows.reserve_slopes, rows.tail
    gradient += np.bincount(block.variable[reserves.index], reserves.weight, len(z))
    gradient += np.bincount(block.variable[tail.index], tail.weight * rows.heads.price[tail.row], len(z))
    return gradient


def _shift_rows(program: Program, first: int, z: Floats) -> Program:
    """Shift the bounds of the constraints from `first` on by their values at z, with no slack."""
    shift = Functions(program).constraints(np.pad(z, (0, len(program.variables) - len(z))))
    shift[:first] = 0
    constraints = program.constraints
    shifted = replace(constraints, lower=constraints.lower + shift, upper=constraints.upper + shift)
    return replace(program, constraints=shifted)
