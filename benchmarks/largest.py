"""The largest grid, which takes longer than all the other solves together."""

from pathlib import Path

import ccscopf
from benchmarks.measure import command, on_cores
from tests.support import cases


def run(folder: Path) -> str:
    case, out = cases.pglib("9241_pegase"), folder / "out"
    plain = command("solve", cases.study(folder, case, cases.NO_OUTAGES), "--out", out, "--solver", "ipopt")
    done = command("solve", cases.study(folder, case, cases.N1), "--out", out, shown=True)
    result = ccscopf.load_result(out)
    master, screen = (result.rounds[f"{phase}_seconds"].sum() for phase in ("master", "screen"))
    return f"""## 9,241 buses

PEGASE 9241, altered as in [whole solves](#whole-solves), {on_cores()}; one run. It ends `{result.status}`
after {len(result.rounds)} rounds, and its {len(result.outages):,} outages end
{cases.count_ends(result.outages["status"])}. The command takes {done.seconds:,.0f} s, {master:,.0f} of them
in the master and {screen:,.0f} in the screen, and peaks at {done.peak_mb:,.0f} MB. That is
{done.seconds / plain.seconds:.0f} deterministic solves with `--solver ipopt`, of {plain.seconds:.0f} s."""
