"""Whether `secure` is true of the AC grid, on many small studies."""

from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.measure import side_by_side, table
from tests.support.small_studies import ALLOWED, SmallStudy, binds, small_study, true_risk

# A seed that has led to a change of the method belongs in the tests, and its sweep then needs new seeds.
SWEEPS = {
    "plain": range(12_000, 12_300),
    "with flexible loads and optimised shares": range(13_000, 13_100),
    "with saturation": [*range(38_700, 38_900), *range(39_700, 39_800)],
    "with controls and actions": [*range(60_000, 60_150), *range(61_000, 61_050)],
}
SWEEP_OF = {seed: name for name, seeds in SWEEPS.items() for seed in seeds}
TEXT = f"""## The promise on small grids

{len(SWEEP_OF)} seeded studies (`tests/support/small_studies.py`) cross the risk models, distributions,
outages, controls and commands, on grids made to be far from linear. Each `secure` result gets 10,000 AC
samples of every state from the study's own distribution, and up to a million more where they leave a doubt.
Its true risk is that of its worst limit, over the budget. "Above {ALLOWED}" counts the results whose whole
95 % interval is, while "largest" has the sampling error. The last column is of solves in which a margin has a
price. The power flows are the product's, which the tests compare with an independent one."""
HEADER = f"studies|results|secure|stopped|above {ALLOWED}|largest|5 %, median, 95 %"
CLOSING = """By design, `moments`, `box` and `scenario` guard against more than the sampled distribution, and
tuned levels leave room to pass their verification. These seeds played no part in developing the method, but
others of the same generator did, which flatters it."""
EXACT = "`weighted` and `chance`"


def run(folder: Path) -> str:
    outcomes = side_by_side(partial(outcomes_of, folder), list(SWEEP_OF)[::-1])[::-1]  # the slowest first
    return text_of(pd.DataFrame([row for rows in outcomes for row in rows]))


def text_of(results: pd.DataFrame) -> str:
    exact, others = (results[(results["method"] == EXACT) == is_exact] for is_exact in (True, False))
    by_sweep = exact.groupby(exact["seed"].map(SWEEP_OF), sort=False)
    rows = [_row(f"{EXACT}, {sweep}", own) for sweep, own in by_sweep]
    rows += [_row(method, own) for method, own in others.groupby("method")]
    return f"{TEXT}\n\n{table(HEADER, rows)}\n\n{CLOSING}"


def outcomes_of(folder: Path, seed: int) -> list[dict]:
    study, rows = small_study(seed, folder / str(seed)), []
    for result, out in study.run():
        row = {"seed": seed, "method": _method(study), "status": result.status, "rounds": len(result.rounds)}
        if result.status == "secure":
            row |= vars(true_risk(study.path, result, out)) | {"binds": binds(result)}
        print(row, flush=True)
        rows.append(row)
    return rows


def _method(study: SmallStudy) -> str:
    risk = study.settings["risk"]
    if study.settings["uncertainty"].get("distribution") == "moments":
        return "`moments`"
    if risk.get("tune") or risk.get("method") in ("tuned", "allocated"):
        return "Tuned levels, single or `joint`"
    return "`joint` by `box` or `scenario`" if "method" in risk else EXACT


def _row(name: str, results: pd.DataFrame) -> list[object]:
    secure = results[results["status"] == "secure"]
    binding = secure[secure["binds"].astype(bool)]
    return [
        name,
        len(results),
        len(secure),
        (results["status"] == "stopped").sum(),
        (secure["low"] > ALLOWED).sum(),
        f"{secure['ratio'].max():.2f}",
        ", ".join(f"{ratio:.2f}" for ratio in binding["ratio"].quantile([0.05, 0.5, 0.95])),
    ]
