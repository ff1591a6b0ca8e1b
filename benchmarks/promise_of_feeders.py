"""Whether `secure` is true of a feeder's AC power flow, on many small studies."""

from functools import partial
from pathlib import Path

import pandas as pd

import ccscopf
from benchmarks.measure import side_by_side, table
from tests.support.feeders import write_random_study
from tests.support.small_studies import ALLOWED

SEEDS, SAMPLES = range(3000, 3100), 60_000  # the method was developed on other seeds
EXACT = "`weighted` and `chance`"


def run(folder: Path) -> str:
    results = pd.DataFrame(side_by_side(partial(_outcome, folder), SEEDS))
    rows = [_row(method, own) for method, own in results.groupby("method")][::-1]
    return f"""## The promise on small feeders

{len(SEEDS)} seeded studies (`tests/support/feeders.py`) cross the risk models, distributions and outages, on
feeders with every kind of load and connection. Sources are large, so currents reverse, and one feeder in five
is near its collapse. Each `secure` result gets {SAMPLES:,} AC samples of the intact state and the outages
that bind, from the study's own distribution. "Above" counts the results with a limit whose whole 95 %
interval is; "largest" is an estimate, and so has the sampling error. The power flows are the product's. These
seeds played no part in developing the method, but others of the same generator did, which flatters it.

{table(f"method|results|secure|stopped|above {ALLOWED}|largest|median rounds", rows)}

The smallest budget is 1e-5, so a single sample with no solution among {SAMPLES:,} reads as 1.7 times that
budget. Margins from samples promise nothing beyond their own samples, and 4,000 of them leave a probability
of 5 % wrong by about 7 % of itself."""


def _outcome(folder: Path, seed: int) -> dict:
    (folder / str(seed)).mkdir()
    study = ccscopf.load_study(write_random_study(folder / str(seed), seed))
    result = ccscopf.solve(study, workers=0)
    row = {"seed": seed, "method": _method(study), "status": result.status, "rounds": len(result.rounds)}
    if result.status == "secure":
        checked = ccscopf.validate(study, result, samples=SAMPLES, workers=0)
        ratio = max([checked.intact["max_risk_ratio"] or 0.0, *checked.outages["max_risk_ratio"].fillna(0)])
        row |= {"ratio": ratio, "low": ratio if study.risk.joint else checked.limits["risk_ratio_low"].max()}
    print(row, flush=True)
    return row


def _method(study: ccscopf.Study) -> str:
    if study.risk.joint:
        return "`joint`, and `chance` tuned"
    if study.keys.uncertainty.distribution == "moments":
        return "`moments`"
    return "`chance`, from 4,000 samples" if study.risk.margins == "samples" else EXACT


def _row(method: str, results: pd.DataFrame) -> list[object]:
    counts = [(results["status"] == status).sum() for status in ("secure", "stopped")]
    above, largest = (results["low"] > ALLOWED).sum(), f"{results['ratio'].max():.2f}"
    return [method, len(results), *counts, above, largest, f"{results['rounds'].median():.0f}"]
