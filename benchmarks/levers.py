"""The search over controls and actions: against enumeration, and on public grids."""

import os
import time
from functools import partial
from pathlib import Path

import ccscopf
from benchmarks.measure import side_by_side, table
from tests.support import cases
from tests.support.enumeration import compare
from tests.support.oracle_levers import LeverOracle

SEEDS = range(100, 130)  # the search was developed on those below 100
NEAR, EQUAL = 5e-3, 1e-4
HEADER = "study|levers|status|not secure|cost, $/h|outages that act|rounds|seconds"
PUBLIC = """ACTIVSg500 is unaltered and has its own outage list, with saturation, `emergency_factor = 1.25`
and 10 corrective minutes. Its units have no stated ramps, so none is redispatched. IEEE 8500 has its balanced
or its unbalanced loads, and a band of 0.95 to 1.05 p.u. at every port. None has errors. With the unbalanced
loads, even taps and banks with no steps leave one port at 1.057 p.u. and another at 0.949. The seconds are
those of one run on one core."""


def run(folder: Path) -> str:
    if "CCSCOPF_DATA" not in os.environ:
        return ""
    rows = [_row(folder, *study) for study in _studies(Path(os.environ["CCSCOPF_DATA"]).resolve())]
    return f"## Controls and actions\n\n{_against_enumeration(folder)}\n\n{PUBLIC}\n\n{table(HEADER, rows)}"


def _against_enumeration(folder: Path) -> str:
    outcomes = side_by_side(partial(outcome_of, folder), SEEDS)
    above_best, above_nothing, choices, is_secure, is_confirmed = zip(*outcomes, strict=True)
    return f"""{len(SEEDS)} seeded small studies (`tests/support/enumeration.py`) have [controls,
    actions](levers.md)
or both, and `linear` margins. Each of their {min(choices)} to {max(choices)} choices is solved as a study of
its own. The search ends within {100 * NEAR:g} % of the best choice in {
        sum(own <= NEAR for own in above_best)
    }, and at most {100 * max(above_best):.2f} % above it. It ends above the solve that decides nothing
in {sum(own > EQUAL for own in above_nothing)}. Of its results, {sum(is_secure)} are `secure`, and the oracle
confirms {sum(is_confirmed)} at their rounded values and with their actions. These seeds played no part in
developing the search."""


def outcome_of(folder: Path, seed: int) -> tuple[float, float, int, bool, bool]:
    found = compare(seed, folder / str(seed))
    judge, is_secure = LeverOracle(found.path, folder / str(seed) / "out"), found.result.status == "secure"
    statuses = {judge.intact.state(None).status, *judge.statuses().values()}
    above_best, above_nothing = (found.result.objective / own - 1 for own in (found.best, found.nothing))
    outcome = above_best, above_nothing, found.choices, is_secure, is_secure and statuses == {"secure"}
    print(seed, outcome, flush=True)
    return outcome


def _studies(data: Path) -> list[tuple[str, str, Path, str]]:
    keys = f"contingencies.file = '{cases.matpower('contab_ACTIVSg500').as_posix()}'\n"
    keys += "response.saturation = true\nlimits.emergency_factor = 1.25\nlimits.corrective_minutes = 10\n"
    grid = cases.matpower("case_ACTIVSg500")
    studies = [
        ("ACTIVSg500", "none", grid, keys),
        ("ACTIVSg500", "`find_switching`", grid, f"{keys}limits.find_switching = true\n"),
    ]
    for loads, script in (("balanced", "Master.dss"), ("unbalanced", "Master-unbal.dss")):
        name, feeder = f"IEEE 8500, {loads}", data / "data/ieee8500" / script
        studies += [(name, "none", feeder, ""), (name, '`controls = "case"`', feeder, "controls = 'case'\n")]
    return studies


def _row(folder: Path, name: str, levers: str, case: Path, keys: str) -> list[object]:
    study, began = ccscopf.load_study(cases.study(folder, case, keys)), time.process_time()
    result = ccscopf.solve(study, workers=0)
    exceeded = (result.limits["excess"] > 1e-4 * result.limits["scale"]).sum()
    failing = (
        f"{(result.outages['status'] != 'secure').sum()} outages"
        if len(result.outages)
        else f"{exceeded} ports"
    )
    return [
        name,
        levers,
        f"`{result.status}`",
        failing,
        f"{result.cost:,.0f}",
        result.actions["outage"].nunique(),
        len(result.rounds),
        f"{time.process_time() - began:,.0f}",
    ]
