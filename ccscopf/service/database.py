"""The SQLite file under the state folder: its schema, its lock, and writing on a full disk."""

import contextlib
import shutil
import sqlite3
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from acgrid.errors import InputError
from ccscopf.service.migrations import MIGRATIONS

DATABASE = "state.sqlite"
RESERVE_BYTES = 2 << 20

T = TypeVar("T")


class Database:
    """A reserve file is given up when the disk is full, so that the failure can still be recorded."""

    def __init__(self, folder: Path) -> None:
        path, self._reserve, self._lock = folder / DATABASE, folder / "reserve", threading.RLock()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._owner = FileLock(folder / "lock", thread_local=False)
            self._owner.acquire(timeout=0)
        except Timeout:
            raise InputError(folder, "", "another service is running on this state folder") from None
        except OSError as error:
            raise InputError(folder, "", f"this cannot be the state folder: {error.strerror}") from None
        try:
            self._connection = sqlite3.connect(path, check_same_thread=False)
            self._connection.row_factory = sqlite3.Row
            self._migrate(path)
        except (sqlite3.DatabaseError, InputError) as error:
            self._owner.release()
            raise (
                error
                if isinstance(error, InputError)
                else InputError(path, "", f"cannot open the state: {error}")
            ) from None
        self.keep_reserve()

    def _migrate(self, path: Path) -> None:
        version = self._connection.execute("PRAGMA user_version").fetchone()[0]
        if version > len(MIGRATIONS):
            raise InputError(path, "", f"schema version {version} comes from a newer release of ccscopf")
        self._connection.executescript("PRAGMA journal_mode = PERSIST; PRAGMA synchronous = FULL;")
        for number in range(version, len(MIGRATIONS)):
            with self._connection:
                self._connection.execute("BEGIN")
                MIGRATIONS[number](self._connection, path.parent)
                self._connection.execute(f"PRAGMA user_version = {number + 1}")

    def read(self, query: str, *values: Any) -> list[sqlite3.Row]:
        with self._lock:
            return self._connection.execute(query, values).fetchall()

    def write(self, change: Callable[[sqlite3.Connection], T]) -> T:
        """One transaction, on disk when this returns."""
        with self._lock:
            try:
                with self._connection:
                    return change(self._connection)
            except sqlite3.OperationalError:
                self._reserve.unlink(missing_ok=True)
                with self._connection:
                    return change(self._connection)

    def room(self) -> int:
        """The bytes that are free, once the reserve is whole again."""
        return shutil.disk_usage(self._reserve.parent).free - RESERVE_BYTES * (not self._reserve.exists())

    def keep_reserve(self) -> None:
        if not self._reserve.exists():
            try:
                self._reserve.write_bytes(bytes(RESERVE_BYTES))
            except OSError:
                with contextlib.suppress(OSError):
                    self._reserve.unlink()

    def close(self) -> None:
        with self._lock:
            self._connection.close()
        self._owner.release()
