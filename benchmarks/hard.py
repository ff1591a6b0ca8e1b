"""Whether the rounds converge on grids that no dispatch secures."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import ccscopf
from benchmarks import cases
from benchmarks.measure import table

TEXT = """## Hard cases

PGLib cases with all outages, 5 % load errors with linear margins, emergency ratings of 130 %, and reactive
limits constrained after outages. The cells are rounds to convergence, with the outages that have no
power-flow solution in brackets; a dash would be a solve that reached the round limit. The most rounds go
where an outage is solvable only at the edge of voltage collapse, as its margins are huge and steeply
curved."""
SMALL = (
    *("3_lmbd", "5_pjm", "14_ieee", "24_ieee_rts", "30_as", "30_ieee", "39_epri", "57_ieee", "60_c"),
    *("73_ieee_rts", "89_pegase", "118_ieee", "162_ieee_dtc", "179_goc", "197_snem", "200_activ"),
    *("240_pserc", "300_ieee"),
)
LARGE = ("500_goc", "1354_pegase", "2000_goc")
VARIANTS = ("", "__api", "__sad")


def run(folder: Path) -> str:
    names = [*LARGE[::-1], *(name + variant for name in SMALL[::-1] for variant in VARIANTS)]
    studies = [cases.study(folder, cases.pglib(name), cases.N1_REACTIVE + cases.LINEAR) for name in names]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as processes:
        cells = dict(zip(names, processes.map(_rounds, names, studies), strict=True))
    rows = [[name, *(cells.get(name + variant, "") for variant in VARIANTS)] for name in (*SMALL, *LARGE)]
    return f"{TEXT}\n\n{table('case|typical|`__api`|`__sad`', rows)}"


def _rounds(name: str, study: Path) -> str:
    result = ccscopf.solve(study, workers=0)
    diverged = (result.outages["status"] == "diverged").sum()
    cell = (
        "–"
        if result.status == "stopped"
        else "infeasible"
        if result.status == "infeasible"
        else str(len(result.rounds))
    )
    print(
        name,
        cell,
        result.stopped_by or "",
        f"{result.rounds[['master_seconds', 'screen_seconds']].sum().round().tolist()}",
        flush=True,
    )
    return cell + f" ({diverged})" * bool(diverged)
