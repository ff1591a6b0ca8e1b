"""Chooses the reader of a case by the file's suffix."""

from collections.abc import Callable
from pathlib import Path

from acgrid.errors import InputError
from acgrid.formats.matfile import read_mat
from acgrid.formats.matpower import read_matpower
from acgrid.formats.pandapower.net import read_pandapower
from acgrid.formats.powsybl.reader import SUFFIXES, read_with_powsybl
from acgrid.formats.pypower import with_tables_of
from acgrid.formats.raw import read_raw, read_rawx
from acgrid.memory import InMemory
from acgrid.network.case import Case

READERS: dict[str, Callable[[Path], Case]] = {
    ".m": read_matpower,
    ".mat": read_mat,
    ".raw": read_raw,
    ".rawx": read_rawx,
    ".json": read_pandapower,
    **dict.fromkeys(SUFFIXES, read_with_powsybl),
}

# Of the formats that can mark something as adjustable.
LEVER_READERS: dict[str, Callable[[Path, bool], Case]] = {
    ".raw": read_raw,
    ".rawx": read_rawx,
    ".json": read_pandapower,
    **dict.fromkeys(SUFFIXES, read_with_powsybl),
}


def can_mark_levers(path: Path) -> bool:
    own = path.edited_from or path if isinstance(path, InMemory) else path
    return own.suffix.lower() in LEVER_READERS


def read_case(path: Path, with_levers: bool = False) -> Case:
    """A file with another suffix may still be MATPOWER's."""
    if isinstance(path, InMemory) and path.edited_from and can_mark_levers(path):
        return with_tables_of(read_case(path.edited_from, with_levers), read_matpower(path))
    if with_levers and path.suffix.lower() in LEVER_READERS:
        return LEVER_READERS[path.suffix.lower()](path, True)
    if reader := READERS.get(path.suffix.lower()):
        return reader(path)
    try:
        return read_matpower(path)
    except InputError as error:
        formats = f"a case's name ends in one of {', '.join(READERS)} or .dss"
        cause = f"{formats}. Read as MATPOWER for want of that, it fails: {error.cause}"
        raise InputError(error.file, error.place, cause) from None
