"""The Q capability curves of generators and static generators."""

from typing import Any

import numpy as np

from acgrid.arrays import Floats
from acgrid.errors import InputError
from acgrid.faults import some
from acgrid.formats.columns import flags, numbers
from acgrid.formats.pandapower.units import Element
from acgrid.notes import LeftOut


def limit_q_by_curves(file: str, net: Any, notes: list[str]) -> dict[Element, Floats]:
    """Sets each unit's Q limits to its curve's at the stored P, as pandapower does. Returns the curves."""
    curves, points = {}, net.get("q_capability_curve_table")
    for kind in ("gen", "sgen"):
        table = net[kind]
        for index in table.index[flags(table, "reactive_capability_curve")]:
            name = table.at[index, "id_q_capability_characteristic"]
            if points is None or not len(own := points[numbers(points, "id_q_capability_curve") == name]):
                raise InputError(
                    file, f"net.{kind} index {index}", "net.q_capability_curve_table lacks its curve"
                )
            curve = own.sort_values("p_mw")[["p_mw", "q_min_mvar", "q_max_mvar"]].to_numpy(float)
            for column, q in (("min_q_mvar", curve[:, 1]), ("max_q_mvar", curve[:, 2])):
                table.loc[index, column] = np.interp(table.at[index, "p_mw"], curve[:, 0], q)
            curves[kind, index] = curve
        table["reactive_capability_curve"] = False
    if curves:
        units = some(f"net.{kind} index {index}" for kind, index in curves)
        notes.append(
            LeftOut(f"A capability curve gives the Q limits at the stored P, whatever the dispatch: {units}.")
        )
    return curves
