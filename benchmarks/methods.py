"""The methods for margins, side by side on real wind; and the cost of a Monte Carlo sample."""

import time
import warnings
from pathlib import Path

import ccscopf
from benchmarks.measure import alternating, table
from tests.support import cases, wind

TEXT = """## Methods on real wind

MATPOWER's case39 with four wind farms and no outages (`tests/support/wind.py`). Each method learns from every
second week of RTS-GMLC's day-ahead wind errors. The figures are risk over promise, by AC power flows, for the
worst limit: the promise is 1 % for `chance`, 5 % for `joint`, and the default budget for `weighted`.

"Own distribution" uses 100,000 samples of what was fitted, so anything above 1 is the method's error.
"Held-out weeks" uses the other 4,368 hours, so what it adds is the fit's error, and the weather's: its 95 %
interval allows for neighbouring hours being alike. The first `weighted` row with `ac` is the default."""
HEADER = "model|distribution|margins|status|premium, %|own distribution|held-out weeks|its interval|seconds"
CHANCE, JOINT = "model = 'chance'\n", "model = 'joint'\nepsilon = 0.05\nmethod = "
FITS = (("gaussian", "ac"), ("gaussian", "linear"), ("mixture", "ac"), ("empirical", "ac"))
RUNS = [
    *(("`weighted`", "", *fit) for fit in FITS),
    *(("`chance`", CHANCE, distribution, "ac") for distribution in ("gaussian", "empirical", "moments")),
    *(
        (f"`joint`, `{name}`", f"{JOINT}'{name}'\n", "mixture", "ac")
        for name in ("bonferroni", "scenario", "box", "tuned", "allocated")
    ),
]


def run(folder: Path) -> str:
    wind.write_history(folder)
    rows = [_row(folder, *each) for each in [RUNS[2], *RUNS]]  # the first only loads the libraries
    _plot(folder)
    picture = "![Cost against the worst expected violation](images/cost-against-violation.png)"
    return f"{TEXT}\n\n{table(HEADER, rows[1:])}\n\n{picture}\n\n{_sample_cost(folder)}"


def _row(folder: Path, model: str, risk: str, distribution: str, margins: str) -> list[object]:
    study = ccscopf.load_study(wind.study(folder, distribution, f"{risk}margins = '{margins}'"))
    start, result = time.perf_counter(), ccscopf.solve(study, workers=0)
    seconds = time.perf_counter() - start
    own, (held_out, low, high) = (
        _over_promise(ccscopf.validate(study, result, workers=0, **samples), JOINT in risk)
        for samples in ({"samples": 100_000, "seed": 1}, {"errors": folder / "test.csv"})
    )
    figures = (f"{x:.2f}" for x in (_premium(result), own[0], held_out))
    names = model, f"`{distribution}`", f"`{margins}`", result.status
    print(row := [*names, *figures, f"{low:.1f} to {high:.1f}", f"{seconds:.1f}"], flush=True)
    return row


def _over_promise(found: ccscopf.Validation, joint: bool) -> list[float]:
    """With the ends of its interval."""
    ends = ("", "_low", "_high")
    if joint:
        return [found.intact[f"joint_probability{end}"] / 0.05 for end in ends]
    worst = found.limits.loc[found.limits["risk_ratio"].idxmax()]
    return [worst[f"risk_ratio{end}"] for end in ends]


def _premium(result: ccscopf.Result) -> float:
    return 100 * (result.cost / result.deterministic_cost - 1)


def _plot(folder: Path) -> None:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(6.4, 3.8), layout="constrained").subplots()
    sweeps = {
        "chance": ("epsilon", (0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002)),
        "weighted": ("budget", (3e-3, 1e-3, 3e-4, 1e-4, 3e-5)),
    }
    for model, (key, levels) in sweeps.items():
        points = []
        for level in levels:
            study = wind.study(folder, "empirical", f"model = '{model}'\n{key} = {level}")
            result = ccscopf.solve(study, workers=0)
            yardstick = wind.study(folder, "empirical", "budget = 1.0")  # risk over budget is then the size
            worst = ccscopf.validate(yardstick, result, errors=folder / "test.csv").intact["max_risk_ratio"]
            points.append((100 * worst, _premium(result)))
        axes.semilogx(*zip(*points, strict=True), "o-", label=model)
    axes.set(
        xlabel="Worst expected violation on held-out weeks, % of the limit's scale",
        ylabel="Premium over the deterministic optimum, %",
    )
    axes.legend()
    axes.figure.savefig(cases.IMAGES / "cost-against-violation.png", dpi=110)


def _sample_cost(folder: Path) -> str:
    import pandapower
    from pandapower.networks import case24_ieee_rts

    path = cases.study(
        folder, cases.matpower("case24_ieee_rts"), "[uncertainty]\nload_std = 0.05\n" + cases.NO_OUTAGES
    )
    study, network = ccscopf.load_study(path), case24_ieee_rts()
    result = ccscopf.solve(study)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pandapower.runpp(network)
        ours, theirs = alternating(
            7, lambda: ccscopf.validate(study, result, samples=20_000), lambda: pandapower.runpp(network)
        )
    return (
        f"On the 24-bus RTS, a sample of `validate` takes {1e6 * ours / 20_000:.1f} µs, which is "
        f"1/{20_000 * theirs / ours:,.0f} of a pandapower power flow."
    )
