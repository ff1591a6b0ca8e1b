"""Which way a collapse lies, from states that have been taken to its edge."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.functionals import Functionals, Terms
from acgrid.kernels.states import FREE, LIVE

if TYPE_CHECKING:
    from contingency.grid.solved import SolvedBatch

AT_THE_EDGE = 1e-3  # of the way to it; bisection ends nearer than this


class Normals(NamedTuple):
    """Of edges of collapse. Each is `factor` times the gradient of some quantity."""

    by_error: Floats  # with the factor
    adjoint: Floats
    reactive_bus: Ints
    factor: Floats


def outwards(solved: "SolvedBatch", errors: Floats) -> Normals:
    """For members that `errors` took to an edge of collapse. At a nose the reactive losses point at it.
    Where a bus's switching ends the solutions at once, what takes that bus there does.
    """
    every, reactive_bus = np.arange(len(errors)), np.full(len(errors), -1)
    adjoint, buses = collapse_adjoint(solved), solved.step.network.grid.buses
    exposure = solved.step.errors.exposure(solved.dispatch)
    injected = solved.batch.states.buses[:, :, [LIVE, FREE]]
    by_injection = (injected * adjoint[:, :buses])[:, solved.step.errors.sites]
    by_error = solved.by_error(every, by_injection[..., 0], by_injection[..., 1]) * exposure
    if solved.has_regulators:
        quantity, distance = solved.to_switching()
        quantity, distance = quantity[every, distance.argmin(axis=1)], distance.min(axis=1)
        of_bus = solved.sensitivities(every, quantity) * exposure
        ends = np.flatnonzero(distance < AT_THE_EDGE * np.abs((of_bus * errors).sum(axis=1)))
        adjoint[ends], by_error[ends] = solved.adjoint(ends, quantity[ends]), of_bus[ends]
        reactive_bus[ends] = solved.step.layout.reactive_bus(quantity[ends])
    size = np.maximum(np.abs(injected * adjoint[:, :buses]).max(axis=(1, 2)), reactive_bus >= 0)
    factor = np.sign((by_error * errors).sum(axis=1)) / np.maximum(size, 1e-300)
    return Normals(np.nan_to_num(factor[:, None] * by_error), adjoint, reactive_bus, factor)


def collapse_adjoint(solved: "SolvedBatch") -> Floats:
    """[member, bus, input]: the derivatives of the reactive losses. Near a collapse they grow without
    bound, and point straight at it.
    """
    ends, states = solved.step.network.grid.ends, solved.batch.states
    member, end = np.nonzero(states.closed[:, ends.branch, 0] * states.buses[:, ends.near, LIVE])
    losses = Functionals(np.arange(len(states)), Terms(member, end, np.full(len(end), 1j)))
    return solved.by_all_inputs(losses)
