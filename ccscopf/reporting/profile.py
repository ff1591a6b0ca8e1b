"""A feeder's voltages and unbalance by distance from its source, as the geometry that the page draws."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ccscopf.reporting.charts import BOTTOM, HEIGHT, LEFT, RIGHT, TOP, WIDTH, axis
from ccscopf.results.result import Result

Mark = tuple[float, float, float, float, str]  # a point, the one that feeds it, and a tip


@dataclass(frozen=True)
class Profile:
    title: str
    series: list[tuple[str, list[Mark]]]
    bounds: list[float]  # their heights
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def profiles(result: Result) -> list[Profile]:
    nodes = result.nodes[(result.nodes["vm_pu"] > 0) & (result.nodes["phase"] <= 3)].set_index("node")
    if nodes.empty:
        return []
    points = nodes.assign(value=nodes["vm_pu"], series="phase " + nodes["phase"].astype(str))
    limits = result.limits[(result.limits["kind"] == "voltage") & result.limits["outage"].isna()]
    drawn = [_profile("Voltage, p.u., over km", points, limits["bound"].unique().tolist())]
    if len(result.buses):
        first_nodes = nodes.reindex(result.buses["bus"] + ".1")
        points = first_nodes.assign(value=result.buses["vuf_percent"].to_numpy(), series="VUF")
        points.index, points["fed_from"] = result.buses["bus"], first_nodes["fed_from"].str[:-2].to_numpy()
        drawn.append(_profile("Unbalance by bus, %, over km", points, []))
    return drawn


def _profile(title: str, points: pd.DataFrame, bounds: list[float]) -> Profile:
    """`points` has each one's series, value, distance and the name of the one that feeds it."""
    values = np.append(points["value"], bounds)
    across, x_ticks = axis(0.0, points["distance_km"].max(), LEFT, WIDTH - RIGHT)
    height, y_ticks = axis(values.min(), values.max(), HEIGHT - BOTTOM, TOP)
    placed = pd.DataFrame({"x": across(points["distance_km"]), "y": height(points["value"])}, points.index)
    upstream = placed.reindex(points["fed_from"]).set_axis(points.index).fillna(placed)
    tips = [f"{name}: {value:.4f}" for name, value in points["value"].items()]
    marks = pd.concat([placed, upstream, pd.Series(tips, points.index)], axis=1, ignore_index=True)
    series = [
        (name, list(own.itertuples(index=False, name=None))) for name, own in marks.groupby(points["series"])
    ]
    return Profile(title, series, height(np.array(bounds, float)).tolist(), x_ticks, y_ticks)
