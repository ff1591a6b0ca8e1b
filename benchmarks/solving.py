"""Whole solves, in deterministic solves of the same grid."""

import os
from pathlib import Path

import ccscopf
from benchmarks.measure import Run, command, on_cores, table
from tests.support import cases

TEXT = f"""## Whole solves

Each row is one run of the whole command with its defaults, {on_cores()}. It is compared with the command
that solves the same grid with no outages, no errors and `--solver ipopt`.

GO network 05 and ACTIVSg10k are [as published](#public-grids). The others are altered, as they have no
emergency ratings, and they ignore reactive limits after an outage. The PEGASE cases are PGLib's, with
emergency ratings of 130 %, a voltage band that is 0.02 p.u. wider after an outage, and 5 % errors on every
load. The Polish grid is MATPOWER's case2383wp as Roald and Andersson altered it: twice the Pmax, no Pmin, and
10 MVAr more of Q each way. It has 150 %, 0.05 p.u., and 10 % errors on its 916 loads of 10 to 50 MW."""
HEADER = "study|outages|status|not secure|rounds|seconds|in the master|deterministic solves|peak MB"


def run(folder: Path) -> str:
    studies = {
        "PEGASE 1354": cases.study(folder, cases.pglib("1354_pegase"), cases.N1),
        "Polish 2383": cases.study(folder, cases.polish(folder), cases.POLISH_N1),
    }
    if "CCSCOPF_DATA" in os.environ:
        studies["GO network 05, no errors"] = cases.as_published(folder, "network_05")
    return f"{TEXT}\n\n{table(HEADER, [row(name, study, folder) for name, study in studies.items()])}"


def row(name: str, study: Path, folder: Path) -> list[object]:
    plain = command("solve", cases.deterministic(folder, study), "--out", folder / "out", "--solver", "ipopt")
    done = command("solve", study, "--out", folder / "out", shown=True)
    return _cells(name, ccscopf.load_result(folder / "out"), done, plain)


def _cells(name: str, result: ccscopf.Result, done: Run, plain: Run) -> list[object]:
    return [
        name,
        f"{len(result.outages):,}",
        f"`{result.status}`",
        f"{(result.outages['status'] != 'secure').sum():,}",
        len(result.rounds),
        f"{done.seconds:,.0f}",
        f"{result.rounds['master_seconds'].sum() / done.seconds:.0%}".replace("%", " %"),
        f"{done.seconds / plain.seconds:.1f}",
        f"{done.peak_mb:,.0f}",
    ]
