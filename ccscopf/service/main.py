"""`serve`."""

import os
import signal
import socket
import threading
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

import uvicorn
from prometheus_client import disable_created_metrics

from acgrid.errors import InputError
from ccscopf.commands.solve import known_solver
from ccscopf.commands.workers import actor_count
from ccscopf.service.api import build_app
from ccscopf.service.config import load_config
from ccscopf.service.core import Service
from ccscopf.service.database import DATABASE
from ccscopf.service.guard import is_loopback
from ccscopf.service.logs import log, log_as_json
from problem.plan import Solver
from scheduler.pool.shared_pool import PoolSettings


def serve(
    service: str | PathLike[str],
    state: str | PathLike[str],
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    workers: int | None = None,
    address: str | None = None,
    solver: Solver = "auto",
) -> None:
    """Run the jobs of a service file until SIGTERM or Ctrl-C. The token comes from CCSCOPF_TOKEN.

    It starts processes, so a script must call it under `if __name__ == "__main__":`.
    """
    token = os.environ.get("CCSCOPF_TOKEN", "").strip() or None
    if token is None and not is_loopback(host):
        raise InputError(
            "host", "", f"set CCSCOPF_TOKEN to listen on {host!r}; without it, only loopback is allowed"
        )
    count, is_restart = actor_count(workers, address), (Path(state) / DATABASE).is_file()
    config = load_config(Path(service), known_solver(solver), is_restart)
    pool = None if count == 0 else PoolSettings(count, address, config.settings.worker_patience_seconds)
    log_as_json()
    disable_created_metrics()
    with ExitStack() as stack:
        running = Service(config, Path(state).absolute(), pool)
        stack.callback(log, "stopped")
        stack.callback(running.stop)
        listener = stack.enter_context(_listen(host, port))
        settings = uvicorn.Config(
            build_app(running, token),
            log_config=None,
            access_log=False,
            lifespan="off",
            timeout_graceful_shutdown=5,
        )
        server = uvicorn.Server(settings)
        if (
            threading.current_thread() is threading.main_thread()
        ):  # uvicorn raises its signal again at the end
            for kind in (signal.SIGINT, signal.SIGTERM):
                stack.callback(
                    signal.signal, kind, signal.signal(kind, lambda *_: setattr(server, "should_exit", True))
                )
        running.start()
        port = listener.getsockname()[1]
        log("listening", host=host, port=port, jobs=list(config.jobs), console=_address(host, port))
        server.run([listener])


def _address(host: str, port: int) -> str:
    name = host.strip("[]")
    return f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host.strip("[]"), port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, OverflowError) as error:
        raise InputError("port", "", f"cannot listen on {host}:{port}: {error}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener
