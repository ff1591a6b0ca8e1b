"""Fills the columns of labels in a result's tables."""

from collections.abc import Callable
from functools import cache
from typing import Any

import pandas as pd

from ccscopf.results.fields import ResultFields
from ccscopf.study.labels import Labels


def labelled_tables(result: ResultFields, labels: Labels) -> dict[str, pd.DataFrame]:
    """Those that have rows."""
    of_element, of_outage = (labels.element, "kind", "element"), (labels.outage, "outage")
    wanted: dict[str, dict[str, tuple]] = {
        "generators": {"label": (labels.unit, "row")},
        "buses": {} if result.is_of_feeder else {"label": (labels.bus, "bus")},
        "branches": {"label": (labels.branch, "row"), "worst_outage_label": (labels.outage, "worst_outage")},
        "outages": {"label": (labels.outage, "id")},
        "limits": {"label": of_element, "outage_label": of_outage},
        "collapse": {"outage_label": of_outage},
        "actions": {"label": of_element, "outage_label": of_outage},
        "pickups": {"label": (labels.unit, "row"), "outage_label": of_outage},
        "obstacles": {"label": of_element},
    }
    return {
        name: table.assign(**{column: label_column(table, *how) for column, how in columns.items()})
        for name, columns in wanted.items()
        if len(table := getattr(result, name))
    }


def label_column(table: pd.DataFrame, label: Callable[..., Any], *columns: str) -> pd.Series:
    """With the type that it has when it is read back: text, or objects where some may be None."""
    cells = list(map(cache(label), *(table[name].tolist() for name in columns)))
    may_be_intact = columns[0] in ("outage", "worst_outage")
    return pd.Series(cells, table.index, object if may_be_intact else None)
