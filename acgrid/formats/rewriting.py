"""What the writers share that put a solved state into the file that a case came from."""

import numpy as np

from acgrid.arrays import Bools, Complexes, Ints, positions
from acgrid.errors import InputError
from acgrid.network.adjusting import Model, case_models
from acgrid.network.case import ISOLATED, Branch, Bus, Case, Gen

SAME_MVA, SAME_PU = 1e-5, 1e-7  # a value that is this near stays as it is written
WRITTEN_MVA, WRITTEN_PU = 1e-2, 1e-5  # and one that reads back this near has been written


def not_writable(case: Case, table: str, position: int | np.integer, what: str) -> InputError:
    return case.error(
        table, int(position), f"{what} cannot be written to this format; export to a .m file instead"
    )


def lacking_at_buses(written: Case, wanted: Case) -> tuple[Ints, Complexes, Complexes]:
    """Positions among the wanted buses; and in MVA, the load and the shunt that the file still lacks there.

    Those come from sources and storage, from a step of a series, or from what an outage does.
    """
    live = np.flatnonzero(wanted.bus[:, Bus.TYPE] != ISOLATED)
    there = positions(written.bus[:, Bus.NUMBER], wanted.bus[live, Bus.NUMBER])
    lacking = wanted.bus[live, : Bus.BS + 1] - written.bus[there, : Bus.BS + 1]
    load, shunt = (lacking[:, real] + 1j * lacking[:, real + 1] for real in (Bus.PD, Bus.GS))
    differs = (there >= 0) & (np.maximum(np.abs(load), np.abs(shunt)) > 10 * SAME_MVA)
    return live[differs], load[differs], shunt[differs]


def check_written(written: Case, wanted: Case, sets_own_p: Bools) -> None:
    """`sets_own_p` marks the units whose P is no result of a power flow."""
    if written.branch.shape[0] != wanted.branch.shape[0]:
        return  # an open switch has split a bus, or a transformer that is out has lost its star point
    is_live = np.isin(wanted.branch[:, [Branch.FROM, Branch.TO]], _live_buses(wanted)).all(axis=1)
    is_closed = wanted.branch[:, Branch.STATUS] > 0
    for k in np.flatnonzero(is_live & (is_closed != (written.branch[:, Branch.STATUS] > 0))):
        raise not_writable(wanted, "branch", k, "the status of this branch")
    settings = [Model.TAP, Model.SHIFT]
    moved = np.abs(case_models(written)[:, settings] - case_models(wanted)[:, settings]).max(
        axis=1, initial=0
    )
    for k in np.flatnonzero(is_live & is_closed & (moved > 10 * WRITTEN_PU)):
        raise not_writable(wanted, "branch", k, "the setting of this transformer")
    if len(written.gen) == len(wanted.gen):
        p, stored = (case.gen[:, Gen.PG] * (case.gen[:, Gen.STATUS] > 0) for case in (wanted, written))
        is_supplied = np.isin(wanted.gen[:, Gen.BUS], _live_buses(wanted))
        for k in np.flatnonzero(sets_own_p & is_supplied & (np.abs(p - stored) > WRITTEN_MVA)):
            raise not_writable(wanted, "gen", k, "the output of this unit or DC line")


def _live_buses(case: Case) -> np.ndarray:
    return case.bus[case.bus[:, Bus.TYPE] != ISOLATED, Bus.NUMBER]


def decimal(value: float) -> str:
    return f"{value:z.8f}".rstrip("0").ljust(len(f"{value:z.1f}"), "0")
