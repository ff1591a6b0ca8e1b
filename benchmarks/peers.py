"""The screen and a whole solve, beside lightsim2grid, pypowsybl and PYPOWER."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import ccscopf
from benchmarks.measure import command, on_cores, table
from benchmarks.other_programs import POWSYBL_TAKES_EVERY, lightsim2grid_outage, powsybl_outage, pypower_opf
from tests.support import cases

REPEATS = 3
TEXT = f"""## Beside other programs

![How many times as fast as lightsim2grid, pypowsybl and PYPOWER](images/peers.png)

The screens are whole calls of `ccscopf.screen` on one core, at the dispatch that the unaltered case stores,
with their limit checks and result files. The other programs have no errors in any row. lightsim2grid (KLU) is
timed on the power flows of the branch outages that it solves, which are those that leave the grid whole.
pypowsybl's security analysis has its default tolerances, which are looser than ours, and one in
{POWSYBL_TAKES_EVERY} of the case's outages. Both it and our screen of ACTIVSg2000 stop units at their limits.

The last row is our whole `solve` command {on_cores()}, with all outages and errors, beside one deterministic
`runopf` of [that case](#whole-solves). Times are medians of {REPEATS} runs, but PYPOWER runs once."""
HEADER = "work|other program|its time|ours|times as fast"


@dataclass(frozen=True)
class Race:
    work: str
    peer: str
    theirs: float  # seconds
    ours: float

    def row(self) -> list[object]:
        scale, unit = (1e3, "ms") if self.theirs < 1 else (1, "s")
        times = (f"{scale * seconds:.3g} {unit}" for seconds in (self.theirs, self.ours))
        return [self.work, self.peer, *times, f"{self.theirs / self.ours:.1f}"]


def run(folder: Path) -> str:
    races = [*_of_pegase(folder), *_of_texas(folder), _of_poland(folder)]
    _plot(races)
    return f"{TEXT}\n\n{table(HEADER, [race.row() for race in races])}"


def _of_pegase(folder: Path) -> list[Race]:
    case, work = cases.matpower("case2869pegase"), "An outage of PEGASE 2869"
    studies = {
        work: cases.study(folder, case, cases.BRANCHES),
        f"{work}, with 5 % load errors": cases.study(
            folder, case, f"uncertainty.load_std = 0.05\n{cases.BRANCHES}"
        ),
    }
    return _screens(studies, "lightsim2grid", lightsim2grid_outage(case), folder)


def _of_texas(folder: Path) -> list[Race]:
    work = "An outage of ACTIVSg2000"
    studies = {
        work: cases.as_published(folder, "ACTIVSg2000"),
        f"{work}, with 3 % load errors": cases.as_published(folder, "ACTIVSg2000", 0.03),
    }
    return _screens(studies, "pypowsybl", powsybl_outage(folder, ccscopf.load_study(studies[work])), folder)


def _screens(studies: dict[str, Path], peer: str, run_peer: Callable[[], float], folder: Path) -> list[Race]:
    """They take turns, so that a busy spell slows all alike."""
    runs = [run_peer, *(partial(_outage, ccscopf.load_study(path), folder) for path in studies.values())]
    runs[1]()  # loads the libraries and the kernels
    theirs, *ours = np.median([[run() for run in runs] for _ in range(REPEATS)], axis=0)
    return [Race(work, peer, theirs, seconds) for work, seconds in zip(studies, ours, strict=True)]


def _outage(study: ccscopf.Study, folder: Path) -> float:
    start, result = time.perf_counter(), ccscopf.screen(study, folder / "out", workers=0)
    return (time.perf_counter() - start) / len(result.outages)


def _of_poland(folder: Path) -> Race:
    case = cases.polish(folder)
    study = cases.study(folder, case, cases.POLISH_N1)
    ours = np.median([command("solve", study, "--out", folder / "out").seconds for _ in range(REPEATS)])
    return Race("The Polish grid, N-1 against one OPF", "PYPOWER", pypower_opf(case), ours)


def _plot(races: list[Race]) -> None:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(8, 3), layout="constrained").subplots()
    for peer in dict.fromkeys(race.peer for race in races):
        ratios = {race.work: race.theirs / race.ours for race in races if race.peer == peer}
        bars = axes.barh(list(ratios), list(ratios.values()), label=peer)
        axes.bar_label(bars, fmt="%.1f", padding=3)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlim=(0.5, 300), xlabel="Times as fast as the other program")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()
    axes.legend(frameon=False)
    axes.figure.savefig(cases.IMAGES / "peers.png", dpi=110)
