"""The worker: runs functions of a step, in a Ray actor or in this process."""

import pickle
import uuid
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

from acgrid.kernels.powerflow import PowerFlow
from acgrid.network.grid import Grid
from contingency.step import Step

KEPT_STEPS = 48


@dataclass(frozen=True)
class Call:
    """function(step, power_flow, *arguments). It has no side effects, so it may run twice."""

    function: Callable[..., Any]
    step: Step
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Parcel:
    """A call, pickled. Ray's own shared arrays are read-only, and Numba would compile every kernel again."""

    token: str  # names the step, so that a worker unpickles it once
    step: bytes
    rest: bytes


class Packer:
    def __init__(self) -> None:
        self._steps: WeakKeyDictionary[Step, tuple[str, bytes]] = WeakKeyDictionary()

    def pack(self, call: Call) -> Parcel:
        if call.step not in self._steps:
            _ = call.step.limits, call.step.network.grid.pattern  # made once here, not by each worker
            self._steps[call.step] = uuid.uuid4().hex, pickle.dumps(call.step, 4)
        return Parcel(*self._steps[call.step], pickle.dumps((call.function, call.arguments), 4))


class Worker:
    def __init__(self) -> None:
        self._steps: OrderedDict[str, Step] = OrderedDict()
        self._power_flow: PowerFlow | None = None

    def run(self, call: Call) -> Any:
        return call.function(call.step, self._power_flow_for(call.step.network.grid), *call.arguments)

    def run_packed(self, token: str, fetch_step: Callable[[], bytes], rest: bytes) -> bytes:
        if token not in self._steps:
            self._steps[token] = pickle.loads(fetch_step())
            if len(self._steps) > KEPT_STEPS:
                self._steps.popitem(last=False)
        self._steps.move_to_end(token)
        function, arguments = pickle.loads(rest)
        return pickle.dumps(self.run(Call(function, self._steps[token], arguments)), 4)

    def _power_flow_for(self, grid: Grid) -> PowerFlow:
        if self._power_flow is None or self._power_flow.grid is not grid:
            self._power_flow = PowerFlow(grid)
        return self._power_flow


class Pool:
    """Runs calls in this process. Its subclasses run them on actors."""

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
