"""How many states are solved at once."""

from collections.abc import Iterator

from acgrid.arrays import Ints
from acgrid.kernels.lanes import LANES
from problem.grid_step import GridStep

BATCH_BUSES = 100_000  # states × buses in a batch: enough to hide Python, and a bound on memory


def batches(step: GridStep, entries: Ints) -> Iterator[Ints]:
    """Each entry stands for one power flow."""
    size = max(1, BATCH_BUSES // (LANES * step.network.grid.buses)) * LANES
    return (entries[first : first + size] for first in range(0, len(entries), size))


def outage_batches(step: GridStep, states: Ints) -> Iterator[Ints]:
    """Without the intact state. Corrected states are kept apart from the others."""
    states = states[~step.outages.intact[states]]
    if step.errors.samples is not None:  # each state's samples fill batches by themselves
        yield from states[:, None]
        return
    corrected = step.outages.corrected[states]
    yield from batches(step, states[~corrected])
    yield from batches(step, states[corrected])
