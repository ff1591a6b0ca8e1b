"""The screen against lightsim2grid."""

import warnings
from pathlib import Path

import numpy as np

import ccscopf
from acgrid.formats.matpower import read_matpower
from acgrid.kernels.powerflow import PowerFlow
from benchmarks.measure import alternating, table
from ccscopf.study.stored import stored_dispatch
from contingency.grid.balance import balance
from contingency.grid.batches import batches
from contingency.grid.posing import pose
from tests.support import cases

TEXT = """## The screen

Milliseconds for each branch outage, to 1e-8 p.u., on one core, at the dispatch stored in MATPOWER's cases.
"Kernel" is the power flows alone. "Screen" is a whole call of `ccscopf.screen`, limit checks and result
files included. The last two add 5 % errors on every load, with `linear` margins and with the default, `ac`.
lightsim2grid (KLU, single slack) is timed on its power flows alone, and only the outages that it solves
count: it skips those that split the grid. Its time over ours is in brackets. The cases are unaltered, and
their stored dispatches are not secure."""
HEADER = "case|outages|insecure, with `ac`|lightsim2grid|kernel|screen|with `linear`|with `ac`"
ERRORS = "[uncertainty]\nload_std = 0.05\n"


def run(folder: Path) -> str:
    rows = [_compare(folder, name) for name in ("case118", "case1354pegase", "case2869pegase")]
    return f"{TEXT}\n\n{table(HEADER, rows)}"


def _compare(folder: Path, name: str) -> list[object]:
    path = cases.matpower(name)
    plain, *uncertain = (
        ccscopf.load_study(cases.study(folder, path, cases.BRANCHES + errors))
        for errors in ("", ERRORS + cases.LINEAR, ERRORS)
    )
    step, power_flow = plain.step(), PowerFlow(plain.grid)
    dispatch, numbers = balance(step, stored_dispatch(plain.case, step)), np.arange(1, len(step.outages))

    def kernel() -> None:
        for batch in batches(step, numbers):
            power_flow.solve(pose(step, dispatch, batch).states, dispatch.voltage)

    peer = _Lightsim(path)
    screens = [
        lambda study=study: ccscopf.screen(study, folder / "out", workers=0) for study in (plain, *uncertain)
    ]
    theirs, *ours = alternating(3, peer.run, kernel, *screens)
    theirs, ours = 1e3 * theirs / peer.solved, [1e3 * seconds / len(numbers) for seconds in ours]
    insecure = (ccscopf.load_result(folder / "out").outages["status"] != "secure").sum()
    return [name, len(numbers), insecure, f"{theirs:.3f}", *(f"{ms:.3f} ({theirs / ms:.2g})" for ms in ours)]


class _Lightsim:
    def __init__(self, path: Path) -> None:
        from lightsim2grid.algorithm import AlgorithmType
        from lightsim2grid.network import init_from_matpower

        case = read_matpower(path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._grid = init_from_matpower(
                {"baseMVA": case.base_mva, "bus": case.bus, "gen": case.gen, "branch": case.branch}
            )
        self._algorithm = AlgorithmType.NRSing_KLU
        self._grid.change_algorithm(self._algorithm)
        self._start = self._grid.ac_pf(np.ones(self._grid.total_bus(), complex), 30, 1e-8)
        self.solved = 0

    def run(self) -> None:
        from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP

        analysis = ContingencyAnalysisCPP(self._grid)
        analysis.change_algorithm(self._algorithm)
        analysis.add_all_n1()
        analysis.compute(self._start, 10, 1e-8)
        self.solved = analysis.nb_solved()
