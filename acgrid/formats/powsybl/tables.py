"""What the parts of the reader share: pypowsybl's tables by row, and its errors in words."""

import re
from typing import Any

from acgrid.formats.columns import texts

BASE_MVA = 100.0
UNLIMITED = 1e30  # pypowsybl writes the largest float for no limit

Element = dict[str, Any]  # a row of a table


def records(table: Any) -> list[Element]:
    """Its rows, each with its id, and with that as its name if it has none."""
    rows = table.reset_index().to_dict("records")
    return [row | {"name": name or row["id"]} for row, name in zip(rows, texts(table, "name"), strict=True)]


def in_words(error: Exception) -> str:
    """On one line, and without what only a Java programmer could use."""
    text = re.sub(r"(\w+\.)+\w+(Exception|Error): |Stack trace is imprecise.*", "", str(error)[:2000])
    return " ".join(text.split())[:300] or "it gives no reason"
