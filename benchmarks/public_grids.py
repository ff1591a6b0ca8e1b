"""Public grids as they are published, with their own outage lists and units that stop at their limits."""

import os
import time
from pathlib import Path

import ccscopf
from benchmarks.measure import table
from tests.support import cases

GO_CASES = ("scenario_02", "network_01", "network_03", "network_05", "network_07", "network_10")

TEXT = """## Public grids

Each case is unaltered and has its own outage list, with [saturation](saturation.md) and all other keys at
their defaults. The GO cases are from the first challenge of ARPA-E's Grid Optimization Competition, with
their own costs and participation factors. Their taps and switched shunts stay as stored, and their voltages
keep the normal band after an outage, both of which the competition relaxed. Load errors are 3 % of each
load, and independent. The premium is over the deterministic optimum, and the seconds are those of one run
on one core."""
HEADER = "case|buses|outages|load errors|status|not secure|cost, $/h|premium|rounds|seconds"


def run(folder: Path) -> str:
    if "CCSCOPF_DATA" not in os.environ:
        return ""
    rows = []
    for name, (case, settings) in _studies(Path(os.environ["CCSCOPF_DATA"]).resolve()).items():
        for load_std in (0.0, 0.03):
            keys = f"{settings}response.saturation = true\nuncertainty.load_std = {load_std}\n"
            began = time.process_time()
            result = ccscopf.solve(cases.study(folder, case, keys), workers=0)
            rows.append(row(name, load_std, result, time.process_time() - began))
    return f"{TEXT}\n\n{table(HEADER, rows)}"


def _studies(data: Path) -> dict[str, tuple[Path, str]]:
    studies = {}
    for name in ("ACTIVSg200", "ACTIVSg500", "ACTIVSg2000"):
        outages = cases.matpower(f"contab_{name}").as_posix()
        studies[name] = cases.matpower(f"case_{name}"), f"contingencies.file = '{outages}'\n"
    for name in GO_CASES:
        stem = (data / "data/psse/go-c1" / name / "case").as_posix()
        files = f"costs = '{stem}.rop'\nunits = '{stem}.inl'\ncontingencies.file = '{stem}.con'\n"
        studies[f"GO {name}"] = Path(f"{stem}.raw"), files
    return studies


def row(name: str, load_std: float, result: ccscopf.Result, seconds: float) -> list[object]:
    return [
        name,
        f"{len(result.buses):,}",
        f"{len(result.outages):,}",
        "yes" if load_std else "no",
        f"`{result.status}`",
        (result.outages["status"] != "secure").sum(),
        f"{result.cost:,.0f}",
        f"{100 * (result.cost / result.deterministic_cost - 1):.2f} %",
        len(result.rounds),
        f"{seconds:,.0f}",
    ]
