"""A disk cache for kernels that notices a change to any of their sources.

A compiled kernel holds the code of its callees, the values of its constants and the layouts of its tuples,
but Numba checks only the file that defines it. Here the names of the cache files carry a digest of all those
sources, so code compiled from other sources is never found. Numba still chooses the folder.

Processes that share a folder take turns to compile, so that the later ones find the first one's work.
"""

import contextlib
import hashlib
import logging
import os
from collections.abc import Callable
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from filelock import FileLock
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

LONGEST_TURN = 300.0  # seconds; a process that has held the folder for longer is not waited for


def _digest_of_sources() -> str:
    package = files("acgrid")
    kernels = [file for file in (package / "kernels").iterdir() if file.name.endswith(".py")]
    layouts = [package / "network" / "ordering.py"]
    digest = hashlib.sha256()
    for source in sorted(kernels, key=lambda file: file.name) + layouts:
        digest.update(hashlib.sha256(source.read_bytes()).digest())
    return digest.hexdigest()[:16]


_PREFIX = "acgrid-"
# Taken at import, so that a process that outlives an upgrade does not file old code under the new digest.
_CURRENT_PREFIX = f"{_PREFIX}{_digest_of_sources()}-"


class _NamedBySources(CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return _CURRENT_PREFIX + super().get_filename_base(fullname, abiflags)


class _KernelCache(FunctionCache):
    _impl_class = _NamedBySources

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first load its whole compiler, although compiled code needs only its runtime."""
        compiled = None
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            compiled = self._load_overload(signature, context)
        if compiled is None:
            _announce_once()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        _remove_stale_files(Path(self.cache_path))
        super().save_overload(signature, compiled)


@cache
def _announce_once() -> None:
    logging.getLogger("ccscopf").info(
        "Compiling the kernels for this machine, which only the first run does."
    )


@cache
def _turns(folder: str, process: int) -> FileLock:
    """A lock cannot be used after a fork, so each process has its own."""
    return FileLock(Path(folder) / f"{_PREFIX}compiling.lock", timeout=LONGEST_TURN)


def _in_turn(compile_for: Callable[[Any], Any], folder: str, signature: Any) -> Any:
    """Numba's own lock comes first, as a kernel's callees are compiled while that is held."""
    with global_compiler_lock, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # a timeout too
            stack.enter_context(_turns(folder, os.getpid()))
        return compile_for(signature)


def _remove_stale_files(folder: Path) -> None:
    for file in folder.glob(f"{_PREFIX}*.nb[ic]"):
        if not file.name.startswith(_CURRENT_PREFIX):
            with contextlib.suppress(OSError):  # another process may be removing it too
                file.unlink()


def cached(dispatcher: Any) -> Any:
    """Takes the place of `cache=True`, for a function that `njit` has wrapped."""
    if hasattr(dispatcher, "py_func"):  # NUMBA_DISABLE_JIT leaves a plain function
        # Numba has no public way to choose one function's cache. Should it stop reading this attribute,
        # kernels are compiled in every process: slow, but never stale.
        dispatcher._cache = _KernelCache(dispatcher.py_func)
        dispatcher.compile = partial(_in_turn, dispatcher.compile, dispatcher._cache.cache_path)
    return dispatcher
