"""Starts or joins Ray, contacting nothing but loopback or the given cluster."""

import logging
import os
import secrets
import shutil
import site
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_TOKEN = secrets.token_hex(32)  # one for the process, as Ray keeps the first that it reads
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
        self._owned = False
        self._folder: Path | None = None

    def open(self) -> None:
        settings = _QUIET if self._address else _QUIET | ONE_THREAD | self._private_home()
        with _environment(settings):
            import ray

            if ray.is_initialized():
                return
            self._owned = True
            if self._address:
                ray.init(self._address, logging_level=logging.ERROR, log_to_driver=False)
            else:
                ray.init(
                    "local",
                    num_cpus=self._cpus,
                    num_gpus=0,
                    include_dashboard=False,
                    object_store_memory=512 << 20,
                    logging_level=logging.ERROR,
                    log_to_driver=False,
                    _temp_dir=str(self._folder),
                )

    def close(self) -> None:
        if self._owned:
            import ray

            ray.shutdown()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
        self._owned, self._folder = False, None

    def _private_home(self) -> dict[str, str]:
        """Unless it finds a cluster file at home, Ray asks cloud metadata addresses where it runs, even with
        usage statistics off. Caches and user packages stay where they were.
        """
        self._folder = self._parent / "r" if self._parent else private_folder()
        self._folder.mkdir(exist_ok=True)
        (self._folder / "ray_bootstrap_config.yaml").write_text("{}\n")
        (self._folder / ".ray").mkdir(0o700)
        (self._folder / ".ray" / "auth_token").touch(0o600)
        (self._folder / ".ray" / "auth_token").write_text(_TOKEN)
        return {
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system: bind to loopback only
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # noqa: PTH111
            "PYTHONUSERBASE": site.getuserbase(),
            "HOME": str(self._folder),
            "USERPROFILE": str(self._folder),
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
