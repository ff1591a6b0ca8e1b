"""A pool of Ray actors that belongs to this process."""

import pickle
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from scheduler.pool.ray_session import RaySession, WorkerError
from scheduler.pool.worker import Call, Packer, Pool

if TYPE_CHECKING:
    from scheduler.pool.actors import Actors

PATIENCE = 120.0  # seconds


class RayPool(Pool):
    """Ray starts in the background. With `eager`, calls run in this process until it is up."""

    def __init__(self, count: int | None, address: str | None = None, eager: bool = False) -> None:
        self._address, self._eager = address, eager
        self._packer, self._lock = Packer(), threading.Lock()
        self._session = RaySession(address, count or 1)
        self._thread = ThreadPoolExecutor(1, "ray")
        self._started = self._thread.submit(self._start, count)

    @property
    def actors(self) -> "Actors":
        if error := self._started.exception():
            where = f"join Ray at {self._address}" if self._address else "start Ray"
            raise WorkerError(f"could not {where}: {error}") from error
        return self._started.result()

    @property
    def width(self) -> int:
        return 1 if self._eager and not self._up() else len(self.actors.seats)

    def run(self, calls: Sequence[Call]) -> list[Any]:
        if self._eager and not self._up():
            return super().run(calls)
        with self._lock:
            return [
                pickle.loads(result)
                for result in self.actors.run([self._packer.pack(call) for call in calls])
            ]

    def close(self) -> None:
        self._thread.submit(self._stop).result()
        self._thread.shutdown()

    def _up(self) -> bool:
        return self._started.done() and self._started.exception() is None

    def _start(self, count: int | None) -> "Actors":
        self._session.open()
        from scheduler.pool.actors import (
            Actors,
        )  # Ray must not be imported before the session sets its environment

        actors = Actors(count, PATIENCE)
        if self._eager:
            actors.await_ready()
        return actors

    def _stop(self) -> None:
        if self._up():
            self.actors.close()
        self._session.close()
