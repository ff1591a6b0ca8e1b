"""What pandapower adds to MATPOWER's tables, in their terms. None of this needs pandapower."""

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.faults import some
from acgrid.network.case import Branch, Bus
from acgrid.notes import LeftOut

WIDE_BUS_COLUMNS = 18
_SHARES_OF_P, _SHARES_OF_Q = [13, 14], [16, 17]  # the columns for constant current and impedance


def add_branch_shunts(
    bus: Floats, branch: Floats, ends: Ints, at_from: Complexes, at_to: Complexes
) -> Complexes:
    """Adds admittances at the ends of branches in service to their buses, and returns all, [branch, end].

    `ends` is [branch, from or to], as rows of `bus`. The admittances are in MW and MVAr at 1 p.u.
    """
    on, shunt = branch[:, Branch.STATUS] > 0, behind_the_tap(branch, at_from, at_to)
    np.add.at(bus[:, Bus.GS], ends[on], shunt[on].real)
    np.add.at(bus[:, Bus.BS], ends[on], shunt[on].imag)
    return shunt


def behind_the_tap(branch: Floats, at_from: Complexes, at_to: Complexes) -> Complexes:
    """[branch, end], as the buses see them."""
    tap = np.where(branch[:, Branch.TAP] == 0, 1, branch[:, Branch.TAP])
    return np.column_stack([at_from / tap**2, at_to])


def end_admittances(
    base_mva: float, g: Floats, g_asym: Floats, b_asym: Floats
) -> tuple[Complexes, Complexes]:
    """Half of the conductance is at each end, and the to end has half of each asymmetric part as well."""
    return base_mva / 2 * (g + 0j), base_mva / 2 * (g + g_asym + 1j * b_asym)


def depends_on_voltage(wide_bus: Floats) -> Bools:
    return np.asarray(wide_bus[:, [*_SHARES_OF_P, *_SHARES_OF_Q]].any(axis=1))


def split_voltage_dependent_load(bus: Floats, wide_bus: Floats, notes: list[str]) -> None:
    """Changes `bus`.

    `wide_bus` has pandapower's further columns: the shares of each bus's net load that go with V and with V².
    The second becomes a shunt, which is exact. The first becomes its power at the stored voltage.
    """
    for load, shunt, sign, shares in (Bus.PD, Bus.GS, 1, _SHARES_OF_P), (Bus.QD, Bus.BS, -1, _SHARES_OF_Q):
        current, impedance = wide_bus[:, load] * wide_bus[:, shares].T
        bus[:, load] += current * (bus[:, Bus.VM] - 1) - impedance
        bus[:, shunt] += sign * impedance
    if (changed := depends_on_voltage(wide_bus)).any():
        notes.append(
            LeftOut(
                "Constant-impedance load is a shunt, and constant-current load keeps the power that it "
                f"draws at the stored voltage: bus {some(bus[changed, Bus.NUMBER].astype(int))}."
            )
        )
