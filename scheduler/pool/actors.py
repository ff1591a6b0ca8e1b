"""Ray actors that are replaced when they die or hang, and whose calls then run again."""

import contextlib
import os
import time
from collections import Counter, OrderedDict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import ray
from threadpoolctl import threadpool_limits

from acgrid.kernels.warm_up import WARM_UP_STAGES, warm_up_stage
from scheduler.pool.allocator import collect_garbage_rarely, keep_freed_memory
from scheduler.pool.ray_session import NoWorkers, WorkerError
from scheduler.pool.worker import KEPT_STEPS, Parcel, Worker

MAX_ATTEMPTS = 4  # of one call
START_SECONDS = 120.0  # that the actors' start may go without progress


@ray.remote(num_cpus=1, scheduling_strategy="SPREAD")
class ScreeningActor:
    def __init__(self) -> None:
        threadpool_limits(1)
        keep_freed_memory()
        collect_garbage_rarely()
        self._worker = Worker()

    def prepare(self, stage: int) -> None:
        """In stages, so that the caller sees progress while kernels are compiled."""
        warm_up_stage(stage)

    def identify(self) -> tuple[str, int]:
        return ray.util.get_node_ip_address(), os.getpid()

    def run(self, token: str, security: list[Any], rest: bytes) -> bytes:
        """The security's reference comes in a list, so that Ray does not fetch it unasked."""
        return self._worker.run_packed(token, lambda: ray.get(security[0]), rest)


@dataclass
class Seat:
    """An actor and what it is doing."""

    actor: Any
    pending: Any  # its start-up, a ping or a call; None when idle
    since: float
    stages: list[Any]  # of its start-up, that are still to end
    call: int | None = None
    identity: tuple[str, int] | None = None  # node and process, once it is ready


@dataclass
class _Batch:
    parcels: Sequence[Parcel]
    queue: deque[int]
    results: dict[int, bytes] = field(default_factory=dict)
    failures: Counter[int | None] = field(default_factory=Counter)


class Actors:
    """By default, one on each CPU of the cluster. One thread at a time may use them.

    An actor counts as hung after `patience` seconds on one call, or ten times the slowest call so far if that
    is longer. Each retry of a call doubles the wait.
    """

    def __init__(self, count: int | None, patience: float) -> None:
        self._count, self._patience, self._slowest = count, patience, 0.0
        self._stored: OrderedDict[str, Any] = OrderedDict()
        self.restarts = 0
        self.finished: Counter[str] = Counter()  # calls, by node
        self.seats: list[Seat] = []
        self._progressed = time.monotonic()  # when an actor last finished a stage, or was seen ready
        self._fill()

    def run(self, parcels: Sequence[Parcel]) -> list[bytes]:
        batch, self._progressed = _Batch(parcels, deque(range(len(parcels)))), time.monotonic()
        try:
            while len(batch.results) < len(parcels):
                for seat in self.seats:
                    if seat.pending is None and batch.queue:
                        self._send(seat, batch)
                self._poll(batch, 0.5)
                self._expect_progress()
        finally:
            for seat in self.seats:  # after an error, what still runs belongs to no batch
                seat.call = None
        return [batch.results[k] for k in range(len(parcels))]

    def tend(self) -> None:
        """Between batches: ping the idle actors, replace the lost ones, and use the CPUs of new nodes."""
        self._poll_idle(0)
        for seat in self.seats:
            if seat.pending is None:
                seat.pending, seat.since = seat.actor.identify.remote(), time.monotonic()
        self._fill()

    def any_ready(self) -> bool:
        self._poll_idle(0)
        return any(seat.identity for seat in self.seats)

    def await_first(self) -> None:
        self._progressed = time.monotonic()
        while not any(seat.identity for seat in self.seats):
            self._poll_idle(0.5)
            self._expect_progress()

    def close(self) -> None:
        for seat in self.seats:
            ray.kill(seat.actor)
        self.seats = []
        self._stored.clear()

    def _expect_progress(self) -> None:
        if any(seat.identity for seat in self.seats):
            self._progressed = time.monotonic()
        elif time.monotonic() - self._progressed > START_SECONDS:
            raise NoWorkers(
                f"No worker has made progress in {START_SECONDS:.0f} s; each needs a free CPU and ccscopf"
            )

    def _poll_idle(self, seconds: float) -> None:
        self._poll(_Batch((), deque()), seconds)

    def _fill(self) -> None:
        count = self._count or max(1, int(ray.cluster_resources().get("CPU", 1)))
        self.seats += [_new_seat() for _ in range(count - len(self.seats))]

    def _send(self, seat: Seat, batch: _Batch) -> None:
        seat.call = batch.queue.popleft()
        parcel = batch.parcels[seat.call]
        if parcel.token not in self._stored:
            self._stored[parcel.token] = ray.put(parcel.security)
            if len(self._stored) > KEPT_STEPS:
                self._stored.popitem(last=False)
        seat.pending = seat.actor.run.remote(parcel.token, [self._stored[parcel.token]], parcel.rest)
        seat.since = time.monotonic()

    def _poll(self, batch: _Batch, seconds: float) -> None:
        pending = [seat.pending for seat in self.seats if seat.pending is not None]
        if not pending:
            return
        ray.wait(pending, timeout=seconds)
        ready = ray.wait(pending, num_returns=len(pending), timeout=0)[0]
        for k, seat in enumerate(self.seats):
            if seat.pending is None:
                continue
            patience = max(self._patience, 10 * self._slowest) * 2 ** batch.failures[seat.call]
            patience += 0.0 if seat.call is None else batch.parcels[seat.call].seconds
            self._follow_start(seat)
            if seat.pending in ready:
                failure = self._collect(seat, batch)
            else:
                hung = seat.identity is not None and time.monotonic() - seat.since > patience
                failure = f"no answer in {patience:.0f} s" if hung else None
            if failure:
                ray.kill(seat.actor)
                self.seats[k] = _new_seat()
                self.restarts += 1
            if failure and seat.call is not None:
                batch.failures[seat.call] += 1
                if batch.failures[seat.call] == MAX_ATTEMPTS:
                    raise WorkerError(f"{MAX_ATTEMPTS} workers in turn failed on the same outages: {failure}")
                batch.queue.appendleft(seat.call)

    def _follow_start(self, seat: Seat) -> None:
        """A stage that failed is no progress. The actor's first call will then give the cause."""
        while seat.stages and ray.wait(seat.stages[:1], timeout=0)[0]:
            with contextlib.suppress(ray.exceptions.RayError):
                ray.get(seat.stages.pop(0))
                self._progressed = time.monotonic()

    def _collect(self, seat: Seat, batch: _Batch) -> str | None:
        """Take what the seat has finished. Returns the cause if its actor was lost."""
        try:
            value = ray.get(seat.pending, timeout=self._patience)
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
            batch.results[seat.call] = value
            self.finished[seat.identity[0]] += 1
            if not batch.parcels[seat.call].seconds:
                self._slowest = max(self._slowest, time.monotonic() - seat.since)
        seat.pending = seat.call = None
        return None


def _new_seat() -> Seat:
    actor = ScreeningActor.remote()  # type: ignore[attr-defined]
    stages = [actor.prepare.remote(stage) for stage in range(WARM_UP_STAGES)]
    return Seat(actor, actor.identify.remote(), time.monotonic(), stages)
