"""The worker: runs methods of a `Security`, in a Ray actor or in this process."""

import pickle
import uuid
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ParamSpec, Protocol
from weakref import WeakKeyDictionary

if TYPE_CHECKING:  # the host of a shared pool only passes parcels on, and need not load this
    from problem.step import Step

KEPT_STEPS = 48

P = ParamSpec("P")


class OfAStep(Protocol):
    """What a call runs on: a `Security`, or else a whole solve. Each step goes with one of them alone."""

    @property
    def step(self) -> "Step": ...


@dataclass(frozen=True)
class Call:
    """It has no side effects, so it may run twice."""

    security: "OfAStep"
    method: str
    arguments: tuple[Any, ...]
    seconds: float = 0.0  # that it may take, besides what any call gets before its worker counts as hung

    @classmethod
    def of(cls, method: Callable[P, Any], *arguments: P.args, **_: P.kwargs) -> "Call":
        """From a bound method of a `Security`, and its positional arguments."""
        return cls(method.__self__, method.__name__, arguments)  # type: ignore[attr-defined]

    def run(self) -> Any:
        return getattr(self.security, self.method)(*self.arguments)


@dataclass(frozen=True)
class Parcel:
    """A call, pickled. Ray's own shared arrays are read-only, and Numba would compile every kernel again."""

    token: str  # names the security, so that a worker unpickles it once
    security: bytes
    rest: bytes
    seconds: float = 0.0


class Packer:
    def __init__(self) -> None:
        self._packed: WeakKeyDictionary[Step, tuple[str, bytes]] = WeakKeyDictionary()

    def pack(self, call: Call) -> Parcel:
        step = call.security.step
        if step not in self._packed:
            self._packed[step] = uuid.uuid4().hex, pickle.dumps(call.security, 4)
        return Parcel(*self._packed[step], pickle.dumps((call.method, call.arguments), 4), call.seconds)


class Worker:
    """The far end of a `Packer`."""

    def __init__(self) -> None:
        self._securities: OrderedDict[str, OfAStep] = OrderedDict()

    def run_packed(self, token: str, fetch_security: Callable[[], bytes], rest: bytes) -> bytes:
        if token not in self._securities:
            self._securities[token] = pickle.loads(fetch_security())
            if len(self._securities) > KEPT_STEPS:
                self._securities.popitem(last=False)
        self._securities.move_to_end(token)
        return pickle.dumps(Call(self._securities[token], *pickle.loads(rest)).run(), 4)


class Pool:
    """Runs calls in this process. Its subclasses run them on actors."""

    @property
    def has_processes(self) -> bool:
        """Only then do calls that hold Python's lock run side by side."""
        return False

    @property
    def width(self) -> int:
        """How many calls run at once."""
        return 1

    def run(self, calls: Sequence[Call]) -> list[Any]:
        return [call.run() for call in calls]

    def close(self) -> None:
        """Releases what the pool holds."""
