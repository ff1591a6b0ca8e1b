"""Forks attempts, and the vetting of uploads, from a process that has the kernels loaded.

It is reached through an inherited socket, so nothing that happens to a temporary folder can cut it off.
"""

import contextlib
import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Generator
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from multiprocessing.reduction import recv_handle, send_handle
from typing import Any

from scheduler.pool.allocator import collect_garbage_rarely, keep_freed_memory

KILL_SECONDS = 10.0
START_SECONDS = 900.0  # for a process to begin; the first waits for the kernels to be compiled


class Forker:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: tuple[BaseProcess, Connection] | None = None

    def start(self) -> Connection:
        """Also after its process has died."""
        if self._running is None or not self._running[0].is_alive():
            self.stop()
            context = multiprocessing.get_context("spawn")
            ours, theirs = context.Pipe()
            with theirs:
                (process := context.Process(target=_serve, args=(theirs,))).start()
            self._running = process, ours
        return self._running[1]

    def stop(self) -> None:
        if self._running:
            (process, requests), self._running = self._running, None
            requests.close()
            process.kill()
            process.join()

    def ask(
        self, task: object, seconds: float, is_wanted: Callable[[], bool], on_start: Callable[[int], None]
    ) -> Generator[Any, None, None]:
        """The messages of a new process that gets the task, for as long as they are wanted. The process is
        gone once this is closed, and also ends however the service ends.

        Raises TimeoutError after `seconds` in all, and EOFError or ConnectionError if the process dies.
        """
        ours, theirs = multiprocessing.Pipe()
        with ours:
            with theirs, self._lock:
                send_handle(self.start(), theirs.fileno(), None)
            if not _await(ours, time.monotonic() + START_SECONDS, is_wanted):
                return
            pid, end = ours.recv(), time.monotonic() + seconds
            try:
                ours.send(task)
                on_start(pid)
                while _await(ours, end, is_wanted):
                    yield ours.recv()
            finally:
                _kill(ours, pid)


def _await(connection: Connection, end: float, is_wanted: Callable[[], bool]) -> bool:
    while is_wanted():
        if time.monotonic() > end:
            raise TimeoutError
        if connection.poll(0.2):
            return True
    return False


def _kill(connection: Connection, pid: int) -> None:
    """Returns once it is gone. While its end is open it lives, so the id is still its own."""
    with contextlib.suppress(EOFError, OSError):
        while connection.poll():
            connection.recv_bytes()
        os.kill(pid, signal.SIGKILL)
        while connection.poll(KILL_SECONDS):
            connection.recv_bytes()


def _serve(requests: Connection) -> None:
    for kind in (signal.SIGINT, signal.SIGTERM):  # those are for the service
        signal.signal(kind, signal.SIG_IGN)
    # Under "spawn", the locks that libraries make on import would have names, and outlive a kill.
    multiprocessing.set_start_method("fork", force=True)
    keep_freed_memory()
    collect_garbage_rarely()
    from ccscopf.service.preload import child

    gc.freeze()  # a collection in an attempt would otherwise copy every page that holds an object
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so no child is left to be waited for
    with contextlib.suppress(EOFError, OSError):
        while True:
            with Connection(recv_handle(requests)) as service:
                if os.fork() == 0:
                    try:
                        requests.close()
                        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                        child.main(service)
                    finally:
                        os._exit(0)
