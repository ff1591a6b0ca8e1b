"""Keeps the host of the Ray actors running, and knows whether it is."""

import contextlib
import logging
import multiprocessing
import os
import shutil
import signal
import threading
import time
from multiprocessing.connection import Connection
from pathlib import Path

from ccscopf.service.logs import log
from ccscopf.service.metrics import Metrics
from ccscopf.service.pool_host import STOP_SECONDS, run_host
from scheduler.pool.ray_session import private_folder
from scheduler.pool.shared_pool import PoolSettings, PoolStatus

LATE_SECONDS, LOST_SECONDS, START_SECONDS = 5.0, 15.0, 120.0


class PoolKeeper:
    """With no settings there is no Ray, and attempts screen in their own processes."""

    def __init__(self, settings: PoolSettings | None, metrics: Metrics, state: Path) -> None:
        self.folder, self.status = private_folder() if settings else state / "no-pool", PoolStatus()
        self._settings, self._metrics = settings, metrics
        self._heard, self._trouble = 0.0, "Ray is starting"
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="pool")

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        shutil.rmtree(self.folder, ignore_errors=True)

    def trouble(self) -> str | None:
        """Why the pool is not ready."""
        if self._settings is None:
            return None
        if not self._heard:
            return self._trouble
        if time.monotonic() - self._heard > LATE_SECONDS:
            return "Ray does not answer"
        return None if self.status.workers else "Ray has no worker ready"

    def _keep(self) -> None:
        pause = 1.0
        while self._settings and not self._stopping.is_set():
            with contextlib.suppress(OSError):  # then the host says what is wrong
                self.folder.mkdir(0o700, parents=True, exist_ok=True)
            context = multiprocessing.get_context("spawn")
            ours, theirs = context.Pipe()
            process = context.Process(target=run_host, args=(self._settings, self.folder, theirs))
            process.start()
            theirs.close()
            with ours:
                cause = self._listen(ours)
            pause = 1.0 if self._heard else min(2 * pause, 30.0)
            self._heard, self.status, self._trouble = 0.0, PoolStatus(), f"Ray is lost, reconnecting: {cause}"
            if self._stopping.is_set():
                process.join(STOP_SECONDS)
            else:
                log("ray lost", logging.ERROR, cause=cause)
                self._metrics.reconnects.inc()
            with contextlib.suppress(OSError):  # a local Ray is in the host's process group
                os.killpg(process.pid or os.getpid(), signal.SIGKILL)
            process.kill()
            process.join()
            for leftover in self.folder.glob("*"):
                shutil.rmtree(leftover, ignore_errors=True) if leftover.is_dir() else leftover.unlink()
            self._stopping.wait(pause)

    def _listen(self, connection: Connection) -> str:
        """Returns why the host is of no more use."""
        began = time.monotonic()
        while not self._stopping.is_set():
            if connection.poll(0.2):
                try:
                    message = connection.recv()
                except (EOFError, OSError):
                    return "its driver ended"
                if isinstance(message, str):
                    return message.splitlines()[0]
                if not (self.folder / "pool").exists():
                    return "its temporary folder was cleaned"
                if message.workers != self.status.workers:
                    log("workers", workers=message.workers)
                self._metrics.worker_restarts.inc(message.restarts - self.status.restarts)
                self.status, self._heard = message, time.monotonic()
            elif time.monotonic() > (self._heard + LOST_SECONDS if self._heard else began + START_SECONDS):
                return "it does not answer"
        return "the service is stopping"
