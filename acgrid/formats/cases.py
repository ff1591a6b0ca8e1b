"""Chooses the reader of a case by the file's suffix."""

from collections.abc import Callable
from pathlib import Path

from acgrid.formats.matfile import read_mat
from acgrid.formats.matpower import read_matpower
from acgrid.formats.pandapower_net import read_pandapower
from acgrid.formats.raw import read_raw, read_rawx
from acgrid.network.case import Case

READERS: dict[str, Callable[[Path], Case]] = {
    ".m": read_matpower,
    ".mat": read_mat,
    ".raw": read_raw,
    ".rawx": read_rawx,
    ".json": read_pandapower,
}


def read_case(path: Path) -> Case:
    return READERS.get(path.suffix.lower(), read_matpower)(path)
