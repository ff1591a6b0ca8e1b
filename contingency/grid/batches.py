"""How many states are solved at once."""

from collections.abc import Iterator

from acgrid.arrays import Ints
from acgrid.kernels.lanes import LANES
from problem.grid_step import GridStep

BATCH_BUSES = 100_000  # states × buses in a batch: enough to hide Python, and a bound on memory


def slices(step: GridStep, count: int) -> Iterator[slice]:
    """Of so many power flows."""
    size = max(1, BATCH_BUSES // (LANES * step.network.grid.buses)) * LANES
    return (slice(first, first + size) for first in range(0, count, size))


def batches(step: GridStep, entries: Ints) -> Iterator[Ints]:
    return (entries[rows] for rows in slices(step, len(entries)))
