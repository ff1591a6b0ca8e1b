"""What becomes of each table that a pandapower network can hold. One that is not listed here is named."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from acgrid.faults import some
from acgrid.formats.columns import flags, name_set
from acgrid.notes import LeftOut

MODELLED = name_set(
    """bus line trafo trafo3w impedance switch ext_grid gen sgen load storage motor shunt ward xward dcline
    poly_cost pwl_cost q_capability_curve_table trafo_characteristic_table shunt_characteristic_table
    characteristic q_capability_characteristic"""
)
REFUSED = (
    "svc",
    "tcsc",
    "ssc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "line_dc",
    "asymmetric_load",
    "asymmetric_sgen",
)
# The parts of a DC grid cannot reach the AC one without a converter, and those are refused. The splines are
# made from the tables above.
NO_BEARING = name_set(
    """bus_dc load_dc source_dc measurement group bus_geodata line_geodata bus_dc_geodata line_dc_geodata
    output_writer trafo_characteristic_spline shunt_characteristic_spline substation loadcases"""
)
LEFT_OUT = {
    "controller": "taps and set points do not answer an outage or an error",
    "protection": "no relay or fuse acts",
}
KNOWN = MODELLED | NO_BEARING | {*REFUSED, *LEFT_OUT}


def left_out(net: Any, dropped: list[str]) -> Iterator[LeftOut]:
    """`dropped` are the entries that held objects, and so were kept from pandapower's loader."""
    filled = [name for name, table in net.items() if isinstance(table, pd.DataFrame) and len(table)]
    present = [name for name in dict.fromkeys([*dropped, *filled]) if not name.startswith(("_", "res_"))]
    for name in (name for name in present if name in LEFT_OUT):
        yield LeftOut(f"Dropped unread, so {LEFT_OUT[name]}: net.{name}.")
    if unknown := [f"net.{name[:60]}" for name in present if name not in KNOWN]:
        yield LeftOut(f"These tables of the file are unknown, and are not read: {some(unknown)}.")
    if net.user_pf_options.get("distributed_slack"):
        yield LeftOut(
            "slack_weight holds only for the stored state; the study's participation comes after it."
        )
    if len(
        stores := net.storage.index[flags(net.storage, "controllable") & flags(net.storage, "in_service")]
    ):
        yield LeftOut(f"The energy of controllable storage is not limited: net.storage index {some(stores)}.")
