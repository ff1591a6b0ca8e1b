"""The columns of the units table that say which units may start and stop, and how."""

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.faults import Faults, raise_all, some
from acgrid.network.case import Case, Gen
from acgrid.notes import note
from ccscopf.study.inputs.tables import Table
from problem.commitment.fleet import Committable

LONGEST, LARGEST = 1e6, 1e12  # hours; and any other number
_DEFAULTS = {
    "min_up_hours": 0.0,
    "min_down_hours": 0.0,
    "start_cost": 0.0,
    "stop_cost": 0.0,
    "start_mw": np.inf,
    "start_minutes": np.inf,
}
COLUMNS = ("committable", *_DEFAULTS, "initial_hours")


def read_committable(table: Table, rows: Ints, case: Case) -> Committable | None:
    """`rows` has each line's row in the case, or 0 for a unit that is gone."""
    faults, columns = Faults(), dict[str, Floats]()
    with faults:
        is_committable = np.asarray(table.flags("committable", False), bool) & (rows > 0)
    for name, default in _DEFAULTS.items():
        with faults:
            columns[name] = table.numbers(name, default, 0.0, LONGEST if "hours" in name else LARGEST)
    with faults:
        initial = table.numbers("initial_hours", np.nan, -LARGEST, LARGEST)
    faults.raise_any()
    stated = [columns[name] != default for name, default in _DEFAULTS.items()]
    if len(unused := rows[np.any(stated, axis=0) & ~is_committable & (rows > 0)]):
        note(f"Not committable, so its minimum times and its starts do not count: unit row {some(unused)}.")
    if not is_committable.any():
        return None

    def refuse(column: str, is_faulty: Bools, cause: str) -> None:
        with faults:
            raise_all(
                table.error(k, column, cause) for k in np.flatnonzero(is_faulty & is_committable).tolist()
            )

    gen, converters = (
        case.gen[rows - 1],
        [row for link in case.links for row in (link.sending, link.receiving)],
    )
    low, high = gen[:, Gen.PMIN], gen[:, Gen.PMAX]
    refuse(
        "committable", np.isin(rows, converters), "this is the end of a DC line, which cannot start and stop"
    )
    refuse("committable", ~np.isfinite(high - low), "the case must give this unit a Pmin and a Pmax")
    refuse("committable", low > high, "the case gives this unit a Pmin above its Pmax")
    refuse(
        "committable", gen[:, Gen.QMIN] > gen[:, Gen.QMAX], "the case gives this unit a Qmin above its Qmax"
    )
    refuse("start_mw", columns["start_mw"] < low, "this is below the unit's Pmin, so it could never start")
    refuse(
        "initial_hours",
        initial == 0,
        "0 says neither on nor off; give hours above 0 for on, or below for off",
    )
    faults.raise_any()
    units = Committable(
        row=rows,
        min_up=columns["min_up_hours"],
        min_down=columns["min_down_hours"],
        start_cost=columns["start_cost"],
        stop_cost=columns["stop_cost"],
        start_p=columns["start_mw"] / case.base_mva,
        notice=columns["start_minutes"] / 60,
        initial=np.where(np.isnan(initial), np.where(gen[:, Gen.STATUS] > 0, np.inf, -np.inf), initial),
    ).take(is_committable)
    return units.take(np.argsort(units.row))
