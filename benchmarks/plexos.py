"""A week of RTS-GMLC's day-ahead plans, beside the commitment that NREL published from PLEXOS."""

import os
from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import pandas as pd

import ccscopf
from benchmarks.measure import side_by_side, table
from tests.support import cases

DAYS = [date(2020, 7, 5) + timedelta(k) for k in range(7)]
STUDY = "day-ahead.toml"

TEXT = """## A week beside PLEXOS

NREL's day-ahead solution of RTS-GMLC has DC line limits, no outages, and fixed reserves. Here its
commitment of 5 to 11 July is given to the example's day-ahead study and dispatched again in AC, hour by
hour. That study has all outages and saturation, and here Gaussian errors and `linear` margins, which make
an hour easier to secure. Our own plans use the same study. Each of their days goes on from the one
before, and the first from PLEXOS's units of that hour. PLEXOS's cost is the published one. It has no
losses and no reserve for our budgets, but it has the solar thermal plant and the DC line. Our costs
include the starts, all taken as cold."""
HEADER = "commitment|cost, k$|secure hours|hours with no AC dispatch"


def run(folder: Path) -> str:
    if "CCSCOPF_DATA" not in os.environ:
        return ""
    source = Path(os.environ["CCSCOPF_DATA"]).resolve() / "data/rts-gmlc/plexos"
    return text_of(source, *side_by_side(partial(_call, source, folder), (their_week, our_week)))


def _call(source: Path, folder: Path, week: Callable[[Path, Path], pd.DataFrame]) -> pd.DataFrame:
    return week(source, folder)


def text_of(source: Path, theirs: pd.DataFrame, ours: pd.DataFrame) -> str:
    """Those are the steps of each week."""
    published = _read(source / "cost.csv").sum(axis=1).iloc[: len(theirs)].sum()
    weeks = ("PLEXOS", published, theirs), ("ccscopf", (ours["cost"] + ours["start_cost"]).sum(), ours)
    rows = [
        [name, f"{cost / 1e3:,.0f}", *((steps["status"] == end).sum() for end in ("secure", "infeasible"))]
        for name, cost, steps in weeks
    ]
    causes = f"""Where PLEXOS's commitment has no dispatch, the worst limit is most often the
{_most_often(theirs, "infeasible")}. Where ours is not secure, it is the {_most_often(ours, "insecure")}."""
    return f"{TEXT}\n\n{table(HEADER, rows)}\n\n{causes}"


def _most_often(steps: pd.DataFrame, status: str) -> str:
    worst = steps["note"][steps["status"] == status].str.extract(r"Worst: (?:[^:]*\[.*?\]: )?([^:]*):")[0]
    return f"{worst.mode()[0]} ({(worst == worst.mode()[0]).sum()} of {len(worst)} hours)"


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, index_col="time", parse_dates=True)


def _example(folder: Path, day: date, on_before: pd.Series) -> tuple[Path, pd.DataFrame]:
    """Its study, whose units begin as they have long been, and the committable ones."""
    study = cases.with_linear_margins(ccscopf.example("rts-gmlc", folder / str(day), day).with_name(STUDY))
    study.write_text(cases.with_gaussian_errors(study).read_text().replace('actual = "actual.csv"\n', ""))
    units = pd.read_csv(study.with_name("units.csv"))
    units["initial_hours"] = (2000 * units["name"].map(on_before) - 1000).where(units["committable"].notna())
    units.to_csv(study.with_name("units.csv"), index=False)
    return study, units.dropna(subset="committable")


def their_week(source: Path, folder: Path) -> pd.DataFrame:
    """Hour by hour and with no minimum times, so that one with no dispatch does not spoil the others."""
    on, steps = _read(source / "commitment.csv"), []
    for day in DAYS:
        study, units = _example(folder / "theirs", day, on.shift(1).bfill().loc[str(day)].iloc[0])
        listed = pd.read_csv(study.with_name("units.csv"))
        listed.drop(columns=["min_up_hours", "min_down_hours"]).to_csv(
            study.with_name("units.csv"), index=False
        )
        given = on.loc[str(day), units["name"]].add_prefix("on:").reset_index(drop=True)
        forecast = pd.read_csv(study.with_name("forecast.csv"), nrows=len(given)).join(given)
        forecast.to_csv(study.with_name("forecast.csv"), index=False)
        study.write_text(study.read_text().replace("lookahead = 24", "lookahead = 1"))
        steps.append(ccscopf.roll(study, study.parent / "out", workers=0).steps)
    return pd.concat(steps, ignore_index=True)


def our_week(source: Path, folder: Path) -> pd.DataFrame:
    at_first, steps, last = _read(source / "commitment.csv").iloc[0], [], None
    for day in DAYS:
        study, _ = _example(folder / "ours", day, at_first)
        if last:
            _write_state(last, study.with_name("state.csv"), day)
            study.write_text(study.read_text() + 'initial = "state.csv"\n')
        roll = ccscopf.roll(study, study.parent / "out", workers=0)
        steps, last = [*steps, roll.steps], roll.step(len(roll.steps) - 1)
    return pd.concat(steps, ignore_index=True)


def _write_state(last: ccscopf.Result, path: Path, day: date) -> None:
    hours_on = last.commitment["hours_on"].fillna(2000 * last.commitment["on"] - 1000)
    units = last.generators[["row", "p_mw"]].merge(
        last.commitment[["row"]].assign(hours_on=hours_on), "outer"
    )
    state = pd.concat([units, last.storage[["name", "energy_mwh"]]]).astype({"row": "Int64"})
    state.assign(time=f"{day}T00:00Z").to_csv(path, index=False)
