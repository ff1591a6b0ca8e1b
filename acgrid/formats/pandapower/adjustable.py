"""The tap changers and shunt steps of a pandapower network.

pandapower itself works out each transformer at each position, so its side, its angle and its tables all
count.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from acgrid.arrays import Floats
from acgrid.errors import InputError
from acgrid.formats.adjustable import MAX_TAPS, Bank, TapChanger
from acgrid.formats.columns import flags, numbers
from acgrid.formats.pandapower.flow import Flow
from acgrid.formats.pandapower.ppc import behind_the_tap, end_admittances
from acgrid.network.adjusting import models_of
from acgrid.network.case import Bus

_CHANGERS = (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap"))


def tap_changers(file: str, net: Any, flow: Flow, follow_taps: Callable[[], None]) -> Iterator[TapChanger]:
    """`follow_taps` sets the impedances that pandapower does not find from the taps by itself."""
    for kind, changer in _CHANGERS:
        table, column = net[kind], f"{changer}_pos"
        stored, low, high = (numbers(table, f"{changer}_{name}") for name in ("pos", "min", "max"))
        count = np.nan_to_num(np.floor(high - low) + 1 + 0 * stored, posinf=MAX_TAPS + 1).astype(np.int64)
        if not (count > 1).any():
            continue
        if count.max() > MAX_TAPS:
            place = f"net.{kind} index {table.index[count.argmax()]}"
            raise InputError(file, place, f"it has more tap positions than the limit of {MAX_TAPS:,}")
        rows, models = np.arange(*flow.lookup["branch"][kind]), []
        for offset in range(count.max()):
            table[column] = np.where(count > 1, np.minimum(low + offset, high), stored)
            follow_taps()
            models.append(_models(net)[rows])
        table[column] = stored
        follow_taps()
        for k, (row, of_row) in enumerate(zip(rows.tolist(), np.swapaxes(models, 0, 1), strict=True)):
            if (own := count[k % len(table)]) > 1:  # three windings are three blocks of rows
                yield TapChanger(
                    row + 1, of_row[:own], (low[k % len(table)] + np.arange(own)).astype(np.int64)
                )


def _models(net: Any) -> Floats:
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.pypower import idx_brch as extra

    branch = _pd2ppc(net)[0]["branch"].real
    shunts = end_admittances(net.sn_mva, *branch[:, [extra.BR_G, extra.BR_G_ASYM, extra.BR_B_ASYM]].T)
    return models_of(branch, behind_the_tap(branch, *shunts))


def banks(net: Any, flow: Flow, bus: Floats) -> Iterator[Bank]:
    """Those with more than one step. Every shunt has one by default."""
    is_stepped = (numbers(net.shunt, "max_step") > 1) & (numbers(net.shunt, "max_step") <= MAX_TAPS)
    for shunt in net.shunt[flags(net.shunt, "in_service") & is_stepped].itertuples():
        row, steps = flow.lookup["bus"][shunt.bus], np.arange(int(shunt.max_step) + 1)
        q_mvar = shunt.q_mvar * steps
        if getattr(shunt, "step_dependency_table", False) is True:
            table = net.shunt_characteristic_table
            own = table[table["id_characteristic"] == shunt.id_characteristic_table].sort_values("step")
            steps, q_mvar = np.append(0, numbers(own, "step")), np.append(0, numbers(own, "q_mvar"))
        values = -q_mvar * np.nan_to_num(bus[row, Bus.BASE_KV] / shunt.vn_kv, nan=1.0) ** 2
        yield Bank(int(bus[row, Bus.NUMBER]), float(np.interp(shunt.step, steps, values)), values)
