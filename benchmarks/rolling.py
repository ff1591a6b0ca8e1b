"""What a warm step costs."""

import time
from dataclasses import replace
from pathlib import Path

import pandas as pd

import ccscopf
from benchmarks.measure import table
from ccscopf.rolling.timeline import Timeline
from problem.errors import NO_ERRORS
from problem.settings import Response
from problem.window import Window
from scheduler.pool.worker import Pool
from scheduler.rounds.loop import solve_window
from scheduler.rounds.solution import Options
from tests.support import cases

STEPS = 8
TEXT = f"""## Rolling steps

RTS-GMLC on 15 July 2020, with every unit running, in windows of 4 hours, on two Ray actors. Figures are
means over the {STEPS - 1} steps after the first. A deterministic window has the same ramps and storage,
but no outages and no errors. The papers' model has Gaussian errors, no saturation, no limits of Q after an
outage, and no outages of the three cables. The example's has saturation, `adaptive` errors and all
outages."""
HEADER = "model|rounds|seconds|in deterministic windows|times as fast as `--cold`"


def run(folder: Path) -> str:
    studies = {
        "The papers', with `linear` margins": cases.with_linear_margins(
            cases.plain_rts_gmlc(folder / "linear")
        ),
        "The papers'": cases.plain_rts_gmlc(folder / "plain"),
        "The example's": cases.rts_gmlc_all_running(folder / "example"),
    }
    with ccscopf.Workers(2) as workers:
        rows = [_row(name, path, workers) for name, path in studies.items()]
    return f"{TEXT}\n\n{table(HEADER, rows)}"


def _row(name: str, path: Path, workers: ccscopf.Workers) -> list[object]:
    study = ccscopf.load_study(path)
    warm, cold = (
        _later_steps(study, path.with_name(f"cold-{cold}"), workers, cold) for cold in (False, True)
    )
    seconds = warm["seconds"].mean()
    ratios = seconds / _deterministic_seconds(study), cold["seconds"].mean() / seconds
    return [name, *(f"{figure:.1f}" for figure in (warm["rounds"].mean(), seconds, *ratios))]


def _later_steps(study: ccscopf.Study, out: Path, workers: ccscopf.Workers, cold: bool) -> pd.DataFrame:
    return ccscopf.roll(study, out, steps=STEPS, workers=workers, cold=cold).steps[1:]


def _deterministic_seconds(study: ccscopf.Study) -> float:
    timeline, seconds = Timeline(study), 0.0
    for first in range(1, STEPS):
        steps = tuple(
            replace(moment.step, errors=NO_ERRORS, response=Response(), listed=())
            for moment in timeline.window(first)
        )
        start = time.perf_counter()
        solve_window(Window(steps), study.engine, Pool(), Options())
        seconds += time.perf_counter() - start
    return seconds / (STEPS - 1)
