"""Starts or joins Ray, contacting nothing but loopback or the given cluster."""

import logging
import os
import secrets
import shutil
import site
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from scheduler.pool.guest_node import OBJECT_STORE_BYTES, GuestNode, reach_head

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_SPANS_MACHINES = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # despite its name, it holds on any system
_LOOPBACK_ONLY = {_SPANS_MACHINES: "0"}
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or under `uv run` each worker builds an environment of its own
    "RAY_DISABLE_IMPORT_WARNING": "1",
}


class WorkerError(RuntimeError):
    """The workers could not be started, or could not finish a call."""


class NoWorkers(WorkerError):
    """None has come."""


def private_folder() -> Path:
    """With a short path: sockets go in it, and a socket's path has about 100 characters at most."""
    short = len(tempfile.gettempdir()) <= 16 or os.name != "posix"
    return Path(tempfile.mkdtemp(prefix="ccs", dir=None if short else "/tmp"))


class RaySession:
    """Open it on a thread that outlives its use: Ray's processes die with the thread that made them.

    If the caller has initialised Ray already, that instance is used and left running.
    """

    def __init__(self, address: str | None, cpus: int, parent: Path | None = None) -> None:
        """`parent` is a `private_folder` to work in."""
        self._address, self._cpus, self._parent = address, cpus, parent
        self._cleanup = ExitStack()

    def open(self) -> None:
        with _environment(_QUIET):
            if self._address:
                self._join(self._address)
            else:
                self._start_private()

    def close(self) -> None:
        self._cleanup.close()

    def _start_private(self) -> None:
        folder = self._new_folder()
        with _environment(ONE_THREAD | _LOOPBACK_ONLY | _private_home(folder)):
            if not _ray_is_running():
                self._connect(
                    "local",
                    num_cpus=self._cpus,
                    num_gpus=0,
                    include_dashboard=False,
                    object_store_memory=OBJECT_STORE_BYTES,
                    _temp_dir=str(folder),
                )

    def _join(self, address: str) -> None:
        if _ray_is_running():
            return
        if address == "auto" or "://" in address or not _spans_machines():  # Ray finds a node by itself
            self._connect(address)
            return
        local_ip = reach_head(address)
        folder = self._new_folder()
        node = GuestNode(address, local_ip, folder)
        self._cleanup.callback(node.stop)
        node.await_start()
        self._connect(address, _temp_dir=str(folder))  # the folder singles out that node

    def _connect(self, address: str, **options: Any) -> None:
        import ray

        _reread_environment()
        self._cleanup.callback(ray.shutdown)
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **options)

    def _new_folder(self) -> Path:
        folder = self._parent / "r" if self._parent else private_folder()
        folder.mkdir(exist_ok=True)
        self._cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        return folder


def _ray_is_running() -> bool:
    import ray

    return ray.is_initialized()


def _spans_machines() -> bool:
    """Ray's own rule. Where it does not hold, a cluster has one node, which no other can join."""
    default = "0" if sys.platform in ("darwin", "win32") else "1"
    return os.environ.get(_SPANS_MACHINES, default).lower() in ("1", "true")


def _reread_environment() -> None:
    """Ray reads its token, whether to use one, and whether to keep to loopback only once in a process.

    It has no public way to read them again, so a second session would get those of the first.
    """
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()
    ray_constants.ENABLE_RAY_CLUSTER = _spans_machines()


def _private_home(folder: Path) -> dict[str, str]:
    """Unless it finds a cluster file at home, Ray asks cloud metadata addresses where it runs, even with
    usage statistics off. Caches and user packages stay where they were.
    """
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    (folder / ".ray").mkdir(0o700)
    (folder / ".ray" / "auth_token").touch(0o600)
    (folder / ".ray" / "auth_token").write_text(secrets.token_hex(32))
    return {
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # noqa: PTH111
        "PYTHONUSERBASE": site.getuserbase(),
        "HOME": str(folder),
        "USERPROFILE": str(folder),
    }


@contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    """Restores all that Ray changes, too."""
    before = dict(os.environ)
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in [*settings, *(name for name in os.environ if name.startswith("RAY_"))]:
            if name in before:
                os.environ[name] = before[name]
            else:
                os.environ.pop(name, None)
