"""Finds the files that a script names, and keeps it within its folders."""

import os
from collections.abc import Iterable
from pathlib import Path


class Folders:
    """Those that may be read, with all that is below them."""

    def __init__(self, allowed: Iterable[Path]) -> None:
        self._allowed = [folder.resolve() for folder in allowed]

    def allow(self, folder: Path) -> None:
        self._allowed.append(folder)

    def contain(self, path: Path) -> bool:
        return any(path.is_relative_to(folder) for folder in self._allowed)


def locate(name: str, folder: Path) -> Path:
    """With links followed. Backslashes separate too, and letter case counts only if two files differ by it.

    Raises `ValueError` if that leaves more than one file.
    """
    written = Path(name.strip().replace("\\", "/"))
    path = Path(written.anchor) if written.is_absolute() else folder
    for part in written.parts[written.is_absolute() :]:
        path = path / _spelling(part, path)
    return Path(os.path.realpath(path))


def _spelling(name: str, folder: Path) -> str:
    if os.path.lexists(folder / name):
        return name
    try:
        alike = sorted(each.name for each in folder.iterdir() if each.name.casefold() == name.casefold())
    except OSError:
        return name
    if len(alike) > 1:
        raise ValueError(f"{name!r} could be {alike[0]!r} or {alike[1]!r}")
    return alike[0] if alike else name
