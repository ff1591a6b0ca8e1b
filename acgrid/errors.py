"""The one exception for input that cannot be used."""

from os import PathLike
from pathlib import PurePath

from acgrid.printable import printable


class InputError(ValueError):
    """Bad input. The message reads ``file, place: cause``."""

    def __init__(self, file: str | PathLike[str], place: str, cause: str) -> None:
        super().__init__(str(file), place, cause)
        self.file, self.place, self.cause = str(file), place, cause

    def without_folder(self) -> str:
        return str(InputError(PurePath(self.file).name, self.place, self.cause))

    def __str__(self) -> str:
        where = f"{self.file}, {self.place}" if self.place else self.file
        return printable(f"{where}: {self.cause}")
