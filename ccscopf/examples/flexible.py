"""A winter day on the tiny grid, with two pools of heaters. All of it is invented."""

import numpy as np
import pandas as pd

_STUDY = """\
# `roll` plans the day. `solve` decides one hour, at the temperatures in flexible.csv.
case = "tiny.m"
units = "units.csv"

[flexible]
loads = "flexible.csv"
curves = "curves.csv"
temperature_correlation = 0.7

[limits]
emergency_voltage_band = 0.03

[uncertainty]
load_std = 0.02
sources = "wind.csv"

[response]
saturation = true
participation = "optimize"  # so the loads compete with the units to sell reserves

[series]
forecast = "forecast.csv"

[horizon]
steps = 24
lookahead = 24
"""
_UNITS = """\
row,ramp_mw_per_min,reserve_price,redispatch_price
1,1.5,6,1
2,1,7,1.2
3,1.5,7,1.4
4,4,10,2
"""
_LOADS = """\
name,bus,initial_mwh,temperature,temperature_std,participation,reserve_price
Heat pumps,4,12,2,1.2,0.15,0.8
Water heaters,5,9,2,1.2,0.1,0.5
"""
# Heat pumps lose efficiency in the cold, and houses switch them off as it gets mild. Tanks hardly notice.
_CURVES = """\
name,temperature,baseline_mw,power_mw,energy_mwh
Heat pumps,-15,38,44,22
Heat pumps,0,18,40,26
Heat pumps,10,7,36,26
Heat pumps,18,0,0,0
Water heaters,-15,10,28,18
Water heaters,25,7,28,18
"""


def files() -> dict[str, bytes]:
    texts = {"study.toml": _STUDY, "units.csv": _UNITS, "flexible.csv": _LOADS, "curves.csv": _CURVES}
    return {name: text.encode() for name, text in (texts | {"forecast.csv": _forecast()}).items()}


def _forecast() -> str:
    hour = np.arange(24)

    def peak(at: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((hour - at) / width) ** 2)

    temperature = 1 + 4 * np.cos(2 * np.pi * (hour - 14) / 24)
    columns = {
        "time": pd.date_range("2026-01-15", periods=24, freq="h").strftime("%Y-%m-%dT%H:%MZ"),
        "load": 215 + 70 * peak(9, 2.5) + 95 * peak(18, 2.5),
        "Ridge wind": 50 + 20 * np.cos(2 * np.pi * (hour - 3) / 24),
        "temperature:Heat pumps": temperature,
        "temperature:Water heaters": temperature,
    }
    return pd.DataFrame(columns).round(1).to_csv(index=False, lineterminator="\n")
