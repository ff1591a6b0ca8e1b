"""What a warm step costs."""

import time
from dataclasses import replace
from pathlib import Path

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

TEXT = """## Rolling steps

`ccscopf example rts-gmlc`, 15 July 2020: windows of 4 hours, each step with 213 outages, on one core.
Times are means over the steps after the first: 23 with linear margins, and 5 with the default. The
deterministic OPF is the same window, ramps and storage included, with no outages and no errors."""


def run(folder: Path) -> str:
    example = cases.plain_rts_gmlc(folder)
    default = ccscopf.roll(example, folder / "default", steps=6, workers=0).steps[1:]
    study = ccscopf.load_study(cases.with_linear_margins(example))
    timeline, plain = Timeline(study), []

    def solve_deterministic(progress: ccscopf.Progress) -> None:
        if 0 < progress.done < progress.total:
            steps = (
                replace(moment.step, errors=NO_ERRORS, response=Response())
                for moment in timeline.window(progress.done)
            )
            window, start = Window(tuple(replace(step, listed=()) for step in steps)), time.perf_counter()
            solve_window(window, study.engine, Pool(), Options())
            plain.append(time.perf_counter() - start)

    warm = ccscopf.roll(study, folder / "warm", workers=0, on_progress=solve_deterministic).steps[1:]
    cold = ccscopf.roll(study, folder / "cold", workers=0, cold=True).steps[1:]
    unit = sum(plain) / len(plain)
    rows = [["deterministic OPF", "1", "", f"{unit:.2f}", "1"]]
    for name, steps in (("warm, `ac`", default), ("warm, `linear`", warm), ("`--cold`, `linear`", cold)):
        mean = steps[["rounds", "solver_iterations", "seconds"]].mean()
        rows.append(
            [
                name,
                f"{mean.iloc[0]:.1f}",
                f"{mean.iloc[1]:.0f}",
                f"{mean.iloc[2]:.2f}",
                f"{mean.iloc[2] / unit:.1f}",
            ]
        )
    apart = (warm["objective"] / cold["objective"] - 1).abs().max()
    closing = (
        f"Warm steps are {cold['seconds'].sum() / warm['seconds'].sum():.1f} times as fast as cold ones."
    )
    closing += f" Their objectives differ by at most {100 * apart:.2f} %."
    return f"{TEXT}\n\n{table('step|rounds|iterations|seconds|in deterministic OPFs', rows)}\n\n{closing}"
