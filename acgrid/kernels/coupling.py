"""How the regulators of a state follow each other, for `acgrid.kernels.regulation`."""

import numpy as np

from acgrid.arrays import Ints
from acgrid.kernels.functionals import Functionals, Terms
from acgrid.kernels.regulation import NO_COUPLING, TOGETHER, Coupling
from acgrid.kernels.sensitivity import Linearisation
from acgrid.network.ordering import ragged

NEIGHBOURS = 32  # of a regulator; with 12, the power flows of large grids converge too slowly
LEAST_STIFFNESS = 1e-3  # p.u.
CHUNK = 256  # regulators at a time, to bound the memory


def coupling_of(linearisation: Linearisation, bus: Ints) -> Coupling:
    """In the first state, in which all those buses hold their voltages."""
    if len(bus) == 0:
        return NO_COUPLING
    kept = min(NEIGHBOURS, len(bus))
    own = np.empty(len(bus))
    shape = len(bus), -(-kept // TOGETHER) * TOGETHER
    neighbour, weight = np.zeros(shape, np.uint32), np.zeros(shape)
    for first in range(0, len(bus), CHUNK):
        rows = np.arange(first, min(first + CHUNK, len(bus)))
        slopes = np.nan_to_num(linearisation.adjoint(_reactive(linearisation, bus[rows]), 2 * bus + 1))
        own[rows], slopes[rows - first, rows] = slopes[rows - first, rows], 0.0
        largest = np.sort(np.argpartition(-np.abs(slopes), kept - 1, axis=1)[:, :kept], axis=1)
        neighbour[rows, :kept], weight[rows, :kept] = largest, np.take_along_axis(slopes, largest, axis=1)
    return Coupling(np.maximum(own, LEAST_STIFFNESS), neighbour, weight)


def _reactive(linearisation: Linearisation, bus: Ints) -> Functionals:
    """What the closed ends of each bus draw."""
    pattern = linearisation.grid.pattern
    row, place = ragged(pattern.end_start, bus)
    closed = linearisation.factored.closed[0, pattern.end_branch[place], 0]
    return Functionals(np.zeros(len(bus), np.int64), Terms(row, pattern.end_index[place], 1j * closed))
