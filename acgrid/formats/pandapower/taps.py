"""Transformer impedances that depend on the tap, as pandapower 2 stores them: in objects that hold a curve.

The points are read from the JSON, so the objects are never loaded.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from acgrid.errors import InputError
from acgrid.faults import some
from acgrid.formats.columns import flags, numbers

_SUFFIX = "_percent_characteristic"  # as in vk_percent_characteristic, which names the curve of vk_percent


def set_impedances_at_taps(file: str, net: Any, curves: Any, notes: list[str]) -> Callable[[], None]:
    """`curves` is the JSON of `net.characteristic`, or None. What it returns sets them again, at new taps."""
    dependent = {
        kind: net[kind].index[flags(net[kind], "tap_dependent_impedance")] for kind in ("trafo", "trafo3w")
    }
    dependent = {kind: index for kind, index in dependent.items() if curves is not None and len(index)}

    def follow_taps() -> None:
        for kind, index in dependent.items():
            try:
                _follow_curves(net[kind], index, _objects(curves))
            except (LookupError, TypeError, ValueError):
                cause = f"it lacks the points of a curve that net.{kind} names"
                raise InputError(file, "net.characteristic", cause) from None

    follow_taps()
    for kind, index in dependent.items():
        net[kind]["tap_dependent_impedance"] = False
        notes.append(
            "Impedances are those at the stored tap, on straight lines between the points of their curves: "
            f"net.{kind} index {some(index)}."
        )
    return follow_taps


def _follow_curves(table: Any, index: Any, objects: dict[int, Any]) -> None:
    dependent = table.loc[index]
    for column in [name for name in table if name.endswith(_SUFFIX)]:
        named = dependent[~np.isnan(numbers(dependent, column))]
        at_taps = zip(named[column], numbers(named, "tap_pos"), strict=True)
        values = [_value(objects[int(curve)], tap) for curve, tap in at_taps]
        table.loc[named.index, column.removesuffix("_characteristic")] = values


def _objects(curves: Any) -> dict[int, Any]:
    table = _content(curves)
    column = table["columns"].index("object")
    return {index: row[column] for index, row in zip(table["index"], table["data"], strict=True)}


def _value(curve: Any, tap: float) -> float:
    points = _content(curve)
    taps, values = (np.array(_plain_numbers(points[name]), float) for name in ("x_vals", "y_vals"))
    order = np.argsort(taps)
    return float(np.interp(tap, taps[order], values[order]))


def _plain_numbers(listed: Any) -> list[Any]:
    return [_content(number) for number in _content(listed)]


def _content(node: Any) -> Any:
    """Without the wrapping that names its class."""
    content = node["_object"] if isinstance(node, dict) and "_object" in node else node
    return json.loads(content) if isinstance(content, str) else content
