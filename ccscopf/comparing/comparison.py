"""The result of `compare`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from acgrid.printable import printable
from ccscopf.comparing import words
from ccscopf.comparing.differences import COLUMNS, as_table, differences
from ccscopf.comparing.page import render
from ccscopf.results.files import as_csv, write_files
from ccscopf.results.notebook import as_html, tables_of
from ccscopf.results.result import Result

FILES = (*(f"{name}.csv" for name in COLUMNS), "comparison.html")


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each `change` is from the first of the two, `before`, to the second, `after`."""

    names: tuple[str, str]
    headline: list[str]
    steps: pd.DataFrame
    set_points: pd.DataFrame
    prices: pd.DataFrame
    limits: pd.DataFrame
    outages: pd.DataFrame

    @property
    def sections(self) -> list[words.Section]:
        return words.sections(tables_of(self))

    def summary(self) -> str:
        """What changed, in plain words."""
        parts = [
            self.headline,
            *([f"{title}:", *(f"  {line}" for line in lines)] for title, lines in self.sections),
        ]
        return printable("\n\n".join(map("\n".join, parts)))

    def page(self) -> str:
        """HTML that works offline."""
        return render(self.names, self.headline, self.sections, tables_of(self))

    def write(self, folder: str | PathLike[str]) -> None:
        files = {
            f"{name}.csv": as_csv(table.assign(time=table["time"].dt.strftime("%Y-%m-%dT%H:%M:%SZ")))
            for name, table in tables_of(self).items()
        }
        write_files(Path(folder), files | {"comparison.html": self.page().encode()})

    def _repr_html_(self) -> str:
        return as_html(self.summary(), tables_of(self))

    def __repr__(self) -> str:
        return f"Comparison({self.names[0]!r}, {self.names[1]!r})"


def comparison_of(
    names: tuple[str, str], pairs: Iterable[tuple[Result, Result]], hours: float | None
) -> Comparison:
    """`hours` is the length of a step, where the pairs are those of two rolls."""
    rows: dict[str, list[dict]] = {name: [] for name in COLUMNS}
    keys: Sequence[str] = ()
    for before, after in pairs:
        keys = keys or words.changed_keys(before.changes, after.changes)
        for name, of_step in differences(before, after).items():
            rows[name] += (row | {"time": after.time or before.time} for row in of_step)
    tables = {name: as_table(name, own) for name, own in rows.items()}
    tables = {
        name: table.assign(time=pd.to_datetime(table["time"], utc=True)) for name, table in tables.items()
    }
    return Comparison(names, [*words.headline(tables["steps"], hours), *keys], **tables)
