"""A week of RTS-GMLC's day-ahead plans, beside the commitment that NREL published from PLEXOS."""

import os
from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import pandas as pd

import ccscopf
from benchmarks.measure import side_by_side, table

DAYS = [date(2020, 7, 5) + timedelta(k) for k in range(7)]
STUDY = "commitment-day-ahead.toml"

TEXT = """## A week beside PLEXOS

NREL's day-ahead solution of RTS-GMLC has DC line limits, no outages, and fixed reserves. Its commitment is
given here to the example's day-ahead study, which has all outages, saturation and `linear` margins, and
dispatches it again in AC, hour by hour. Our own plans use the same study. Each of their days goes on from the
one before, and the first from PLEXOS's units of that hour. PLEXOS's cost is the published one. Unlike ours it
has no losses, but it has the solar thermal plant and the DC line. Our costs include the starts, all taken as
cold. An hour with no dispatch has no cost."""
HEADER = "day|PLEXOS, $|its commitment in AC, $|secure hours|with no dispatch|our commitment, $|secure hours"


def run(folder: Path) -> str:
    if "CCSCOPF_DATA" not in os.environ:
        return ""
    source = Path(os.environ["CCSCOPF_DATA"]).resolve() / "data/rts-gmlc/plexos"
    return text_of(source, *side_by_side(partial(_call, source, folder), (their_week, our_week)))


def _call(source: Path, folder: Path, week: Callable[[Path, Path], list]) -> list[tuple[float, int, int]]:
    return week(source, folder)


def text_of(source: Path, theirs: list, ours: list) -> str:
    published = _read(source / "cost.csv").sum(axis=1)
    days = pd.DataFrame(
        [
            (published[str(day)].sum(), *given, *own[:2])
            for day, given, own in zip(DAYS, theirs, ours, strict=True)
        ],
        [f"{day:%d %B}".lstrip("0") for day in DAYS],
    )
    days.loc["all"] = days.sum()
    rows = [[name, *(f"{figure:,.0f}" for figure in figures)] for name, figures in days.iterrows()]
    return f"{TEXT}\n\n{table(HEADER, rows)}"


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, index_col="time", parse_dates=True)


def _figures(roll: ccscopf.RollResult) -> tuple[float, int, int]:
    counts = roll.steps["status"].value_counts()
    cost = roll.steps["cost"].sum() + roll.steps["start_cost"].sum()
    return float(cost), int(counts.get("secure", 0)), int(counts.get("infeasible", 0))


def _example(folder: Path, day: date, on_before: pd.Series) -> tuple[Path, pd.DataFrame]:
    """Its study, whose units begin as they have long been, and the committable ones."""
    study = ccscopf.example("rts-gmlc", folder / str(day), day).with_name(STUDY)
    units = pd.read_csv(study.with_name("committable.csv"))
    units["initial_hours"] = (2000 * units["name"].map(on_before) - 1000).where(units["committable"].notna())
    units.to_csv(study.with_name("committable.csv"), index=False)
    return study, units.dropna(subset="committable")


def their_week(source: Path, folder: Path) -> list[tuple[float, int, int]]:
    """Hour by hour, so that one with no dispatch does not spoil the others. Its minimum times are not judged.
    """
    on, figures = _read(source / "commitment.csv"), []
    for day in DAYS:
        study, units = _example(folder / "theirs", day, on.shift(1).bfill().loc[str(day)].iloc[0])
        table = pd.read_csv(study.with_name("committable.csv"))
        table.drop(columns=["min_up_hours", "min_down_hours"]).to_csv(
            study.with_name("committable.csv"), index=False
        )
        given = on.loc[str(day), units["name"]].add_prefix("on:").reset_index(drop=True)
        forecast = pd.read_csv(study.with_name("forecast.csv"), nrows=len(given)).join(given)
        forecast.to_csv(study.with_name("forecast.csv"), index=False)
        text = study.read_text().replace("lookahead = 24", "lookahead = 1")
        study.write_text(text.replace('actual = "actual.csv"\n', ""))
        figures.append(_figures(ccscopf.roll(study, study.parent / "out", workers=0)))
        print(day, figures[-1], flush=True)
    return figures


def our_week(source: Path, folder: Path) -> list[tuple[float, int, int]]:
    at_first, figures, last = _read(source / "commitment.csv").iloc[0], [], None
    for day in DAYS:
        study, _ = _example(folder / "ours", day, at_first)
        study.write_text(study.read_text().replace('actual = "actual.csv"\n', ""))
        if last:
            _write_state(last, study.with_name("state.csv"), day)
            study.write_text(study.read_text() + 'initial = "state.csv"\n')
        roll = ccscopf.roll(study, study.parent / "out", workers=0)
        figures, last = [*figures, _figures(roll)], roll.step(len(roll.steps) - 1)
        print(day, figures[-1], flush=True)
    return figures


def _write_state(last: ccscopf.Result, path: Path, day: date) -> None:
    hours_on = last.commitment["hours_on"].fillna(2000 * last.commitment["on"] - 1000)
    units = last.generators[["row", "p_mw"]].merge(
        last.commitment[["row"]].assign(hours_on=hours_on), "outer"
    )
    state = pd.concat([units, last.storage[["name", "energy_mwh"]]]).astype({"row": "Int64"})
    state.assign(time=f"{day}T00:00Z").to_csv(path, index=False)
