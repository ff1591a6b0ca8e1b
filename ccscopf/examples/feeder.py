"""The tables of the example feeder: four solar plants, a battery, and a day in steps of four hours."""

SOURCES = """\
name,bus,forecast_mw,std_mw,capacity_mw,inverter_mva,curtailable
pvsystem.barn,,0.29,0.04,0.42,0.45,true
lake,lake.2,0.10,0.015,0.15,0.16,true
hill,hill.1,0.14,0.02,0.20,0.22,true
wood,wood.3,0.17,0.025,0.25,0.27,true
"""
STORAGE = """\
name,bus,power_mw,energy_mwh,initial_mwh,charge_efficiency,discharge_efficiency
battery,church,0.2,0.8,0.4,0.95,0.95
"""
FORECAST = """\
time,load,pvsystem.barn,lake,hill,wood,buy_price
2026-06-01T00:00Z,1.9,0,0,0,0,40
2026-06-01T04:00Z,2.1,0.06,0.02,0.03,0.04,45
2026-06-01T08:00Z,2.5,0.29,0.10,0.14,0.17,50
2026-06-01T12:00Z,2.7,0.33,0.12,0.16,0.20,35
2026-06-01T16:00Z,2.8,0.12,0.04,0.06,0.07,110
2026-06-01T20:00Z,2.3,0,0,0,0,70
"""


def files() -> dict[str, bytes]:
    return {
        "sources.csv": SOURCES.encode(),
        "storage.csv": STORAGE.encode(),
        "forecast.csv": FORECAST.encode(),
    }
