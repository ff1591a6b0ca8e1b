"""SuperLU's factors, with a substitution that takes many right-hand sides in one pass over them."""

from functools import cached_property

import numpy as np
from numba import njit
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from acgrid.arrays import Floats, Ints
from acgrid.kernels.cache import cached

MANY = 8  # right-hand sides; SuperLU solves fewer by itself
WIDTH = 32  # of them in one pass, so that they stay in the processor's cache


class SparseLu:
    """Raises `RuntimeError` for a singular matrix."""

    def __init__(self, matrix: csc_array) -> None:
        self._lu = splu(matrix)

    @property
    def has_positive_determinant(self) -> bool:
        flips = np.count_nonzero(self._lu.U.diagonal() < 0)
        return (flips + _swaps(self._lu.perm_r) + _swaps(self._lu.perm_c)) % 2 == 0

    def solve(self, sides: Floats, transposed: bool = False) -> Floats:
        """[row] or [row, side]"""
        lu = self._lu
        if sides.ndim == 1 or sides.shape[1] < MANY:
            return lu.solve(sides, "T" if transposed else "N")
        lower, upper = self._transposed if transposed else self._plain
        into, out_of = (lu.perm_c, lu.perm_r) if transposed else (lu.perm_r, lu.perm_c)
        solved = np.empty(sides.shape)
        for first in range(0, sides.shape[1], WIDTH):
            part = sides[:, first : first + WIDTH]
            x = np.empty(part.shape)
            x[into] = part
            _substitute(lower.indptr, lower.indices, lower.data, x, True)
            _substitute(upper.indptr, upper.indices, upper.data, x, False)
            solved[:, first : first + WIDTH] = x[out_of]
        return solved

    @cached_property
    def _plain(self) -> tuple[csr_array, csr_array]:
        return csr_array(self._lu.L), csr_array(self._lu.U)

    @cached_property
    def _transposed(self) -> tuple[csr_array, csr_array]:
        return csr_array(self._lu.U.T), csr_array(self._lu.L.T)


def _swaps(permutation: Ints) -> int:
    size = len(permutation)
    graph = csr_array((np.ones(size), permutation, np.arange(size + 1)), shape=(size, size))
    return size - connected_components(graph, directed=False, return_labels=False)


@cached
@njit(nogil=True, error_model="numpy")
def _substitute(start: Ints, column: Ints, value: Floats, x: Floats, forwards: bool) -> None:
    size, width = x.shape
    total = np.empty(width)
    for k in range(size):
        row, pivot = k if forwards else size - 1 - k, 1.0
        for side in range(width):
            total[side] = x[row, side]
        for entry in range(start[row], start[row + 1]):
            other, factor = column[entry], value[entry]
            if other == row:
                pivot = factor
            else:
                for side in range(width):
                    total[side] -= factor * x[other, side]
        for side in range(width):
            x[row, side] = total[side] / pivot
