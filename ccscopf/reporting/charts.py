"""Charts, as the plain figures that plotly.js takes."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Trace = dict[str, Any]
RED, GREY, INK = "#c22a1e", "#8a94a2", "#1c2430"


@dataclass(frozen=True)
class Chart:
    title: str
    traces: list[Trace]
    layout: dict[str, Any]
    is_wide: bool = False


def numbers(values: Any, decimals: int = 6) -> list[float | None]:
    """With null for what is missing."""
    rounded = np.asarray(values, float).round(decimals) + 0.0
    cells = rounded.astype(object)
    cells[~np.isfinite(rounded)] = None
    return cells.tolist()


def text(name: object) -> str:
    """Plotly reads tags in a name, and fills in whatever is in %{}."""
    return html.escape(str(name), quote=False).replace("%{", "&#37;{")


def line(name: str, x: Sequence[Any], y: Any, **style: Any) -> Trace:
    mode = "lines+markers" if len(x) < 50 else "lines"
    return {
        "name": text(name),
        "x": list(x),
        "y": numbers(y),
        "mode": mode,
        "line": style,
        "marker": {"size": 4},
    }


def lines(title: str, x: Sequence[Any], series: Mapping[str, Any], **layout: Any) -> Chart | None:
    """None if no series has two points."""
    known = {name: y for name, y in series.items() if np.isfinite(np.asarray(y, float)).sum() > 1}
    traces = [line(name, x, y) for name, y in known.items()]
    return Chart(title, traces, {"hovermode": "x unified"} | layout) if traces else None


def bound_at(value: float, axis: str = "y") -> dict[str, Any]:
    """A dashed line across the chart."""
    across = "x" if axis == "y" else "y"
    shape = {"type": "line", "line": {"color": RED, "dash": "dash", "width": 1}}
    return shape | {
        f"{across}ref": "paper",
        f"{across}0": 0,
        f"{across}1": 1,
        f"{axis}0": value,
        f"{axis}1": value,
    }


def band(first: object, last: object, name: str, is_in_legend: bool) -> dict[str, Any]:
    """A red tint over the chart's whole height."""
    shape = {"type": "rect", "x0": first, "x1": last, "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 0}}
    return shape | {"fillcolor": RED, "opacity": 0.16, "name": name, "showlegend": is_in_legend}
