"""The MAT-files of pandapower's `to_mpc`: a MATPOWER struct with fields and columns of pandapower's own."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Complexes, Floats, positions
from acgrid.errors import InputError
from acgrid.formats.imbalance import shortfall_mva, whole_grid, with_balancing_outputs
from acgrid.formats.mat_arrays import Array
from acgrid.formats.matpower import assemble
from acgrid.formats.pandapower.ppc import (
    WIDE_BUS_COLUMNS,
    add_branch_shunts,
    end_admittances,
    split_voltage_dependent_load,
)
from acgrid.network.case import ISOLATED, REFERENCE, Branch, BranchEnds, Bus, Case, Gen
from acgrid.network.checks import check_case

SOLVED_MW = 1e-3  # a stored state whose buses balance to this is a power flow's

_SHUNT_FIELDS = ("branch_g", "branch_g_asym", "branch_b_asym")


def take_additions(fields: dict[str, Array]) -> dict[str, Floats] | None:
    """Removes pandapower's fields, and returns the vectors among them. None if it did not write the file."""
    internal = fields["internal"].fields() if "internal" in fields and fields["internal"].is_struct else {}
    if "branch_is" not in internal:
        return None
    del fields["internal"]
    taken = {name: fields.pop(name) for name in _SHUNT_FIELDS if name in fields}
    return {
        name: array.numbers().ravel() for name, array in (taken | {"kept": internal["branch_is"]}).items()
    }


def assemble_export(file: str, tables: dict[str, Floats], additions: dict[str, Floats]) -> Case:
    gen = tables.get("gen")
    if gen is not None and len(gen):
        gen[np.isnan(gen[:, Gen.MBASE]), Gen.MBASE] = 0  # a generator with no sn_mva
    case = assemble(file, tables, {})
    bus, notes = case.bus[:, : len(Bus)].copy(), list[str]()
    with np.errstate(all="ignore"):
        ends = replace(BranchEnds.plain(len(case.branch)), shunt=_add_shunts(case, bus, additions))
        ends.is_at_bus[:] = case.branch[:, [Branch.STATUS]] > 0
        if case.bus.shape[1] == WIDE_BUS_COLUMNS:
            split_voltage_dependent_load(bus, case.bus, notes)
        gen, branch = _free_external_grids(case), case.branch[:, : len(Branch)]
        case = replace(case, bus=bus, gen=gen, branch=branch, ends=ends, notes=(*case.notes, *notes))
        check_case(case)
        # `to_mpc` stores the voltages of a power flow, but not the outputs that it found.
        return with_balancing_outputs(case, np.ones(len(bus), bool)) if _stores_a_power_flow(case) else case


def _add_shunts(case: Case, bus: Floats, additions: dict[str, Floats]) -> Complexes:
    """These fields still have the branches out of service, which the branch table has lost."""
    kept, vectors = additions["kept"] > 0, []
    for name in _SHUNT_FIELDS:
        vector = additions.get(name, np.zeros(len(case.branch)))
        vectors.append(vector[kept] if len(vector) == len(kept) else vector)
        if len(vectors[-1]) != len(case.branch):
            raise InputError(case.file, f"mpc.{name}", "it does not have one number for each branch")
    ends = positions(bus[:, Bus.NUMBER], case.branch[:, [Branch.FROM, Branch.TO]].ravel()).reshape(-1, 2)
    return add_branch_shunts(bus, case.branch, ends, *end_admittances(case.base_mva, *vectors))


def _free_external_grids(case: Case) -> Floats:
    """For a power flow, `to_mpc` writes the Q limits of an external grid as 0 and 0, and means none."""
    gen, slack_buses = case.gen.copy(), case.bus[case.bus[:, Bus.TYPE] == REFERENCE, Bus.NUMBER]
    unstated = np.isin(gen[:, Gen.BUS], slack_buses) & ~gen[:, [Gen.QMIN, Gen.QMAX]].any(axis=1)
    _, first = np.unique(gen[:, Gen.BUS], return_index=True)  # external grids come first
    external = first[unstated[first]]
    gen[external, Gen.QMIN], gen[external, Gen.QMAX] = -np.inf, np.inf
    return gen


def _stores_a_power_flow(case: Case) -> bool:
    if (case.bus[:, Bus.TYPE] == ISOLATED).all():
        return False
    grid = whole_grid(case)
    lacking, is_slack = shortfall_mva(case, grid), case.bus[grid.bus_row, Bus.TYPE] == REFERENCE
    return bool(np.isfinite(lacking).all() and (np.abs(lacking.real[~is_slack]) < SOLVED_MW).all())
