"""A job's uploads on disk: at most one of each kind."""

import json
import os
import shutil
import threading
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, get_args

from acgrid.errors import InputError
from acgrid.network.identity import Element
from ccscopf.results.files import sync_folder, write_files
from ccscopf.study.inputs.numbering import Listing

Kind = Literal["forecast", "actual", "case", "state"]
STUDY_KEYS: dict[Kind, str] = {
    "forecast": "series.forecast",
    "actual": "series.actual",
    "case": "case",
    "state": "horizon.initial",
}


def is_overruled(upload: Path, own: Path | None) -> bool:
    """By the study's own file, which has been written since."""
    return own is not None and own.stat().st_mtime_ns > upload.stat().st_mtime_ns


class Uploads:
    """Beside a table lies the listing of the case whose rows it counts. Beside any upload lie the name that
    it was sent under, and what it covers.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._lock = folder, threading.Lock()

    def file(self, kind: Kind) -> Path | None:
        return max(self.folder.glob(f"{kind}.*"), key=lambda path: path.stat().st_mtime_ns, default=None)

    def tidy(self) -> None:
        """After a kill in the middle of `put`."""
        for staged in self.folder.glob(".writing-*"):
            shutil.rmtree(staged, ignore_errors=True)
        for kind in get_args(Kind):
            for replaced in set(self.folder.glob(f"{kind}.*")) - {self.file(kind)}:
                replaced.unlink()

    def read(self, kind: Kind) -> tuple[str, bytes] | None:
        """Its name and its content."""
        with self._lock:
            path = self.file(kind)
            return (path.name, path.read_bytes()) if path else None

    def describe(self, kind: Kind, own: Path | None) -> dict[str, Any] | None:
        """`own` is the study's file of that kind."""
        with self._lock:
            if (path := self.file(kind)) is None:
                return None
            status = path.stat()
            return self._about(path) | {
                "bytes": status.st_size,
                "uploaded": datetime.fromtimestamp(status.st_mtime, UTC),
                "overruled_by": own.name if own and is_overruled(path, own) else None,
            }

    def name_of(self, file: str) -> str | None:
        """That under which it was sent, if the file is one of these uploads."""
        return self._about(Path(file))["name"] if Path(file).parent == self.folder else None

    def in_words(self, error: InputError) -> str:
        """So that a fault in an upload is not looked for in the study's own file."""
        name = self.name_of(error.file)
        return (
            str(InputError(f"the uploaded {name}", error.place, error.cause))
            if name
            else error.without_folder()
        )

    def _about(self, upload: Path) -> dict[str, Any]:
        """One from an earlier release has no such record."""
        beside = self.folder / _about_name(upload.stem)
        about = json.loads(beside.read_bytes()) if beside.exists() else {}
        return {
            "name": about.get("name") or upload.name,
            "first": about.get("first"),
            "last": about.get("last"),
        }

    def listings(self) -> dict[Path, Listing]:
        """By upload. One from an earlier release has none, and counts as the study's own files do."""
        found = {}
        for kind in get_args(Kind):
            if (path := self.file(kind)) and (beside := self.folder / _listing_name(kind)).exists():
                units, branches = (
                    list(map(Element.from_json, own)) for own in json.loads(beside.read_bytes())
                )
                found[path] = Listing(units, branches)
        return found

    def put(
        self, kind: Kind, suffix: str, content: bytes, listing: Listing | None, about: dict[str, Any]
    ) -> Path:
        """The one that it replaces goes last, so one of them is in force at every moment."""
        files = {_about_name(kind): json.dumps(about).encode()}
        if listing:
            files[_listing_name(kind)] = json.dumps([listing.units, listing.branches]).encode()
        files[kind + suffix] = content
        with self._lock:
            write_files(self.folder, files)
            for name in set(self._names(kind)) - set(files):
                (self.folder / name).unlink(missing_ok=True)
        return self.folder / (kind + suffix)

    def withdraw(self, kind: Kind) -> bool:
        with self._lock:
            if self.file(kind) is None:
                return False
            for name in self._names(kind):
                (self.folder / name).unlink(missing_ok=True)
            sync_folder(self.folder)
        return True

    def snapshot(self, folder: Path) -> "Uploads":
        """As they are now, with their times, whatever is uploaded later."""
        folder.mkdir(parents=True)
        with self._lock:
            for path in filter(Path.is_file, self.folder.glob("*")):
                try:
                    os.link(path, folder / path.name)
                except OSError:  # a file system with no hard links
                    shutil.copy2(path, folder)
        return Uploads(folder)

    def _names(self, kind: Kind) -> list[str]:
        return [
            *(path.name for path in self.folder.glob(f"{kind}.*")),
            _listing_name(kind),
            _about_name(kind),
        ]


def _about_name(kind: str) -> str:
    return f"about-{kind}.json"


def _listing_name(kind: Kind) -> str:
    return f"rows-of-{kind}.json"
