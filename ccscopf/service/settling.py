"""Reads files that another program may be writing."""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

from acgrid.errors import InputError

QUIET_SECONDS = 1.0  # since the last change
QUIET_WITHIN_A_LINE = 5.0  # a table that ends with no line end may be cut within a number
POLL_SECONDS = 0.1
REMOTE = ("nfs", "cifs", "smb")

T = TypeVar("T")
Signature = tuple[int, int, int] | None


def read_settled(paths: Collection[Path], read: Callable[[], T], patience: float) -> T:
    """What `read` returns or raises, once the files have been at rest before it and through it."""
    end = time.monotonic() + patience
    while True:
        before = _await_rest(paths, end)
        try:
            result = read()
        except InputError:
            if _signatures(paths) == before:
                raise
        else:
            if _signatures(paths) == before:
                return result


def _await_rest(paths: Collection[Path], end: float) -> dict[Path, Signature]:
    """A file's own time may be from another clock, so the time for which it is seen at rest counts too."""
    seen, since = _signatures(paths), time.monotonic()
    while busy := next((path for path in paths if _is_busy(path, time.monotonic() - since)), None):
        if time.monotonic() > end:
            cause = "the file is still being written; write it under another name, and then rename it"
            raise InputError(busy, "", cause)
        time.sleep(POLL_SECONDS)
        if (now := _signatures(paths)) != seen:
            seen, since = now, time.monotonic()
    return seen


def _is_busy(path: Path, seconds_unchanged: float) -> bool:
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            file.seek(max(status.st_size - 2, 0))
            is_cut = path.suffix.lower() == ".csv" and not {*b"\r\n"} & {*file.read()}
            quiet = max(time.time() - status.st_mtime, seconds_unchanged)
            return quiet < (QUIET_WITHIN_A_LINE if is_cut else QUIET_SECONDS) or _has_writer(file.fileno())
    except OSError:  # its reader will say what is wrong; or it takes no lease
        return False


def _has_writer(descriptor: int) -> bool:
    """Linux grants no read lease on a local file that is open for writing. It tells only the file's owner."""
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)  # a writer's SIGIO would end this process
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except BlockingIOError:
        return not _is_remote(descriptor)
    return False


def _is_remote(descriptor: int) -> bool:
    """A network's file system may refuse a lease with no writer in sight."""
    device = os.fstat(descriptor).st_dev
    number = f"{os.major(device)}:{os.minor(device)}"
    mounts = (line.split() for line in Path("/proc/self/mountinfo").read_text().splitlines())
    return any(mount[2] == number and mount[mount.index("-") + 1].startswith(REMOTE) for mount in mounts)


def _signatures(paths: Collection[Path]) -> dict[Path, Signature]:
    def signature(path: Path) -> Signature:
        with contextlib.suppress(OSError):
            status = path.stat()
            return status.st_ino, status.st_size, status.st_mtime_ns
        return None

    return {path: signature(path) for path in paths}
