"""A day-ahead plan of a large grid, against a single solve of it."""

from pathlib import Path

import numpy as np
import pandas as pd

import ccscopf
from acgrid.formats.matpower import read_matpower
from acgrid.network.case import Bus, Gen
from benchmarks.measure import command, on_cores
from tests.support import cases

# Of the case's load, from midnight: a working day with a morning and an evening peak.
CURVE = (
    np.array(
        [76, 73, 71, 70, 71, 75, 83, 91, 96, 97, 97, 96, 95, 94, 93, 93, 95, 99, 100, 98, 94, 89, 84, 79]
    )
    / 100
)
RAMP = 0.25  # of a unit's Pmax in an hour


def write_study(folder: Path, case: Path, steps: int = len(CURVE)) -> Path:
    tables, times = read_matpower(case), pd.date_range("2020-01-15", periods=steps, freq="h")
    load = CURVE[:steps] * tables.bus[:, Bus.PD].sum()
    pd.DataFrame({"time": times, "load": load}).to_csv(folder / "load.csv", index=False)
    ramps = RAMP / 60 * np.abs(tables.gen[:, [Gen.PMIN, Gen.PMAX]]).max(axis=1)
    units = pd.DataFrame({"row": 1 + np.arange(len(ramps)), "ramp_mw_per_min": ramps})
    units.to_csv(folder / "units.csv", index=False)
    horizon = f"[series]\nforecast = 'load.csv'\n[horizon]\nsteps = {steps}\nlookahead = {steps}\n"
    return cases.study(folder, case, f"units = 'units.csv'\n{cases.N1}{horizon}")


def run(folder: Path) -> str:
    case = cases.pglib("1354_pegase")
    single = command("solve", cases.study(folder, case, cases.N1), "--out", folder / "single")
    plan = command("roll", write_study(folder, case), "--out", folder / "plan", shown=True)
    steps = ccscopf.load_roll(folder / "plan").steps
    rounds = ccscopf.load_result(folder / "plan" / "steps" / "0000").rounds
    master, screen = (rounds[f"{phase}_seconds"].sum() for phase in ("master", "screen"))
    return f"""## A day-ahead plan

PEGASE 1354 as in [whole solves](#whole-solves), for 24 hours as one problem. Its load follows a curve from
{CURVE.min():.0%} to {CURVE.max():.0%} of the case's, and a unit may ramp by {RAMP:.0%} of its size in an
hour. After {len(rounds)} rounds its steps end {cases.count_ends(steps["status"])}. The command, {on_cores()},
takes {plan.seconds:.0f} s, {master:.0f} of them in the master and {screen:.0f} in the screen, and peaks at
{plan.peak_mb:,.0f} MB. That is {plan.seconds / single.seconds:.1f} single solves of the peak hour, which is
the hardest; one run each."""
