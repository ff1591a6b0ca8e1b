"""A pool of Ray actors that belongs to this process."""

import logging
import pickle
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from acgrid.kernels.warm_up import warm_up
from scheduler.pool.ray_session import NoWorkers, RaySession, WorkerError
from scheduler.pool.worker import Call, Packer, Pool

if TYPE_CHECKING:
    from scheduler.pool.actors import Actors

PATIENCE = 120.0  # seconds

_log = logging.getLogger("ccscopf")


class RayPool(Pool):
    """Ray starts in the background. Calls wait for the actors while their start makes progress, unless the
    pool is `eager`. While there is no actor, they run on the `local` pool.
    """

    @property
    def has_processes(self) -> bool:
        with self._lock:
            return self._staffed()

    def __init__(
        self, count: int | None, address: str | None = None, eager: bool = False, local: Pool | None = None
    ) -> None:
        self._address, self._waits, self._local = address, not eager, local or Pool()
        self._packer, self._lock, self._warned = Packer(), threading.Lock(), False
        self._session = RaySession(address, count or 1)
        self._thread = ThreadPoolExecutor(1, "ray")
        self._started = self._thread.submit(self._start, count)

    @property
    def actors(self) -> "Actors":
        """A cluster that cannot be joined is an error, as its address may be wrong."""
        if error := self._started.exception():
            if self._address:
                raise WorkerError(f"could not join Ray at {self._address}: {error}") from error
            raise NoWorkers(f"Ray could not be started: {error}") from error
        return self._started.result()

    @property
    def width(self) -> int:
        with self._lock:
            return len(self.actors.seats) if self._staffed() else self._local.width

    def run(self, calls: Sequence[Call]) -> list[Any]:
        with self._lock:
            try:
                if self._staffed():
                    parcels = [self._packer.pack(call) for call in calls]
                    return [pickle.loads(result) for result in self.actors.run(parcels)]
            except NoWorkers as error:
                self._stop_waiting(error)
        return self._local.run(calls)

    def close(self) -> None:
        self._thread.submit(self._stop).result()
        self._thread.shutdown()

    def _staffed(self) -> bool:
        try:
            if self._waits:
                self.actors.await_first()
            return self._started.done() and self.actors.any_ready()
        except NoWorkers as error:
            self._stop_waiting(error)
            return False

    def _stop_waiting(self, error: NoWorkers) -> None:
        if not self._warned:
            _log.warning("%s. The work goes on in this process.", str(error).rstrip("."))
        self._waits, self._warned = False, True

    def _start(self, count: int | None) -> "Actors":
        self._session.open()
        from scheduler.pool.actors import Actors  # Ray must not be imported before the session has opened

        warm_up()  # here, where it can say so, and before the actors of this machine look for the kernels
        return Actors(count, PATIENCE)

    def _stop(self) -> None:
        if self._started.exception() is None:
            self.actors.close()
        self._session.close()
