"""Ray actors that are replaced when they die or hang, and whose calls then run again."""

import os
import time
from collections import Counter, OrderedDict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import ray
from threadpoolctl import threadpool_limits

from acgrid.kernels.warm_up import warm_up
from scheduler.pool.allocator import keep_freed_memory
from scheduler.pool.ray_session import WorkerError
from scheduler.pool.worker import KEPT_STEPS, Parcel, Worker

MAX_ATTEMPTS = 4  # of one call
START_SECONDS = 120.0  # for any actor to be ready


@ray.remote(num_cpus=1, scheduling_strategy="SPREAD")
class ScreeningActor:
    def __init__(self) -> None:
        threadpool_limits(1)
        keep_freed_memory()
        warm_up()
        self._worker = Worker()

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
        self._fill()

    def run(self, parcels: Sequence[Parcel]) -> list[bytes]:
        batch, staffed = _Batch(parcels, deque(range(len(parcels)))), time.monotonic()
        try:
            while len(batch.results) < len(parcels):
                for seat in self.seats:
                    if seat.pending is None and batch.queue:
                        self._send(seat, batch)
                self._poll(batch, 0.5)
                if any(seat.identity for seat in self.seats):
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > START_SECONDS:
                    raise WorkerError(
                        f"no worker started in {START_SECONDS:.0f} s; each needs a free CPU and ccscopf"
                    )
        finally:
            for seat in self.seats:  # after an error, what still runs belongs to no batch
                seat.call = None
        return [batch.results[k] for k in range(len(parcels))]

    def tend(self) -> None:
        """Between batches: ping the idle actors, replace the lost ones, and use the CPUs of new nodes."""
        self._poll(_Batch((), deque()), 0)
        for seat in self.seats:
            if seat.pending is None:
                seat.pending, seat.since = seat.actor.identify.remote(), time.monotonic()
        self._fill()

    def await_ready(self) -> None:
        ray.wait([seat.pending for seat in self.seats], num_returns=len(self.seats), timeout=START_SECONDS)

    def close(self) -> None:
        for seat in self.seats:
            ray.kill(seat.actor)
        self.seats = []
        self._stored.clear()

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
        ray.wait(pending, timeout=seconds)
        ready = ray.wait(pending, num_returns=len(pending), timeout=0)[0] if pending else []
        for k, seat in enumerate(self.seats):
            if seat.pending is None:
                continue
            patience = max(self._patience, 10 * self._slowest) * 2 ** batch.failures[seat.call]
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
            self._slowest = max(self._slowest, time.monotonic() - seat.since)
        seat.pending = seat.call = None
        return None


def _new_seat() -> Seat:
    actor = ScreeningActor.remote()  # type: ignore[attr-defined]
    return Seat(actor, actor.identify.remote(), time.monotonic())
