"""The search for a commitment: against enumeration and a plain MILP, and on public grids."""

import time
from functools import partial
from pathlib import Path

import pandas as pd

import ccscopf
from benchmarks.measure import side_by_side, table
from tests.support import cases, pglib_uc
from tests.support.small_commitments import assert_keeps_its_rules, compare, objective_of

SEEDS = range(100, 130)  # the search was developed on those below 100
NEAR = 5e-3
PLATE_DAYS = ("2020-01-27", "2020-07-06")
DAYS = ("2020-07-15", "2020-01-27", "2020-05-26")

ON_A_PLATE = """On a copper plate with no errors or outages, the 73 units of pglib-uc's RTS-GMLC days are
planned for 24 hours. `tests/support/pglib_uc.py` states that again as a plain MILP, which SciPy solves to 0.1
%."""
PLATE_HEADER = "day|objective, $|its own gap|plain MILP, $|above that"
OF_DAYS = """The day-ahead plans of `ccscopf example rts-gmlc` have all outages, saturation and AC margins. A
check outside the solver confirms the minimum times, the ramps and the costs of starts. Each is one run on
two Ray actors. The gap is to the bound of the first linear model, which knows nothing of voltages. From 14:00
to 17:00 on 15 July, the voltage at bus 208 after the loss of branch 54 is too low even with every unit
running."""
DAYS_HEADER = "day|secure hours|cost with starts, $|starts|gap|seconds"


def run(folder: Path) -> str:
    outcomes = side_by_side(partial(against_enumeration, folder), SEEDS)
    plates = side_by_side(partial(on_a_plate, folder), PLATE_DAYS)
    days = [of_day(folder, day) for day in DAYS]
    return text_of(outcomes, plates, days, ccscopf.solve(cases.activsg500_with_idle_units(folder), workers=0))


def text_of(outcomes: list, plates: list, days: list, with_idle_units: ccscopf.Result) -> str:
    above, is_secure, for_voltage = zip(*outcomes, strict=True)
    small = f"""{len(SEEDS)} seeded studies (`tests/support/small_commitments.py`) have three
[committable units](commitment.md) and five hours, and every commitment is priced. The search ends within
{100 * NEAR:g} % of the best in {sum(own <= NEAR for own in above)}, and at most {100 * max(above):.2f} %
above it. Of its plans, {sum(is_secure)} are `secure`, and {sum(for_voltage)} run a unit for a voltage after
an outage. These seeds played no part in developing the search, but all studies vary one grid."""
    idle = f"""ACTIVSg500, unaltered and with saturation, is `{with_idle_units.status}` at
    {with_idle_units.cost:,.0f} $/h once
its {len(with_idle_units.commitment)} idle units may start. It starts
{with_idle_units.commitment["on"].sum()}. The case has no costs of starts, and some of its idle units are
cheap."""
    parts = small, ON_A_PLATE, table(PLATE_HEADER, plates), idle, OF_DAYS, table(DAYS_HEADER, days)
    return "\n\n".join(("## Commitment", *parts))


def against_enumeration(folder: Path, seed: int) -> tuple[float, bool, bool]:
    found = compare(seed, folder / str(seed))
    assert_keeps_its_rules(found.roll.folder, found.units)
    for_voltage = found.roll.commitment["needed_for"].str.contains("voltage at .* after losing").any()
    return objective_of(found.roll) / found.best - 1, found.roll.status == "secure", bool(for_voltage)


def on_a_plate(folder: Path, day: str) -> list[object]:
    data, folder = pglib_uc.read_day(day, hours=24), folder / f"plate-{day}"
    roll = ccscopf.roll(pglib_uc.as_study(folder, *data), folder / "out", workers=0)
    assert_keeps_its_rules(roll.folder, pglib_uc.table_of(data[0]))
    ours, (theirs, _) = objective_of(roll), pglib_uc.plain_milp(*data, gap=1e-3)
    return [day, f"{ours:,.0f}", _gap(roll), f"{theirs:,.0f}", f"{100 * (ours / theirs - 1):.2f} %"]


def of_day(folder: Path, day: str) -> list[object]:
    folder = ccscopf.example("rts-gmlc", folder / day, day).parent
    study = folder / "day-ahead.toml"
    roll, seconds = _timed(study, folder / "decided")
    units = [line.dropna().to_dict() for _, line in pd.read_csv(folder / "units.csv").iterrows()]
    assert_keeps_its_rules(roll.folder, units)
    return [
        day,
        f"{(roll.steps['status'] == 'secure').sum()} of {len(roll.steps)}",
        f"{(roll.steps['cost'] + roll.steps['start_cost']).sum():,.0f}",
        (roll.commitment["change"] == "start").sum(),
        _gap(roll),
        f"{seconds:,.0f}",
    ]


def _timed(study: Path, out: Path) -> tuple[ccscopf.RollResult, float]:
    began = time.monotonic()
    return ccscopf.roll(study, out, workers=2), time.monotonic() - began


def _gap(roll: ccscopf.RollResult) -> str:
    return f"{100 * roll.step(0).commitment_search['gap']:.2f} %"
