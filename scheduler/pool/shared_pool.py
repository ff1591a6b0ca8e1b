"""One pool of actors for solves that run in processes of their own.

A host process is the only Ray driver, as Ray ends a driver that loses its cluster. Solves send it their calls
over a local socket. It serves the earliest deadline first, one round of calls at a time, so that a long
screen does not hold up an urgent one.
"""

import contextlib
import os
import pickle
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from itertools import count
from multiprocessing.connection import Client, Connection, Listener
from pathlib import Path
from queue import Empty, PriorityQueue
from typing import TYPE_CHECKING, Any

from scheduler.pool.ray_session import RaySession, WorkerError
from scheduler.pool.worker import Call, Packer, Parcel, Pool

if TYPE_CHECKING:
    from scheduler.pool.actors import Actors

BEAT_SECONDS = 1.0


@dataclass(frozen=True)
class PoolSettings:
    count: int | None
    address: str | None
    patience: float


@dataclass(frozen=True)
class PoolStatus:
    workers: list[tuple[str, int]] = field(default_factory=list)  # node and process of those that are ready
    restarts: int = 0
    finished: dict[str, int] = field(default_factory=dict)  # calls, by node


def host(settings: PoolSettings, folder: Path, owner: Connection) -> None:
    """Serves until `owner` closes, and sends it a `PoolStatus` for as long as Ray answers.

    `folder` is private and has a short path; the socket there is named `pool`.
    """
    session = RaySession(settings.address, settings.count or 1, folder)
    try:
        session.open()
        from scheduler.pool.actors import Actors

        _Host(Actors(settings.count, settings.patience), folder, owner).serve()
    except Exception as error:
        with contextlib.suppress(OSError):
            owner.send(str(error).strip() or repr(error))
    finally:
        session.close()


class _Host:
    def __init__(self, actors: "Actors", folder: Path, owner: Connection) -> None:
        self._actors, self._owner = actors, owner
        self._listener = Listener(str(folder / "pool"), "AF_UNIX")
        self._requests: PriorityQueue[tuple[float, int, Sequence[Parcel], Future]] = PriorityQueue()
        self._order = count()

    def serve(self) -> None:
        for target in (self._accept, self._beat):
            threading.Thread(target=target, daemon=True).start()
        while not self._owner.poll():
            try:
                _, _, parcels, answer = self._requests.get(timeout=BEAT_SECONDS)
            except Empty:
                self._actors.tend()
                continue
            try:
                answer.set_result(self._actors.run(parcels))
            except WorkerError:  # the solve runs these calls itself, and meets any real fault there
                answer.set_result(None)
        self._actors.close()

    def _ready(self) -> list[tuple[str, int]]:
        return [seat.identity for seat in self._actors.seats if seat.identity]

    def _beat(self) -> None:
        import ray

        with contextlib.suppress(OSError):
            while ray.nodes():  # a round trip to the cluster's head
                self._owner.send(
                    PoolStatus(self._ready(), self._actors.restarts, dict(self._actors.finished))
                )
                time.sleep(BEAT_SECONDS)

    def _accept(self) -> None:
        while True:
            threading.Thread(target=self._attend, args=(self._listener.accept(),), daemon=True).start()

    def _attend(self, client: Connection) -> None:
        with client, contextlib.suppress(EOFError, OSError):
            client.send(len(self._ready()))
            while True:
                deadline, parcels = client.recv()
                answer: Future = Future()
                self._requests.put((deadline, next(self._order), parcels, answer))
                client.send(answer.result())


class SharedPool(Pool):
    """While the host is away or has no workers, calls run in this process, so no dispatch is missed."""

    def __init__(self, folder: Path, deadline: float) -> None:
        self._socket, self._deadline, self._packer = os.fspath(folder / "pool"), deadline, Packer()
        self._host: Connection | None = None
        self._width = 1
        self.calls = {"ray": 0, "local": 0}

    @property
    def width(self) -> int:
        self._connect()
        return self._width

    def run(self, calls: Sequence[Call]) -> list[Any]:
        results: list[Any] = []
        while len(results) < len(calls):
            some = calls[len(results) : len(results) + self.width]
            remote = self._ask(some)
            self.calls["local" if remote is None else "ray"] += len(some)
            results += super().run(some) if remote is None else map(pickle.loads, remote)
        return results

    def close(self) -> None:
        if self._host:
            self._host.close()
        self._host, self._width = None, 1

    def _connect(self) -> None:
        if self._host is None:
            with contextlib.suppress(EOFError, OSError):
                self._host = Client(self._socket, "AF_UNIX")
                self._width = self._host.recv()
                if self._width:
                    return
            self.close()

    def _ask(self, calls: Sequence[Call]) -> list[bytes] | None:
        if self._host:
            with contextlib.suppress(EOFError, OSError):
                self._host.send((self._deadline, [self._packer.pack(call) for call in calls]))
                if (answer := self._host.recv()) is not None:
                    return answer
            self.close()
        return None
