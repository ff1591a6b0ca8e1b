"""The programs that `benchmarks.peers` times. Each gives the seconds of one run for each unit of its work."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import ccscopf
from acgrid.formats.matpower import read_matpower
from ccscopf.study.stored import stored_dispatch
from tests.support import powsybl

POWSYBL_TAKES_EVERY = 24  # outage, as all would take minutes


def lightsim2grid_outage(path: Path) -> Callable[[], float]:
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    case = read_matpower(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        grid = init_from_matpower(
            {"baseMVA": case.base_mva, "bus": case.bus, "gen": case.gen, "branch": case.branch}
        )
    grid.change_algorithm(AlgorithmType.NRSing_KLU)
    intact = grid.ac_pf(np.ones(grid.total_bus(), complex), 30, 1e-8)

    def run() -> float:
        start, analysis = time.perf_counter(), ContingencyAnalysisCPP(grid)
        analysis.change_algorithm(AlgorithmType.NRSing_KLU)
        analysis.add_all_n1()
        analysis.compute(intact, 10, 1e-8)
        return (time.perf_counter() - start) / analysis.nb_solved()

    return run


def powsybl_outage(folder: Path, study: ccscopf.Study) -> Callable[[], float]:
    """The time of an analysis of one outage is taken off, as it is mostly that of the intact grid."""
    from pypowsybl import loadflow

    step = study.step()
    dispatch = study.engine.security(step).balance(stored_dispatch(study.case, step))
    network, units = powsybl.at_the_dispatch(folder, study, step, dispatch)
    branches, modelled = powsybl.branch_names(network, study), set(step.outages.ids)
    outages = [outage for outage in study.outages[::POWSYBL_TAKES_EVERY] if outage.id in modelled]
    parameters = loadflow.Parameters(
        balance_type=loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_PARTICIPATION_FACTOR,
        read_slack_bus=False,
        write_slack_bus=False,
        # Its grid has all powers larger, so its own tolerances in MW must be too.
        provider_parameters={"plausibleActivePowerLimit": "1e7", "slackBusPMaxMismatch": str(powsybl.LARGER)},
    )

    def seconds_of(some: list) -> float:
        analysis, start = powsybl.analysis_of(some, step, branches, units), time.perf_counter()
        ends = analysis.run_ac(network, parameters).post_contingency_results.values()
        assert sum(end.status.name == "CONVERGED" for end in ends) > 0.95 * len(some)
        return time.perf_counter() - start

    return lambda: (seconds_of(outages) - seconds_of(outages[:1])) / (len(outages) - 1)


def pypower_opf(path: Path) -> float:
    from pypower.api import ppoption, runopf

    case, start = read_matpower(path), time.perf_counter()
    tables = {name: getattr(case, name) for name in ("bus", "gen", "branch", "gencost")}
    solved = runopf({"version": "2", "baseMVA": case.base_mva, **tables}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert solved["success"]
    return time.perf_counter() - start
