"""Whole solves of large grids."""

from pathlib import Path

import ccscopf
from benchmarks import cases
from benchmarks.measure import command, table

TEXT = """## Whole solves

`ccscopf solve` with `--workers 0`, start-up and result files included; one run each."""


def run(folder: Path) -> str:
    studies = {
        "PEGASE 1354, N-1": cases.study(folder, cases.pglib("1354_pegase"), cases.N1),
        "Polish 2383, N-1": cases.study(folder, cases.polish(folder), cases.POLISH_N1),
    }
    rows = []
    for name, study in studies.items():
        done = command("solve", study, "--out", folder / "out", "--workers", 0)
        result = ccscopf.load_result(folder / "out")
        rows.append(
            [
                name,
                len(result.outages),
                result.status,
                len(result.rounds),
                f"{done.seconds:.1f}",
                f"{done.peak_mb:.0f}",
            ]
        )
    return f"{TEXT}\n\n{table('study|outages|status|rounds|seconds|peak MB', rows)}"
