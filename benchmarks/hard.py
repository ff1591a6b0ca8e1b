"""Whether the rounds converge on grids that no dispatch secures, and what the fast solver saves there."""

import gc
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import ccscopf
from benchmarks.measure import side_by_side, table
from tests.support import cases

TEXT = """## Hard cases

PGLib cases, altered as in [whole solves](#whole-solves), but with reactive limits that also hold after
outages. A cell has the rounds to convergence, with the outages that have no power-flow solution in brackets;
a dash would be a solve that ended `stopped`. The most rounds go where an outage is solvable only at the edge
of voltage collapse, as its margins are huge and steeply curved. After the comma comes the master's time with
`--solver ipopt`, over that with the default; one run each."""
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
    diverged: int
    objective: float
    master_seconds: float
    handovers: int


def run(folder: Path) -> str:
    names = [*(name + variant for name in SMALL for variant in VARIANTS), *LARGE]
    studies = [cases.study(folder, cases.pglib(name), cases.N1_REACTIVE) for name in names]
    _both("warming up", studies[0])
    gc.freeze()  # one walk over the imported modules takes longer than a small master
    outcomes = dict(zip(names, side_by_side(_both, names, studies), strict=True))
    cells = {name: _cell(*both) for name, both in outcomes.items()}
    rows = [[name, *(cells.get(name + variant, "") for variant in VARIANTS)] for name in (*SMALL, *LARGE)]
    return f"{TEXT}\n\n{table('case|typical|`__api`|`__sad`', rows)}\n\n{_summary(list(outcomes.values()))}"


def _both(name: str, study: Path) -> tuple[Outcome, Outcome]:
    fast, reference = (_outcome(ccscopf.solve(study, workers=0, solver=each)) for each in ("auto", "ipopt"))
    print(name, fast, reference, flush=True)
    return fast, reference


def _outcome(result: ccscopf.Result) -> Outcome:
    diverged = int((result.outages["status"] == "diverged").sum())
    seconds, handovers = (result.rounds[column].sum().item() for column in ("master_seconds", "handovers"))
    return Outcome(result.status, len(result.rounds), diverged, result.objective, seconds, handovers)


def _cell(fast: Outcome, reference: Outcome) -> str:
    rounds = {"stopped": "–", "infeasible": "infeasible"}.get(fast.status, str(fast.rounds))
    diverged = f" ({fast.diverged})" if fast.diverged else ""
    return f"{rounds}{diverged}, {reference.master_seconds / fast.master_seconds:.1f}"


def _summary(outcomes: list[tuple[Outcome, Outcome]]) -> str:
    ends = cases.count_ends(fast.status for fast, _ in outcomes)
    rounds, handovers = (sum(getattr(fast, name) for fast, _ in outcomes) for name in ("rounds", "handovers"))
    apart = [100 * (fast.objective / reference.objective - 1) for fast, reference in outcomes]
    return f"""They end {ends}. Ipopt takes over {handovers} times in {rounds} rounds. The two solvers can
reach different local optima: the default's objective is from {min(apart):+.1f} % to {max(apart):+.1f} % of
Ipopt's away, and differs by {median(map(abs, apart)):.3f} % in the median."""
