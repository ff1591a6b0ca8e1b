"""A feeder's voltages and unbalance, by distance from its source."""

from typing import Any

import numpy as np
import pandas as pd

from ccscopf.reporting.charts import Chart, Trace, bound_at, numbers, text
from ccscopf.results.result import Result

MARKED_UP_TO = 200  # points in a series


def profiles(result: Result) -> list[Chart]:
    nodes = result.nodes[(result.nodes["vm_pu"] > 0) & (result.nodes["phase"] <= 3)].set_index("node")
    if nodes.empty:
        return []
    limits = result.limits[(result.limits["kind"] == "voltage") & result.limits["outage"].isna()]
    bounds = [bound_at(bound) for bound in limits["bound"].unique().tolist()]
    points = nodes.assign(value=nodes["vm_pu"])
    phases = [_tree(f"phase {phase}", own, points) for phase, own in points.groupby("phase")]
    across: dict[str, Any] = {"xaxis": {"title": {"text": "km from the source"}}}
    charts = [Chart("Voltage, p.u.", phases, across | {"shapes": bounds, "height": 340})]
    if len(result.buses):
        first_nodes = nodes.reindex(result.buses["bus"] + ".1")
        points = first_nodes.assign(value=result.buses["vuf_percent"].to_numpy())
        points.index, points["fed_from"] = result.buses["bus"], first_nodes["fed_from"].str[:-2].to_numpy()
        from_zero = {"yaxis": {"rangemode": "tozero"}}
        charts.append(
            Chart("Voltage unbalance factor, %", [_tree("VUF", points, points)], across | from_zero)
        )
    return charts


def _tree(name: str, points: pd.DataFrame, every_point: pd.DataFrame) -> Trace:
    """Each point is joined to the one that feeds it."""
    upstream, gaps = every_point.reindex(points["fed_from"]), np.full(len(points), np.nan)
    x, y = (np.column_stack([upstream[own], points[own], gaps]).ravel() for own in ("distance_km", "value"))
    names = zip(points["fed_from"], points.index, strict=True)
    return {
        "name": name,
        "x": numbers(x, 4),
        "y": numbers(y, 5),
        "text": [text(own) for pair in names for own in (*pair, "")],
        "hoverinfo": "text+y",
        "mode": "lines+markers" if len(points) <= MARKED_UP_TO else "lines",
        "line": {"width": 1.2},
        "marker": {"size": 4},
    }
