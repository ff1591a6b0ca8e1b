"""Whether the rounds converge on grids that no dispatch secures, and what the fast solver saves there."""

import gc
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import ccscopf
from benchmarks.measure import side_by_side
from tests.support import cases

SMALL = (
    *("3_lmbd", "5_pjm", "14_ieee", "24_ieee_rts", "30_as", "30_ieee", "39_epri", "57_ieee", "60_c"),
    *("73_ieee_rts", "89_pegase", "118_ieee", "162_ieee_dtc", "179_goc", "197_snem", "200_activ"),
    *("240_pserc", "300_ieee"),
)
LARGE = ("500_goc", "1354_pegase", "2000_goc")
VARIANTS = ("", "__api", "__sad")


@dataclass(frozen=True)
class Outcome:
    status: str
    rounds: int
    objective: float
    master_seconds: float


def run(folder: Path) -> str:
    names = [*(name + variant for name in SMALL for variant in VARIANTS), *LARGE]
    studies = [cases.study(folder, cases.pglib(name), cases.N1_REACTIVE) for name in names]
    _both("warming up", studies[0])
    gc.freeze()  # one walk over the imported modules takes longer than a small master
    return _summary(side_by_side(_both, names, studies))


def _both(name: str, study: Path) -> tuple[Outcome, Outcome]:
    fast, reference = (_outcome(ccscopf.solve(study, workers=0, solver=each)) for each in ("auto", "ipopt"))
    print(name, fast, reference, flush=True)
    return fast, reference


def _outcome(result: ccscopf.Result) -> Outcome:
    return Outcome(result.status, len(result.rounds), result.objective, result.rounds["master_seconds"].sum())


def _summary(outcomes: list[tuple[Outcome, Outcome]]) -> str:
    rounds = [fast.rounds for fast, _ in outcomes]
    slower = median(reference.master_seconds / fast.master_seconds for fast, reference in outcomes)
    apart = [100 * (fast.objective / reference.objective - 1) for fast, reference in outcomes]
    return f"""With all outages, {len(outcomes)} PGLib cases of up to 2,000 buses are altered as in [whole
solves](#whole-solves), but keep their reactive limits after an outage. Few can be secured, and some outages
are at the edge of collapse. They end {cases.count_ends(fast.status for fast, _ in outcomes)}, after
{median(rounds):.0f} rounds in the median and {max(rounds)} at most. With `--solver ipopt` the master takes
{slower:.1f} times as long in the median. The two solvers can reach different local optima: the default's
objective is from {min(apart):+.1f} % to {max(apart):+.1f} % of Ipopt's away, and
{median(map(abs, apart)):.3f} % in the median."""
