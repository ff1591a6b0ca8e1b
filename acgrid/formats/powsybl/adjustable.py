"""The tap changers and shunt sections of a pypowsybl network, which works out each position itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from acgrid.formats.adjustable import MAX_TAPS, Bank, TapChanger
from acgrid.formats.powsybl.branches import Branches
from acgrid.formats.powsybl.buses import Buses
from acgrid.formats.powsybl.tables import records
from acgrid.network.levers import SHIFT, TAP

_SIDES = {"": "", "ONE": "1", "TWO": "2", "THREE": "3"}


def tap_changers(network: Any, branches: Branches) -> Iterator[TapChanger]:
    """Those that can move under load, or that regulate."""
    for kind, sort in ((TAP, "ratio"), (SHIFT, "phase")):
        table = getattr(network, f"get_{sort}_tap_changers")(all_attributes=True)
        count = table["high_tap"] - table["low_tap"] + 1
        table = table[(table["oltc"] | table["regulating"]) & (count > 1) & (count <= MAX_TAPS)]
        if table.empty:
            continue
        windings = list(zip(table.index, table["side"].map(_SIDES), strict=True))
        low, high, models = table["low_tap"].to_numpy(), table["high_tap"].to_numpy(), []
        for offset in range((high - low).max() + 1):
            _move(network, sort, table, np.minimum(low + offset, high))
            models.append(branches.models(network, windings))
        _move(network, sort, table, table["tap"].to_numpy())
        for k, of_winding in enumerate(np.swapaxes(models, 0, 1)):
            numbers = np.arange(low[k], high[k] + 1)
            yield TapChanger(branches.row_of(windings[k]), of_winding[: len(numbers)], numbers, kind)


def _move(network: Any, sort: str, table: pd.DataFrame, taps: np.ndarray) -> None:
    update, moved = getattr(network, f"update_{sort}_tap_changers"), table[["side"]].assign(tap=taps)
    has_side = moved["side"] != ""  # as only three windings do
    for part in (moved[has_side].set_index("side", append=True), moved.loc[~has_side, ["tap"]]):
        if len(part):
            update(part)


def banks(network: Any, buses: Buses) -> Iterator[Bank]:
    """Those with more than one section, or that regulate."""
    linear = network.get_linear_shunt_compensator_sections()["b_per_section"]
    listed = network.get_non_linear_shunt_compensator_sections()["b"]
    for shunt in records(network.get_shunt_compensators(all_attributes=True)):
        sections, at = shunt["max_section_count"], buses.connected(shunt)
        if at is None or sections > MAX_TAPS or not (sections > 1 or shunt["voltage_regulation_on"]):
            continue
        is_linear = shunt["id"] in linear.index
        siemens = (
            linear[shunt["id"]] * np.arange(sections + 1) if is_linear else np.append(0, listed[shunt["id"]])
        )
        yield Bank(at + 1, shunt["b"] * buses.kv(at) ** 2, siemens * buses.kv(at) ** 2)
