"""Checks an import against the network's own tables, and against its power flow if that has converged."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from acgrid.formats.columns import flags, numbers
from acgrid.formats.imbalance import shortfall_mva, whole_grid
from acgrid.formats.pandapower.flow import Flow
from acgrid.network.case import ISOLATED, Bus, Case
from acgrid.notes import Doubt

NOTICEABLE = 1e-3  # of the load
_ROWS = {"line": 1, "trafo": 1, "trafo3w": 3, "impedance": 1}
_DRAWN = (
    ("load", "p_mw", 1),
    ("storage", "p_mw", 1),
    ("sgen", "p_mw", -1),
    ("ward", "ps_mw", 1),
    ("xward", "ps_mw", 1),
)


def doubts(net: Any, flow: Flow, case: Case) -> Iterator[Doubt]:
    for kind, each in _ROWS.items():
        start, stop = flow.lookup["branch"].get(kind, (0, 0))
        if stop - start != each * len(net[kind]):
            yield Doubt(
                f"net.{kind} has {len(net[kind]):,} elements, and {(stop - start) // each:,} were read."
            )
    is_supplied = flow.bus[:, Bus.TYPE] != ISOLATED
    stated = np.concatenate(list(_drawn_mw(net, flow)))
    read, noticeable = flow.bus[is_supplied, Bus.PD].sum(), NOTICEABLE * np.abs(stated).sum() + 1e-4
    if not abs(read - stated.sum()) <= noticeable:
        yield Doubt(
            f"The file's fixed loads and infeeds draw {stated.sum():,.6g} MW, and {read:,.6g} were read."
        )
    if flow.converged and is_supplied.any():
        grid = whole_grid(case)
        mismatch = np.abs(shortfall_mva(case, grid))
        if mismatch.max() > noticeable + NOTICEABLE * np.abs(flow.solved_bus[:, Bus.PD]).sum():
            yield Doubt(
                f"The import does NOT agree with pandapower's power flow: "
                f"bus {grid.bus_number[mismatch.argmax()]} is {mismatch.max():,.3g} MVA from balance."
            )


def _drawn_mw(net: Any, flow: Flow) -> Iterator[np.ndarray]:
    def counts(table: Any) -> np.ndarray:
        is_supplied = flow.bus[flow.lookup["bus"][table.bus.to_numpy(np.int64)], Bus.TYPE] != ISOLATED
        is_fixed = flags(table, "in_service") & ~flags(table, "controllable")
        return numbers(table, "scaling", 1) * (is_supplied & is_fixed)

    for kind, column, sign in _DRAWN:
        yield sign * numbers(net[kind], column, 0) * counts(net[kind])
    motor = net.motor
    shaft = numbers(motor, "pn_mech_mw", 0) * numbers(motor, "loading_percent", 100)
    yield shaft / numbers(motor, "efficiency_percent", 100) * counts(motor)
