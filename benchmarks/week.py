"""Whether the budgets hold on real wind and sun, with errors that follow the weather."""

from functools import partial
from pathlib import Path

import pandas as pd

import ccscopf
from benchmarks.measure import side_by_side, table
from ccscopf.rolling.realised import risk_ratio
from tests.support import cases

WEEKS = "2020-04-13", "2020-07-13", "2020-10-12", "2020-12-07"
TEXT = """## Four replayed weeks

RTS-GMLC with AC margins, saturation and all of its outages, decided an hour at a time and replayed
against the actual wind and sun. Every unit runs, with no Pmin. All 60 wind and solar plants have
`adaptive` errors, and their history has the hours of 2020 before each week. `risk_ratio` is [the risk
that came true over the promise](weather.md#can-a-budget-be-trusted), with its 95 % interval. The spring
week lies in the half year on which the settings of `adaptive` were fixed. In July, most steps that are
not secure lack voltage at bus 208 after the loss of branch 54, which no dispatch mends."""
HEADER = "week|secure steps|realised cost, k$|curtailed GWh|hours with a violation|`risk_ratio`"


def run(folder: Path) -> str:
    replays = side_by_side(partial(replayed, folder), WEEKS)
    rows = [[f"from {week}", *_figures(steps)] for week, steps in zip(WEEKS, replays, strict=True)]
    return f"{TEXT}\n\n{table(HEADER, [*rows, ['all four', *_figures(pd.concat(replays))]])}"


def replayed(folder: Path, week: str) -> pd.DataFrame:
    """By step."""
    folder = folder / week
    study = cases.rts_gmlc_all_running(folder, week, 7)
    for name in ("errors", "past_forecasts"):
        history = pd.read_csv(folder / f"{name}.csv")
        history[history["time"] >= "2020"].to_csv(folder / f"{name}.csv", index=False)
    study.write_text(study.read_text().replace("lookahead = 4", "lookahead = 1"))
    result = ccscopf.roll(study, folder / "roll", workers=0)
    return result.replay.assign(status=result.steps["status"].to_numpy())


def _figures(steps: pd.DataFrame) -> list[object]:
    ratio, low, high = risk_ratio(steps).values()
    return [
        f"{(steps['status'] == 'secure').sum()} of {len(steps)}",
        f"{steps['cost'].sum() / 1e3:,.0f}",
        f"{steps['curtailed_mw'].sum() / 1e3:.1f}",
        (steps["violations"] > 0).sum(),
        "no promise" if ratio is None else f"{ratio:.2f} ({low:.2f} to {high:.2f})",
    ]
