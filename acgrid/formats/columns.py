"""Columns of another tool's pandas tables, in which a column or a cell may be missing."""

from typing import Any

import numpy as np

from acgrid.arrays import Bools, Floats


def numbers(table: Any, name: str, default: float | Floats = np.nan) -> Floats:
    values = table[name].astype(float).to_numpy() if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def flags(table: Any, name: str, default: bool = False) -> Bools:
    return numbers(table, name, default) != 0


def texts(table: Any, name: str) -> list[str]:
    if name not in table:
        return [""] * len(table)
    cells = zip(table[name], table[name].isna(), strict=True)
    return ["" if is_missing else " ".join(str(cell).split()) for cell, is_missing in cells]


def name_set(text: str) -> frozenset[str]:
    """For long lists of another tool's names."""
    return frozenset(text.split())
