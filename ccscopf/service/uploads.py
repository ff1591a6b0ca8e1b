"""A job's uploads on disk: at most one of each kind."""

import json
import os
import shutil
import threading
from pathlib import Path
from typing import Literal, get_args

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


class Uploads:
    """Beside a table lies the listing of the case whose rows it counts."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._lock = folder, threading.Lock()

    def file(self, kind: Kind) -> Path | None:
        return next(self.folder.glob(f"{kind}.*"), None)

    def read(self, kind: Kind) -> tuple[str, bytes] | None:
        """Its name and its content."""
        with self._lock:
            path = self.file(kind)
            return (path.name, path.read_bytes()) if path else None

    def written(self, kind: Kind) -> float | None:
        """When it came."""
        with self._lock:
            path = self.file(kind)
            return path.stat().st_mtime if path else None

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

    def put(self, kind: Kind, suffix: str, content: bytes, listing: Listing | None) -> Path:
        files = (
            {_listing_name(kind): json.dumps([listing.units, listing.branches]).encode()} if listing else {}
        )
        with self._lock:
            write_files(self.folder, files | {kind + suffix: content}, self._names(kind))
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
        return [*(path.name for path in self.folder.glob(f"{kind}.*")), _listing_name(kind)]


def _listing_name(kind: Kind) -> str:
    return f"rows-of-{kind}.json"
