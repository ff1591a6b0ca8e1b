"""What each risk model buys on real wind."""

from pathlib import Path

import ccscopf
from benchmarks.measure import table
from tests.support import cases

TEXT = """## A replayed week

RTS-GMLC from 2 November 2020, with linear margins and each `risk.model` at its defaults, replayed against the
actual wind and sun. Only the wind's errors are modelled. Sizes are sums over the hours, in MW, MVAr or MVA.

```sh
ccscopf example rts-gmlc week --day 2020-11-02 --days 7
ccscopf roll week/study.toml --out week/weighted    # with margins = "linear" and each model under [risk]
```"""
HEADER = (
    "model|secure steps|realised cost, k$|curtailed GWh|hours with a violation|violations|their size"
    "|hours in which an outage would break a limit|size after outages"
)


def run(folder: Path) -> str:
    study, rows = cases.plain_rts_gmlc(folder, "2020-11-02", 7), []
    text = cases.with_linear_margins(study).read_text()
    for model in ("none", "chance", "weighted"):
        study.write_text(text.replace('"weighted"', f'"{model}"'))
        result = ccscopf.roll(study, folder / model, workers=0)
        real = result.replay
        figures = [
            (result.steps["status"] == "secure").sum(),
            real["cost"].sum() / 1e3,
            real["curtailed_mw"].sum() / 1e3,
            (real["violations"] > 0).sum(),
            real["violations"].sum(),
            real["violation_size"].sum(),
            (real["insecure_outages"] > 0).sum(),
            real["post_outage_size"].sum(),
        ]
        rows.append([f"`{model}`", *(f"{figure:,.0f}" for figure in figures)])
    return f"{TEXT}\n\n{table(HEADER, rows)}"
