"""Whether `secure` is true of the AC grid, on many small studies."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.measure import side_by_side, table
from tests.support.small_studies import ALLOWED, CAUTIOUS, SmallStudy, binds, small_study, true_risk

SEEDS = range(2000, 2300)  # the method was developed on those below 2000
TEXT = f"""## The promise on small grids

{len(SEEDS)} seeded studies (`tests/support/small_studies.py`) cross the risk models, distributions, outages,
controls and commands, on grids made to be far from linear. Each `secure` result gets 10,000 AC samples of
every state, and up to a million more where they leave a doubt. Its true risk is that of its worst limit, over
the budget. "Above" and "below" count results whose whole 95 % interval is. The last three columns are of
solves in which a margin has a price. Samples come from the study's own distribution, and the power flows are
the product's, which the tests compare with the oracle's."""
HEADER = f"method|results|secure|stopped|above {ALLOWED}|largest|binding|below {CAUTIOUS}|5 %, median, 95 %"
CLOSING = """By design, `moments`, `box` and `scenario` guard against more than the sampled distribution, and
`tuned` and `allocated` leave room to pass their verification on 1,500 samples. These seeds played no part in
developing the method, but others of the same generator did, which flatters it."""
EXACT = "`weighted` and `chance`"


def run(folder: Path) -> str:
    return f"{TEXT}\n\n{table_of(folder, SEEDS)}\n\n{CLOSING}"


def table_of(folder: Path, seeds: Sequence[int]) -> str:
    return tabulated(side_by_side(partial(outcomes_of, folder), seeds))


def tabulated(outcomes: list[list[dict]]) -> str:
    results = pd.DataFrame([row for rows in outcomes for row in rows])
    return table(HEADER, [_row(method, rows) for method, rows in results.groupby("method")][::-1])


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
    if study.settings["uncertainty"].get("distribution") == "moments":
        return "`moments`"
    if study.settings["risk"].get("tune"):
        return "`chance`, tuned"
    method = study.settings["risk"].get("method")
    if method is None:
        return EXACT
    return (
        "`joint`: `tuned`, `allocated`" if method in ("tuned", "allocated") else "`joint`: `box`, `scenario`"
    )


def _row(method: str, results: pd.DataFrame) -> list[object]:
    secure = results[results["status"] == "secure"]
    binding = secure[secure["binds"].astype(bool)]
    return [
        method,
        len(results),
        len(secure),
        (results["status"] == "stopped").sum(),
        (secure["low"] > ALLOWED).sum(),
        f"{secure['ratio'].max():.2f}",
        len(binding),
        (binding["high"] < CAUTIOUS).sum(),
        ", ".join(f"{ratio:.2f}" for ratio in binding["ratio"].quantile([0.05, 0.5, 0.95])),
    ]
