"""A study on real wind errors: RTS-GMLC's odd weeks to learn from, and its even weeks to test on."""

from pathlib import Path

import pandas as pd

from ccscopf.examples import package_folder, rts_gmlc
from risk.weeks import number_weeks
from tests.support import cases

BUSES = (3, 16, 21, 26)  # of case39, for the four wind farms
SIZE = 0.4  # of their errors


def rts_gmlc_wind() -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """The plants' forecasts, errors and capacities."""
    root = package_folder("dispatches_data") / "packages/rts_gmlc"
    gen = pd.read_csv(root / "SourceData/gen.csv")
    series = rts_gmlc.hourly_series(root / "timeseries_data_files", gen)
    forecast, actual = (own.filter(like="WIND") for own in series)
    return forecast, actual - forecast, gen.set_index("GEN UID")["PMax MW"][forecast.columns]


def write_history(folder: Path) -> None:
    errors = (SIZE * rts_gmlc_wind()[1]).round(3)
    held_out = number_weeks(len(errors), None) % 2 == 1
    errors[~held_out].to_csv(folder / "train.csv")
    errors[held_out].to_csv(folder / "test.csv")
    pd.DataFrame({"name": errors.columns, "bus": BUSES, "forecast_mw": 150}).to_csv(
        folder / "wind.csv", index=False
    )


def study(folder: Path, distribution: str, risk: str, outages: str = cases.NO_OUTAGES) -> Path:
    uncertainty = (
        f"[uncertainty]\nsources = 'wind.csv'\nerrors = 'train.csv'\ndistribution = '{distribution}'\n"
    )
    return cases.study(folder, cases.matpower("case39"), f"{uncertainty}[risk]\n{risk}\n{outages}")
