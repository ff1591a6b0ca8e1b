"""The worker: runs functions of a step, in a Ray actor or in this process."""

import pickle
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from acgrid.grid import Grid
from acgrid.powerflow import PowerFlow
from contingency.step import Step

KEPT_STEPS = 48


@dataclass(frozen=True)
class Call:
    """function(step, power_flow, *arguments). It has no side effects, so it may run twice."""

    function: Callable[..., Any]
    step: Step
    arguments: tuple[Any, ...]


class Worker:
    def __init__(self) -> None:
        self._steps: OrderedDict[str, Step] = OrderedDict()
        self._power_flow: PowerFlow | None = None

    def run(self, call: Call) -> Any:
        return call.function(call.step, self._power_flow_for(call.step.network.grid), *call.arguments)

    def run_packed(self, token: str, fetch: Callable[[], bytes], packed: bytes) -> Any:
        """Steps and arguments travel pickled: Ray's shared arrays are read-only, and Numba would compile
        every kernel again for them. A step is fetched only if it is not known by its token.
        """
        if token not in self._steps:
            self._steps[token] = pickle.loads(fetch())
            if len(self._steps) > KEPT_STEPS:
                self._steps.popitem(last=False)
        self._steps.move_to_end(token)
        function, arguments = pickle.loads(packed)
        return self.run(Call(function, self._steps[token], arguments))

    def _power_flow_for(self, grid: Grid) -> PowerFlow:
        if self._power_flow is None or self._power_flow.grid is not grid:
            self._power_flow = PowerFlow(grid)
        return self._power_flow


class Pool:
    """Runs calls in this process. `RayPool` runs them on actors."""

    def __init__(self) -> None:
        self._worker = Worker()

    @property
    def width(self) -> int:
        """How many calls run at once."""
        return 1

    def run(self, calls: Sequence[Call]) -> list[Any]:
        return [self._worker.run(call) for call in calls]

    def run_here(self, call: Call) -> Any:
        return self._worker.run(call)

    def close(self) -> None:
        """Releases what the pool holds."""
