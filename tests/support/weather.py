"""Made-up wind with calm and stormy spells, and studies of it on the corridor."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tests.support import grids
from tests.support.corridor import corridor

START = pd.Timestamp("2021-03-01", tz="UTC")
CAPACITY = 80.0
FARMS = [
    {"name": "north", "bus": 4, "forecast_mw": 40, "capacity_mw": CAPACITY},
    {"name": "south", "bus": 5, "forecast_mw": 40, "capacity_mw": CAPACITY},
]


def wind(seed, hours):
    """The forecast and the actual MW of two farms, [hour, farm]."""
    rng = np.random.default_rng(seed)

    def drifting(memory, columns):
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal((hours, columns)), axis=0)

    expected = drifting(0.97, 1) + 0.5 * drifting(0.97, 2)
    gusts = np.exp(0.6 * drifting(0.98, 1)) * (
        rng.standard_normal((hours, 1)) + rng.standard_normal((hours, 2))
    )
    missed = 0.12 * lfilter([1], [1, -0.85], gusts, axis=0)
    return [(CAPACITY / (1 + np.exp(-speed))).round(3) for speed in (expected, expected + missed)]


def windy_study(folder, past=1100, hours=12, seed=0, horizon=None, **more):
    """Its series begin at START, where its history ends."""
    folder.mkdir(exist_ok=True, parents=True)
    times = pd.date_range(START - pd.Timedelta(hours=past), periods=past + hours, freq="h", name="time")
    forecast, actual = (pd.DataFrame(mw, times, ["north", "south"]) for mw in wind(seed, past + hours))
    tables = {"errors": (actual - forecast)[:past].round(3), "past": forecast[:past]}
    for name, table in (tables | {"forecast": forecast[past:], "actual": actual[past:]}).items():
        table.to_csv(folder / f"{name}.csv")
    case = corridor()
    case["branch"][4, 5] = 70
    settings = {
        "limits": {"emergency_voltage_band": 0.05, "emergency_factor": 1.5},
        "uncertainty": {"errors": "errors.csv", "past_forecasts": "past.csv", "distribution": "adaptive"},
        "risk": {"margins": "linear"},
        "contingencies": {"branches": [2], "generators": "none"},
        "series": {"forecast": "forecast.csv", "actual": "actual.csv"},
        "horizon": horizon or {"lookahead": 1},
    }
    settings |= {name: settings.get(name, {}) | keys for name, keys in more.items()}
    return grids.write_study(folder, case, settings, FARMS)


def edit(path, change):
    """`change` is handed the file's table, by time."""
    table = pd.read_csv(path, index_col="time")
    changed = change(table)
    (table if changed is None else changed).to_csv(path)
