"""The methods for margins, side by side on real wind; and the cost of a Monte Carlo sample."""

import time
import warnings
from pathlib import Path

import ccscopf
from benchmarks import cases, wind
from benchmarks.measure import alternating, table

TEXT = """## Methods on real wind

MATPOWER's case39 with four wind farms and no outages (`benchmarks/wind.py`). Each method learns from every
second hour of RTS-GMLC's day-ahead wind errors, and `validate` tests it on the other 4,392. The promise is 1
% for `chance`, 5 % for `joint`, and a ratio of 1 for `weighted`. One run each."""
HEADER = (
    "model|distribution|margins|status|premium, %|largest probability, %|joint, %|risk over budget|seconds"
)
SAMPLED = "margins = 'samples'"
CHANCE, JOINT = "model = 'chance'\n", "model = 'joint'\nepsilon = 0.05\nmethod = "
RUNS = [
    *(("`chance`", name, CHANCE) for name in ("gaussian", "mixture", "empirical", "moments")),
    *(("`chance`", name, CHANCE + SAMPLED) for name in ("mixture", "empirical")),
    *(("`weighted`", name, "") for name in ("gaussian", "mixture", "empirical")),
    *(("`weighted`", name, SAMPLED) for name in ("mixture", "empirical")),
    *(
        (f"`joint`, `{name}`", "mixture", f"{JOINT}'{name}'")
        for name in ("bonferroni", "scenario", "box", "tuned", "allocated")
    ),
]


def run(folder: Path) -> str:
    wind.write_history(folder)
    rows = []
    for model, distribution, risk in [RUNS[1], *RUNS]:  # the first only loads the libraries
        result, found, seconds = _tested(folder, distribution, risk)
        figures = (
            _premium(result),
            100 * found.intact["max_probability"],
            100 * found.intact["joint_probability"],
        )
        margins, ratio = "AC samples" if SAMPLED in risk else "linear", found.intact["max_risk_ratio"]
        rows.append(
            [
                model,
                f"`{distribution}`",
                margins,
                result.status,
                *(f"{x:.2f}" for x in (*figures, ratio)),
                f"{seconds:.1f}",
            ]
        )
    _plot(folder)
    picture = "![Cost against the worst expected violation](images/cost-against-violation.png)"
    return f"{TEXT}\n\n{table(HEADER, rows[1:])}\n\n{picture}\n\n{_sample_cost(folder)}"


def _tested(folder: Path, distribution: str, risk: str) -> tuple[ccscopf.Result, ccscopf.Validation, float]:
    study, start = ccscopf.load_study(wind.study(folder, distribution, risk)), time.perf_counter()
    result = ccscopf.solve(study, workers=0)
    seconds = time.perf_counter() - start
    return result, ccscopf.validate(study, result, errors=folder / "test.csv", workers=0), seconds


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
            result, _, _ = _tested(folder, "empirical", f"model = '{model}'\n{key} = {level}\n{SAMPLED}")
            yardstick = wind.study(
                folder, "empirical", "budget = 1.0"
            )  # so that risk over budget is the size
            worst = ccscopf.validate(yardstick, result, errors=folder / "test.csv").intact["max_risk_ratio"]
            points.append((100 * worst, _premium(result)))
        axes.semilogx(*zip(*points, strict=True), "o-", label=model)
    axes.set(
        xlabel="Worst expected violation on held-out hours, % of the limit's scale",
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
