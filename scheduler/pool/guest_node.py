"""A Ray node with no CPUs, through which this process joins a cluster.

A driver needs a node whose process it can see, and whose sockets and shared memory it can open. A node that
is already on the machine may be in another container, or belong to a solve that ends first.
"""

import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scheduler.pool import node_guard

OBJECT_STORE_BYTES = 512 << 20
REACH_SECONDS = 15.0  # for a head that is still starting
START_SECONDS = 90.0


def reach_head(address: str) -> str:
    """Returns the IP address from which the head is reached. Ray itself would try a wrong one for minutes."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 2**16):
        raise ValueError("the address must be HOST:PORT")
    deadline = time.monotonic() + REACH_SECONDS
    while True:
        try:
            with socket.create_connection((host.strip("[]"), int(port)), REACH_SECONDS) as connection:
                return connection.getsockname()[0]
        except OSError as error:
            if time.monotonic() > deadline:
                raise ConnectionError(f"the head does not answer: {error}") from error
        time.sleep(0.5)


class GuestNode:
    """It ends with this process at the latest, and takes its `folder` along."""

    def __init__(self, address: str, local_ip: str, folder: Path) -> None:
        self._folder = folder
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        command = _start_command(address, local_ip, folder)
        self._guard = subprocess.Popen(
            [sys.executable, "-I", node_guard.__file__, folder, *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=self._errors,
            env=os.environ | {"RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S": "0"},  # it has no work to hand over
        )

    def await_start(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not (self._folder / "ray_current_cluster").exists():  # the last thing that `ray start` writes
            if self._guard.poll() is not None:
                raise ConnectionError(self._cause_of_end())
            if time.monotonic() > deadline:
                raise TimeoutError(f"the cluster has not taken this node in {START_SECONDS:.0f} s")
            time.sleep(0.05)

    def stop(self) -> None:
        self._guard.communicate(b"\n")  # a forked child may hold the pipe open, so closing it is not enough
        self._errors.close()

    def _cause_of_end(self) -> str:
        """The message of the last exception, on one line."""
        self._errors.seek(0)
        errors = self._errors.read().decode(errors="replace")
        message = re.split(r"^[\w.]*(?:Error|Exception): ", errors, flags=re.MULTILINE)[-1]
        return " ".join(message.split()) or "`ray start` ended"


def _start_command(address: str, local_ip: str, folder: Path) -> list[str]:
    """Port 0 takes any free port, so that other nodes on this machine are not disturbed."""
    options = {
        "address": address,
        "node-ip-address": local_ip,
        "temp-dir": folder,
        "num-cpus": 0,
        "num-gpus": 0,
        "object-store-memory": OBJECT_STORE_BYTES,
        "min-worker-port": 0,
        "max-worker-port": 0,
        "dashboard-agent-listen-port": 0,
        "include-log-monitor": "false",
    }
    flags = [f"--{name}={value}" for name, value in options.items()]
    return [sys.executable, "-P", "-m", "ray.scripts.scripts", "start", "--block", *flags]
