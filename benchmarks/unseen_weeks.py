"""The risk that comes true on real errors, when each hour is decided from the past alone."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import side_by_side, table
from risk.covariance import Covariance
from risk.fitting import fit
from risk.forecast import fit_correction
from tests.support import tails, wind

TEXT = f"""## Budgets on unseen weeks

Each hour's errors are learnt from the hours before it, and a day ahead from those before its midnight.
Margins are set for each plant or zone and for their total, both ways, with a linear weighted budget of
{tails.BUDGET:g} standard deviations. A cell has the risk that came true over that budget, as the mean of
those directions with their range, and then the mean margin over that of `empirical`. `gaussian` and
`empirical` correct their forecast by the latest error, as a roll does. There is no grid here, so these
figures are of the distributions alone.

The wind is that of RTS-GMLC's four plants from 2 July 2020 on, and the loads are those of the first 183
days of their second year. The regressions of `adaptive` were chosen on the first half of 2020 and on the
loads' first half year. How fast its score reacts was fixed on that half of 2020, on solar errors, on made-up
wind and on all of the loads, which flatters the loads' rows. The wind's half year was also measured with an
earlier score. Violations are rare and come in spells, so single directions scatter widely."""
HEADER = "errors|ahead|hours|`gaussian`|`empirical`|`adaptive`"
HOURS = {"RTS-GMLC's wind": range(24 * 183, 24 * 366), "loads": range(24 * 365, 24 * 548)}
RUNS = (("RTS-GMLC's wind", 24), ("RTS-GMLC's wind", 1), ("ERCOT's load", 1), ("NYISO's load", 1))


def run(folder: Path) -> str:
    if "CCSCOPF_DATA" not in os.environ:
        return ""
    rows = side_by_side(partial(row_of, Path(os.environ["CCSCOPF_DATA"]).resolve()), *zip(*RUNS, strict=True))
    return f"{TEXT}\n\n{table(HEADER, rows)}"


def row_of(data: Path, name: str, ahead: int) -> list[object]:
    forecast, errors, capacity = _wind() if "wind" in name else _loads(data, name.split("'")[0].lower())
    hours = HOURS.get(name, HOURS["loads"])
    earlier = errors[: hours[0]]
    spread = np.nanstd(tails.both_ways(np.diff(earlier, axis=0) if ahead == 1 else earlier), axis=0)
    budget = tails.BUDGET * spread
    outcomes = [_fixed(own, errors, hours, ahead, budget) for own in ("gaussian", "empirical")]
    outcomes.append(tails.adaptive_outcomes(forecast, errors, capacity, hours, ahead, budget))
    cells = []
    for margins, met in outcomes:
        ratios = tails.risk_ratios(margins, met, budget)
        width = (margins.mean(axis=0) / outcomes[1][0].mean(axis=0)).mean()
        cells.append(f"{ratios.mean():.2f} ({ratios.min():.1f} to {ratios.max():.1f}); {width:.2f}")
    return [name, "an hour" if ahead == 1 else "a day", f"{len(outcomes[2][0]):,}", *cells]


def _fixed(name: str, errors: np.ndarray, hours: range, ahead: int, budget: np.ndarray) -> tuple:
    """As `tails.adaptive_outcomes`. The fit is renewed every week."""
    known, margins, met = np.flatnonzero(np.isfinite(errors).all(axis=1)), [], []
    for week in hours[::168]:
        rows = known[known < week]
        for lead in range(1, ahead + 1):
            correction = fit_correction(errors[rows], rows, lead)
            margin = tails.margins_by(fit(name, Covariance(np.zeros(0)), correction.residuals), budget)
            for hour in range(week + lead - 1, min(week + 168, hours.stop), ahead):
                if np.isfinite(errors[[hour - lead, hour]]).all():
                    margins.append(margin)
                    met.append(tails.both_ways(errors[hour] - correction.expected(errors[hour - lead])))
    return np.array(margins), np.array(met)


def _wind() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    forecast, errors, capacity = (own.to_numpy() for own in wind.rts_gmlc_wind())
    return forecast, errors, capacity


def _loads(data: Path, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    lines = pd.read_csv(data / f"data/load-errors/{name}.csv.gz", index_col="time", parse_dates=True).asfreq(
        "h"
    )
    forecast, actual = (lines.filter(like=own).to_numpy(float) for own in ("_forecast", "_actual"))
    return forecast, actual - forecast, np.full(forecast.shape[1], np.inf)
