"""Tunes memory management, in the processes that ccscopf owns."""

import atexit
import contextlib
import ctypes
import gc

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """glibc hands each large array back to the system, and every batch then pays its page faults again: a
    fifth of a screen's time. Other C libraries are left alone.
    """
    with contextlib.suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL("libc.so.6").mallopt
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 256 << 20)


def collect_garbage_rarely() -> None:
    """Call it before the large imports. By default Python walks all the objects that they have made again and
    again, and several more times as it exits.
    """
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
