"""Tables as the page shows them: text cells, with each column's numbers aligned at the point."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

MOST_ROWS = 5000
LONG = 30  # characters in a cell
DIGIT_WIDE_SPACE = "\u2007"


@dataclass(frozen=True)
class Column:
    title: str
    cells: list[str]
    style: str = (
        ""  # "number"; "long", which may wrap; or "status", for cells that are coloured by their text
    )

    def as_html(self, cell: str) -> str:
        style = cell if self.style == "status" else self.style
        return f'<td class="{escape(style)}">{escape(cell)}' if style else f"<td>{escape(cell)}"


@dataclass(frozen=True)
class Sheet:
    title: str
    total: int  # rows, of which the first MOST_ROWS are shown
    columns: list[Column]
    remark: str = ""
    outages: list[str] = field(default_factory=list)  # by row, the id of one that the map can show; or ""

    @property
    def is_narrow(self) -> bool:
        """Across the whole page, its columns would be too far apart to follow a row."""
        return sum(max(map(len, [column.title, *column.cells])) + 3 for column in self.columns) < 85

    @property
    def body(self) -> str:
        """Its rows in HTML, all text escaped. A template's loops would take several times as long."""
        outages = self.outages or [""] * len(self.columns[0].cells)
        starts = [f'<tr data-outage="{escape(outage)}">' if outage else "<tr>" for outage in outages]
        cells = [list(map(column.as_html, column.cells)) for column in self.columns]
        return "\n".join(map("".join, zip(starts, *cells, strict=True)))


def sheet(title: str, columns: list[Column], remark: str = "", outages: Iterable[Any] = ()) -> Sheet | None:
    """None if it has no rows. Columns with nothing in them are left out."""
    total = len(columns[0].cells)
    shown = [Column(own.title, own.cells[:MOST_ROWS], own.style) for own in columns if any(own.cells)]
    return Sheet(title, total, shown, remark, words("", outages).cells[:MOST_ROWS]) if total else None


def words(title: str, values: Iterable[Any]) -> Column:
    cells = ["" if value is None or pd.isna(value) else str(value) for value in values]
    return Column(title, cells, "long" if any(len(cell) > LONG for cell in cells) else "")


def statuses(values: Iterable[str]) -> Column:
    return Column("Status", list(values), "status")


def identifiers(title: str, values: Iterable[int]) -> Column:
    """Rows and bus numbers, which have no separators."""
    return Column(title, list(map(str, values)), "number")


def figures(title: str, values: Any, decimals: Any = 1) -> Column:
    """`decimals` is one for all, or one for each."""
    values = np.asarray(values, float)
    decimals = np.broadcast_to(decimals, values.shape).tolist()
    most = max(decimals, default=0)
    cells = [
        f"{value:z,.{own}f}{DIGIT_WIDE_SPACE * (most - own)}" if is_finite else ""
        for value, own, is_finite in zip(values.tolist(), decimals, np.isfinite(values).tolist(), strict=True)
    ]
    return Column(title, cells, "number")
