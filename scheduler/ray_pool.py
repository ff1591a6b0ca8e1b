"""A pool of Ray actors that replaces those that die or hang, and runs their calls again."""

import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

from threadpoolctl import threadpool_limits

from contingency.step import Step
from scheduler.ray_session import RaySession
from scheduler.worker import Call, Pool, Worker

MAX_ATTEMPTS = 4  # of one call
START_SECONDS = 120.0  # for the pool to have any actor ready


class WorkerError(RuntimeError):
    """The workers could not be started, or could not finish a call."""


class _Actor:
    def __init__(self) -> None:
        threadpool_limits(1)
        self._worker = Worker()

    def identify(self) -> tuple[str, int]:
        import os

        import ray

        return ray.util.get_node_ip_address(), os.getpid()

    def run(self, token: str, step: list[Any], packed: bytes) -> Any:
        import ray

        return self._worker.run_packed(token, lambda: ray.get(step[0]), packed)


@dataclass
class Seat:
    """An actor and what it is doing."""

    actor: Any
    pending: Any  # its start-up or its call; None when idle
    since: float
    call: int | None = None
    identity: tuple[str, int] | None = None  # node and process, once it is ready
    finished: int = 0


class RayPool(Pool):
    """Ray starts in the background. With `eager`, calls run in this process until it is up.

    An actor counts as hung after `patience` seconds on one call, or ten times the slowest call so far if that
    is longer. Each retry of a call doubles the wait.
    """

    def __init__(
        self, count: int | None, address: str | None = None, eager: bool = False, patience: float = 120.0
    ) -> None:
        super().__init__()
        self.seats: list[Seat] = []
        self.restarts = 0
        self._count, self._address, self._eager, self._patience = count, address, eager, patience
        self._slowest = 0.0
        self._shipped: WeakKeyDictionary[Step, tuple[str, Any]] = WeakKeyDictionary()
        self._session = RaySession(address, count or 1)
        self._thread = ThreadPoolExecutor(1, "ray")
        self._lock = threading.Lock()
        self._started: Future[None] = self._thread.submit(self._start)

    @property
    def width(self) -> int:
        if self._eager and not self._up():
            return 1
        self._await_start()
        return len(self.seats)

    def run(self, calls: Sequence[Call]) -> list[Any]:
        if self._eager and not self._up():
            return super().run(calls)
        self._await_start()
        with self._lock:
            try:
                return self._run(calls)
            finally:
                for seat in self.seats:  # after an error, what still runs belongs to no call
                    seat.call = None

    def close(self) -> None:
        self._thread.submit(self._stop).result()
        self._thread.shutdown()

    def _up(self) -> bool:
        return self._started.done() and self._started.exception() is None

    def _await_start(self) -> None:
        if error := self._started.exception():
            where = f"join Ray at {self._address}" if self._address else "start Ray"
            raise WorkerError(f"could not {where}: {error}") from error

    def _start(self) -> None:
        self._session.open()
        import ray

        self._remote: Any = ray.remote(num_cpus=1, scheduling_strategy="SPREAD")(_Actor)
        count = self._count or max(1, int(ray.cluster_resources().get("CPU", 1)))
        self.seats = [self._new_seat() for _ in range(count)]
        if self._eager:
            ray.wait([seat.pending for seat in self.seats], num_returns=count, timeout=START_SECONDS)

    def _stop(self) -> None:
        if self._up():
            import ray

            for seat in self.seats:
                ray.kill(seat.actor)
        self.seats = []
        self._shipped.clear()
        self._session.close()

    def _new_seat(self) -> Seat:
        actor = self._remote.remote()
        return Seat(actor, actor.identify.remote(), time.monotonic())

    def _run(self, calls: Sequence[Call]) -> list[Any]:
        import ray

        results: dict[int, Any] = {}
        queue, attempts, progress = deque(range(len(calls))), [0] * len(calls), time.monotonic()
        while len(results) < len(calls):
            for seat in self.seats:
                if seat.pending is None and queue:
                    seat.call = queue.popleft()
                    seat.pending, seat.since = self._send(seat, calls[seat.call]), time.monotonic()
            pending = [seat.pending for seat in self.seats if seat.pending is not None]
            ready, _ = ray.wait(pending, timeout=0.5)
            now = time.monotonic()
            for k, seat in enumerate(self.seats):
                if seat.pending is None:
                    continue
                if seat.identity is not None:
                    progress = now
                patience = max(self._patience, 10 * self._slowest) * 2 ** (
                    0 if seat.call is None else attempts[seat.call]
                )
                if seat.pending in ready:
                    failure = self._collect(seat, results)
                else:
                    hung = (
                        seat.identity
                        and now - seat.since > patience
                        and not ray.wait([seat.pending], timeout=0)[0]
                    )
                    failure = f"no answer in {patience:.0f} s" if hung else None
                if failure:
                    ray.kill(seat.actor)
                    self.seats[k] = self._new_seat()
                    self.restarts += 1
                    if seat.call is not None:
                        attempts[seat.call] += 1
                        if attempts[seat.call] == MAX_ATTEMPTS:
                            raise WorkerError(
                                f"{MAX_ATTEMPTS} workers in turn failed on the same outages: {failure}"
                            )
                        queue.appendleft(seat.call)
            if now - progress > START_SECONDS:
                raise WorkerError(
                    f"no worker started in {START_SECONDS:.0f} s; each needs a free CPU and ccscopf installed"
                )
        return [results[k] for k in range(len(calls))]

    def _send(self, seat: Seat, call: Call) -> Any:
        import ray

        if call.step not in self._shipped:
            self._shipped[call.step] = uuid.uuid4().hex, ray.put(pickle.dumps(call.step, 4))
        token, reference = self._shipped[call.step]
        return seat.actor.run.remote(token, [reference], pickle.dumps((call.function, call.arguments), 4))

    def _collect(self, seat: Seat, results: dict[int, Any]) -> str | None:
        """Take what the seat has finished. Returns the cause if its actor was lost."""
        import ray

        try:
            value = ray.get(seat.pending)
        except ray.exceptions.RayTaskError as error:
            seat.pending = None
            if seat.call is None:
                return None
            raise WorkerError(f"a worker failed: {error.cause!r}") from error
        except ray.exceptions.RayError as error:
            return str(error).strip().splitlines()[0]
        if seat.identity is None:
            seat.identity = value
        elif seat.call is not None:
            results[seat.call] = value
            seat.finished += 1
            self._slowest = max(self._slowest, time.monotonic() - seat.since)
        seat.pending = seat.call = None
        return None
