"""The ratings of a pandapower network's branches. It limits the current at each end by itself."""

from typing import Any

import numpy as np

from acgrid.arrays import Floats
from acgrid.faults import some
from acgrid.formats.columns import flags, numbers
from acgrid.formats.pandapower.flow import Flow
from acgrid.network.case import UNRATED_END, Branch, Bus
from acgrid.notes import LeftOut

WINDINGS = ("hv", "mv", "lv")
_RATED = ("line", "trafo", "trafo3w")
_LOADING_AFTER_OUTAGE = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")  # pandapower has both
_RATINGS = slice(Branch.RATE_A, Branch.RATE_C + 1)
# By a switch's `et`: its element's table; and by the column of each bus, the winding and the end there.
_SWITCHED = {
    "l": ("line", {"from_bus": (0, 0), "to_bus": (0, 1)}),
    "t": ("trafo", {"hv_bus": (0, 0), "lv_bus": (0, 1)}),
    "t3": ("trafo3w", {"hv_bus": (0, 0), "mv_bus": (1, 1), "lv_bus": (2, 1)}),
}


def rate_at_full_loading(net: Any) -> dict[str, Floats]:
    """Makes pandapower work out the ratings at 100 %. Returns by table [intact or after an outage, element]
    the shares of them that the file allows; 0 where it sets none for an outage.
    """
    allowed = {}
    for kind in _RATED:
        usual, other = _LOADING_AFTER_OUTAGE
        after_outage = numbers(net[kind], usual, numbers(net[kind], other, 0))
        allowed[kind] = np.array([numbers(net[kind], "max_loading_percent", 100), after_outage]) / 100
        net[kind]["max_loading_percent"] = 100.0
    return allowed


def rate_branches(
    net: Any, flow: Flow, allowed: dict[str, Floats], branch: Floats, notes: list[str]
) -> Floats:
    """Sets the ratings in `branch`, and returns those of its ends, as for `BranchEnds.rated`."""
    full = np.nan_to_num(branch[:, Branch.RATE_A], posinf=0)
    intact, after_outage = np.ones(len(branch)), np.zeros(len(branch))
    for kind, (start, stop) in flow.lookup["branch"].items():
        if kind in allowed:
            intact[start:stop], after_outage[start:stop] = (np.resize(s, stop - start) for s in allowed[kind])
    of_row = np.nan_to_num(full * np.array([intact, after_outage, after_outage]), posinf=0).T
    of_row[of_row == 0] = np.inf

    kv = flow.bus[branch[:, [Branch.FROM, Branch.TO]].astype(np.int64), Bus.BASE_KV]
    by_switch = np.sqrt(3) * kv * _switch_ratings(net, flow, notes)
    of_ends = np.minimum(of_row[:, None] * (kv / _rated_kv(net, flow, kv))[:, :, None], by_switch[:, :, None])
    is_stated = np.isfinite(of_row) | [True, False, False]  # the others fall back to the first
    of_row = np.where(is_stated, np.minimum(of_row, by_switch.min(axis=1, keepdims=True)), np.inf)
    branch[:, _RATINGS] = np.nan_to_num(of_row, posinf=0)
    return of_ends


def _rated_kv(net: Any, flow: Flow, kv: Floats) -> Floats:
    """[branch, end]: the voltage at which the row's MVA are its rated current."""
    rated, rows = np.tile(kv[:, :1], 2), flow.lookup["branch"]
    if "trafo" in rows:
        rated[slice(*rows["trafo"])] = net.trafo[["vn_hv_kv", "vn_lv_kv"]]
    if "trafo3w" in rows:
        by_winding = np.arange(*rows["trafo3w"]).reshape(3, -1)
        for own, side, end in zip(by_winding, WINDINGS, (0, 1, 1), strict=True):
            rated[own, end] = net.trafo3w[f"vn_{side}_kv"]
            rated[own, 1 - end] = kv[own, 1 - end] / UNRATED_END  # the star point
    return rated


def _switch_ratings(net: Any, flow: Flow, notes: list[str]) -> Floats:
    """[branch, end] in kA: that of a closed switch at this end, or of the switch that the branch is."""
    rows, most_ka = flow.lookup["branch"], np.full((len(flow.branch), 2), np.inf)
    own_rows = net.switch.index[net._impedance_bb_switches] if "switch" in rows else net.switch.index[:0]
    unchecked = []
    for switch in net.switch[flags(net.switch, "closed") & (numbers(net.switch, "in_ka") > 0)].itertuples():
        if switch.Index in own_rows:
            most_ka[rows["switch"][0] + own_rows.get_loc(switch.Index)] = switch.in_ka
        elif switch.et in _SWITCHED:
            kind, sides = _SWITCHED[switch.et]
            for column, (winding, end) in sides.items():
                if net[kind].at[switch.element, column] == switch.bus:
                    row = rows[kind][0] + winding * len(net[kind]) + net[kind].index.get_loc(switch.element)
                    most_ka[row, end] = min(most_ka[row, end], switch.in_ka)
        else:
            unchecked.append(switch.Index)
    if unchecked:
        names = f"net.switch index {some(unchecked)}"
        notes.append(LeftOut(f"The ratings of switches that make two buses one are not checked: {names}."))
    return most_ka
