"""The largest grid, which takes longer than all the other solves together."""

from pathlib import Path

import ccscopf
from benchmarks import cases
from benchmarks.measure import command


def run(folder: Path) -> str:
    case, out = cases.pglib("9241_pegase"), folder / "out"
    plain = command("solve", cases.study(folder, case, cases.NO_OUTAGES), "--out", out)
    done = command("solve", cases.study(folder, case, cases.N1), "--out", out, "--max-rounds", "20")
    result = ccscopf.load_result(out)
    master, screen = (result.rounds[f"{phase}_seconds"].sum() for phase in ("master", "screen"))
    return f"""## 9,241 buses

PEGASE 9241 with {len(result.outages):,} outages ends `{result.status}` after {len(result.rounds)} rounds and
{done.seconds:,.0f} s: {master:,.0f} s in the master and {screen:,.0f} s in the screen. That is
{done.seconds / plain.seconds:.0f} deterministic solves. The command's peak is {done.peak_mb:,.0f} MB."""
