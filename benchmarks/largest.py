"""The largest grids, which take longer than all the other solves together."""

from pathlib import Path

from benchmarks.measure import table
from benchmarks.solving import HEADER, row
from tests.support import cases


def run(folder: Path) -> str:
    studies = {
        "PEGASE 9241": cases.study(folder, cases.pglib("9241_pegase"), cases.N1),
        "ACTIVSg10k, 3 % load errors": cases.as_published(folder, "ACTIVSg10k", 0.03),
    }
    rows = [row(name, study, folder) for name, study in studies.items()]
    return f"The two largest grids are measured in the same way.\n\n{table(HEADER, rows)}"
