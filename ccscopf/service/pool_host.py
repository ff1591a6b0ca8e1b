"""The process that hosts Ray for the service. It starts quickly, as it imports no study, result or solver."""

import multiprocessing
import os
import shutil
import signal
import threading
import time
from multiprocessing.connection import Connection
from pathlib import Path

from scheduler.pool.allocator import collect_garbage_rarely
from scheduler.pool.shared_pool import PoolSettings, host

STOP_SECONDS = 10.0


def run_host(settings: PoolSettings, folder: Path, owner: Connection) -> None:
    """If the service is killed, the host has a moment to stop Ray, and then takes it along."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            time.sleep(STOP_SECONDS)
            shutil.rmtree(folder, ignore_errors=True)
            os.killpg(0, signal.SIGKILL)

    os.setsid()
    silent = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):  # Ray's own messages would break the JSON log
        os.dup2(silent, stream)
    threading.Thread(target=watch, daemon=True).start()
    collect_garbage_rarely()
    host(settings, folder, owner)
    if (parent := multiprocessing.parent_process()) and not parent.is_alive():
        shutil.rmtree(folder, ignore_errors=True)
