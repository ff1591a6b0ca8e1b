"""What errors that follow the weather buy on real wind, against the plain history."""

import re
from functools import partial
from pathlib import Path

import pandas as pd

import ccscopf
from benchmarks.measure import side_by_side, table
from ccscopf.rolling.realised import risk_ratio
from tests.support import cases

WEEKS = "2020-04-13", "2020-07-13", "2020-10-12", "2020-12-07"
DISTRIBUTIONS = "empirical", "adaptive"
TEXT = """## Four replayed weeks

RTS-GMLC with AC margins, saturation and all of its outages, decided an hour at a time and replayed against
the actual wind and sun. Every unit runs, with no Pmin. All 60 wind and solar plants are uncertain, and their
history has the hours of 2020 before each week. `risk_ratio` is [the risk that came true over the
promise](weather.md#can-a-budget-be-trusted), with its 95 % interval. The spring week lies in the half year on
which the settings of `adaptive` were fixed. In July, most steps that are not secure lack voltage at bus 208
after the loss of branch 54, which no dispatch mends."""
HEADER = "week|errors|secure steps|realised cost, k$|curtailed GWh|hours with a violation|`risk_ratio`"


def run(folder: Path) -> str:
    runs = [(week, distribution) for week in WEEKS for distribution in DISTRIBUTIONS]
    return tabulated(
        dict(zip(runs, side_by_side(partial(replayed, folder), *zip(*runs, strict=True)), strict=True))
    )


def replayed(folder: Path, week: str, distribution: str) -> pd.DataFrame:
    """By step."""
    folder = folder / f"{week}-{distribution}"
    study = cases.rts_gmlc_all_running(folder, week, 7)
    for name in ("errors", "past_forecasts"):
        history = pd.read_csv(folder / f"{name}.csv")
        history[history["time"] >= "2020"].to_csv(folder / f"{name}.csv", index=False)
    text = study.read_text().replace("lookahead = 4", "lookahead = 1")
    if distribution != "adaptive":
        text = re.sub(r"past_forecasts = .*\n", "", text).replace('"adaptive"', f'"{distribution}"')
    study.write_text(text)
    result = ccscopf.roll(study, folder / "roll", workers=0)
    return result.replay.assign(status=result.steps["status"].to_numpy())


def tabulated(replays: dict[tuple[str, str], pd.DataFrame]) -> str:
    rows = [[f"from {week}", f"`{name}`", *_figures(steps)] for (week, name), steps in replays.items()]
    for name in DISTRIBUTIONS:
        rows.append(["all four", f"`{name}`", *_figures(pd.concat(replays[week, name] for week in WEEKS))])
    return f"{TEXT}\n\n{table(HEADER, rows)}"


def _figures(steps: pd.DataFrame) -> list[object]:
    ratio, low, high = risk_ratio(steps).values()
    return [
        f"{(steps['status'] == 'secure').sum()} of {len(steps)}",
        f"{steps['cost'].sum() / 1e3:,.0f}",
        f"{steps['curtailed_mw'].sum() / 1e3:.1f}",
        (steps["violations"] > 0).sum(),
        "no promise" if ratio is None else f"{ratio:.2f} ({low:.2f} to {high:.2f})",
    ]
