"""Whole solves of large grids, against our own deterministic solve and PYPOWER's."""

import time
from pathlib import Path
from statistics import median

import ccscopf
from acgrid.formats.matpower import read_matpower
from benchmarks.measure import Run, command, table
from tests.support import cases

TEXT = """## Whole solves

The whole `ccscopf solve` command with its defaults, against the same command with no outages and no errors.
Medians of 3. "Other" is start-up, reading, prices and writing.

The PGLib cases are altered by emergency ratings of 130 %, a voltage band that is 0.02 p.u. wider after an
outage, and reactive limits that are ignored there. Every load has a 5 % error. The Polish case is MATPOWER's
case2383wp as Roald and Andersson altered it: twice the Pmax, no Pmin, and 10 MVAr more of Q each way. It has
150 %, 0.05 p.u., and 10 % errors on its 916 loads of 10 to 50 MW. None of these grids was built to be secure:
`insecure` is the cheapest dispatch with its excess at a price."""
REPEATS = 3
HEADER = (
    "study|outages|status|not secure|rounds|master s|screen s|other s|total s|deterministic s|ratio|peak MB"
)


def run(folder: Path) -> str:
    polish = cases.polish(folder)
    studies = [
        ("RTS 73", cases.pglib("73_ieee_rts"), cases.N1),
        ("GOC 500", cases.pglib("500_goc"), cases.N1),
        ("PEGASE 1354", cases.pglib("1354_pegase"), cases.N1),
        ("Polish 2383, `chance`, intact", polish, cases.POLISH_CHANCE),
        ("Polish 2383", polish, cases.POLISH_N1),
    ]
    rows, points, seconds, results = [], [], {}, {}
    for name, case, settings in studies:
        plain = cases.study(folder, case, cases.CURRENT * (cases.CURRENT in settings) + cases.NO_OUTAGES)
        pairs = [
            [_solve(study, folder) for study in (plain, cases.study(folder, case, settings))]
            for _ in range(REPEATS)
        ]
        unit = median(first.seconds for (first, _), _ in pairs)
        done, result = sorted((second for _, second in pairs), key=lambda each: each[0].seconds)[REPEATS // 2]
        master, screen = (result.rounds[f"{phase}_seconds"].sum() for phase in ("master", "screen"))
        figures = (master, screen, done.seconds - master - screen, done.seconds, unit, done.seconds / unit)
        rows.append(
            [
                name,
                len(result.outages),
                f"`{result.status}`",
                (result.outages["status"] != "secure").sum(),
                len(result.rounds),
                *(f"{x:.1f}" for x in figures),
                f"{done.peak_mb:.0f}",
            ]
        )
        seconds[name], results[name] = done.seconds, result
        points += [(len(result.buses), done.seconds, unit)] * (len(result.outages) > 0)
        print(rows[-1], flush=True)
    _plot(points)
    peer = _pypower_seconds(polish)
    closing = f"One deterministic `runopf` of PYPOWER on the Polish case takes {peer:.0f} s; our whole N-1 "
    closing += f"solve takes {seconds['Polish 2383'] / peer:.2f} of that. "
    closing += _against_ipopt(folder, results["PEGASE 1354"])
    picture = "![Time against grid size](images/time-against-size.png)"
    return f"{TEXT}\n\n{table(HEADER, rows)}\n\n{closing}\n\n{picture}"


def _solve(study: Path, folder: Path) -> tuple[Run, ccscopf.Result]:
    return command("solve", study, "--out", folder / "out"), ccscopf.load_result(folder / "out")


def _against_ipopt(folder: Path, fast: ccscopf.Result) -> str:
    reference = ccscopf.solve(cases.study(folder, cases.pglib("1354_pegase"), cases.N1), solver="ipopt")
    ours, theirs = (result.rounds["master_seconds"].sum() for result in (fast, reference))
    return (
        f"With `--solver ipopt`, the master of PEGASE 1354 takes {theirs:.0f} s in {len(reference.rounds)} "
        f"rounds, which is {theirs / ours:.1f} times as long; the default's objective differs from that "
        f"run's by {100 * (fast.objective / reference.objective - 1):+.2f} %."
    )


def _pypower_seconds(path: Path) -> float:
    from pypower.api import ppoption, runopf

    case, start = read_matpower(path), time.perf_counter()
    tables = {name: getattr(case, name) for name in ("bus", "gen", "branch", "gencost")}
    assert runopf({"version": "2", "baseMVA": case.base_mva, **tables}, ppoption(VERBOSE=0, OUT_ALL=0))[
        "success"
    ]
    return time.perf_counter() - start


def _plot(points: list[tuple[int, float, float]]) -> None:
    from matplotlib.figure import Figure

    axes, (buses, secured, plain) = (
        Figure(figsize=(6.4, 3.8), layout="constrained").subplots(),
        zip(*points, strict=True),
    )
    axes.loglog(buses, secured, "o-", label="All N-1 outages, under uncertainty")
    axes.loglog(buses, plain, "o-", label="Deterministic")
    axes.set(xlabel="Buses", ylabel="Seconds for the whole command")
    axes.legend()
    axes.figure.savefig(cases.IMAGES / "time-against-size.png", dpi=110)
