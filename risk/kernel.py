"""Compiles a function with Numba, and keeps its code on disk."""

from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class _WithoutCompiler(FunctionCache):
    """Loads code as `acgrid.kernels.cache` does, which this package may not import."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def kernel(function: Callable[..., Any]) -> Any:
    """Its callees must be in its own file, as Numba notices changes only there."""
    dispatcher = njit(nogil=True, fastmath={"contract"})(function)
    if hasattr(dispatcher, "py_func"):  # NUMBA_DISABLE_JIT leaves a plain function
        dispatcher._cache = _WithoutCompiler(function)
    return dispatcher
