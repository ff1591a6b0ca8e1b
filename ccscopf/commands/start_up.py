"""Spares a command the imports that its libraries make for their other users."""

import importlib
import sys


def import_pyomo_without_statistics() -> None:
    """Pyomo loads `scipy.stats` if it finds SciPy loaded, which takes a sixth of a small solve. If it does
    not, it waits until it needs SciPy. Call this before any thread starts.
    """
    scipy = importlib.import_module("scipy")
    del sys.modules["scipy"]
    try:
        importlib.import_module("pyomo.common.dependencies")
    finally:
        sys.modules["scipy"] = scipy
