"""A made-up grid whose weak parallel line keeps cheap power from a town, and studies of it with levers."""

import numpy as np

from tests.support import grids

BUSES = [(1, 3, 0, 0), (2, 2, 30, 8), (3, 1, 90, 25), (4, 2, 150, 45), (5, 1, 60, 30)]  # with Pd and Qd
UNITS = [(1, 450, 15), (2, 120, 26), (4, 260, 50)]  # bus, Pmax and $/MWh
BRANCHES = [  # with x, the rating, and whether it is in service
    (1, 2, 0.05, 300, 1),
    (1, 3, 0.06, 300, 1),
    (2, 4, 0.08, 280, 1),
    (3, 4, 0.06, 280, 1),
    (1, 4, 0.10, 85, 1),  # the weak line
    (3, 5, 0.12, 120, 1),
    (4, 5, 0.12, 120, 1),
    (1, 4, 0.10, 200, 0),  # a spare one
]
WEAK, SPARE = 5, 8
CORRECTIVE = {"corrective_minutes": 10, "emergency_factor": 1.6}
SHIFTER = {"kind": "shift", "element": WEAK, "min": -2, "max": 14, "step": 2}


def corridor():
    return {
        "baseMVA": 100.0,
        "bus": np.array([[*bus, 0, 0, 1, 1, 0, 230, 1, 1.05, 0.95] for bus in BUSES], float),
        "gen": np.array([[bus, 0, 0, 200, -200, 1, 100, 1, most, 0] for bus, most, _ in UNITS], float),
        "branch": np.array(
            [[f, t, x / 8, x, 0.02, mva, 0, 0, 0, 0, on, -360, 360] for f, t, x, mva, on in BRANCHES], float
        ),
        "gencost": np.array([[2, 0, 0, 3, 0.01, price, 0] for *_, price in UNITS], float),
    }


def corridor_study(folder, controls=(), actions=(), limits=None, case=None, **more):
    """With the oracle's margins. Its units cannot be redispatched in time, unless `more` has `units`."""
    folder.mkdir(exist_ok=True, parents=True)
    still = [{"row": row, "ramp_mw_per_min": 0.0} for row in range(1, len(UNITS) + 1)]
    tables = {
        "controls": controls,
        "actions": actions,
        "units": still if limits and "units" not in more else (),
    }
    settings = {name: grids.write_rows(folder / f"{name}.csv", rows) for name, rows in tables.items() if rows}
    settings |= {
        "limits": {"emergency_voltage_band": 0.05} | (limits or {}),
        "uncertainty": {"load_std": 0.04},
        "risk": {"margins": "linear"},
        "contingencies": {"generators": "none"},
    }
    return grids.write_study(folder, case or corridor(), settings | more)


def scheme(kind, element, **columns):
    return {"name": f"{kind} {element}", "kind": kind, "element": element, "timing": "automatic"} | columns
