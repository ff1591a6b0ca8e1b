"""Public grids as they are published, with their own outage lists and units that stop at their limits."""

import os
import time
from pathlib import Path

import ccscopf
from benchmarks.measure import side_by_side, table
from tests.support import cases
from tests.support.small_studies import true_risk

GRIDS = ("ACTIVSg200", "ACTIVSg500", "ACTIVSg2000", *(f"network_{k:02}" for k in (1, 3, 5, 7, 10)))
LOAD_STD, SAMPLES, SAMPLED_UP_TO = 0.03, (2_000, 100_000), 1_000  # the last in buses

TEXT = f"""## Public grids

Each case is as published, with its own outage list, [saturation](saturation.md), independent errors of 3 % on
every load, and all other keys at their defaults. The GO networks are from the first challenge of ARPA-E's
Grid Optimization Competition. Their taps and shunts stay as stored, and their voltages keep the normal band
after an outage, both of which [the competition relaxed](#the-go-competition). The premium is over the
deterministic optimum. Each is one run on one core, while the other core is busy.

The true risk is that of the worst limit of any state over its budget, with its 95 % interval. It is measured
for the `secure` results of up to {SAMPLED_UP_TO:,} buses, by {SAMPLES[0]:,} AC samples of every state and
{SAMPLES[1]:,} of the worst. Figures in square brackets are without errors."""
HEADER = "case|buses|outages|status|not secure|cost, $/h|premium, %|true risk|seconds"


def run(folder: Path) -> str:
    if "CCSCOPF_DATA" not in os.environ:
        return ""
    rows = side_by_side(row, GRIDS[::-1], [folder / name for name in GRIDS[::-1]])[::-1]  # the slowest first
    return f"{TEXT}\n\n{table(HEADER, rows)}"


def row(name: str, folder: Path) -> list[object]:
    folder.mkdir()
    study = cases.as_published(folder, name, LOAD_STD)
    (result, seconds), (certain, certain_seconds) = _timed(study), _timed(cases.as_published(folder, name))
    failing = [(own.outages["status"] != "secure").sum() for own in (result, certain)]
    premiums = [100 * (own.cost / own.deterministic_cost - 1) for own in (result, certain)]
    cells = [
        name.replace("network_", "GO network "),
        f"{len(result.buses):,}",
        f"{len(result.outages):,}",
        f"`{result.status}`",
        "{} [{}]".format(*failing),
        f"{result.cost:,.0f}",
        "{:.2f} [{:.2f}]".format(*premiums),
        _true_risk(study, result),
        f"{seconds:,.0f} [{certain_seconds:,.0f}]",
    ]
    print(cells, flush=True)
    return cells


def _timed(study: Path) -> tuple[ccscopf.Result, float]:
    began = time.process_time()
    return ccscopf.solve(study, workers=0), time.process_time() - began


def _true_risk(study: Path, result: ccscopf.Result) -> str:
    if result.status != "secure" or len(result.buses) > SAMPLED_UP_TO:
        return ""
    risk = true_risk(study, result, study.parent, SAMPLES)
    return f"{risk.ratio:.2f} ({risk.low:.2f} to {risk.high:.2f})"
