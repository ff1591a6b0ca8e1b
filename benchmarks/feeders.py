"""The public feeders, against OpenDSS itself. They are in the folder that CCSCOPF_DATA names."""

import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import ccscopf
from benchmarks.measure import command, side_by_side, table
from tests.support.oracle_feeder import OpenDss, frequencies, monte_carlo, read_rows

CASES = {
    "IEEE 13": "ieee13/IEEE13Nodeckt.dss",
    "IEEE 34": "ieee34/ieee34Mod1.dss",
    "IEEE 37": "ieee37/ieee37.dss",
    "IEEE 123": "ieee123/IEEE123Master.dss",
    "European LV": "european-lv/Master.dss",
    "IEEE 8500": "ieee8500/Master-unbal.dss",
}
STUDIES = [  # the file, and what is changed in it
    ("ieee13-unbalance/deterministic", {}),
    *((f"ieee13-unbalance/{name}", {"margins": "ac"}) for name in ("chance", "weighted")),
    ("ieee13-unbalance/joint", {"method": "tuned"}),
    ("ieee13-day/deterministic", {}),
    ("ieee13-day/chance", {"margins": "ac"}),
    ("ieee13-day/joint", {}),
]
ERRORS_OF_8500 = {
    "the inverters' 60": "",
    "and 10 % on each of 2,354 loads": "load_std = 0.1",
}
SAMPLES, GAUSSIAN_SAMPLES, SNAPSHOTS = 2000, 20_000, 40


def run(folder: Path) -> str | None:
    if "CCSCOPF_DATA" not in os.environ:
        return None
    data = Path(os.environ["CCSCOPF_DATA"]).resolve()
    apart = max(_from_opendss(data / "data" / case, folder / "screen") for case in CASES.values())
    paths, changes = zip(*((data / "studies" / f"{name}.toml", own) for name, own in STUDIES), strict=True)
    studies = side_by_side(_study, paths, changes, [folder / str(k) for k in range(len(paths))])
    large = [_large(data / "data" / CASES["IEEE 8500"], folder, *each) for each in ERRORS_OF_8500.items()]
    return f"""## Feeders

On {", ".join(CASES)}, no node's complex voltage differs from OpenDSS's by more than {apart:.0e} p.u. OpenDSS
has its controls frozen and its loads' bands removed, and runs each case as it is and with our `solved.dss`.

The IEEE 13 studies, all `secure`, with power flows in OpenDSS. Frequencies are of the worst limit of each
kind and of any limit, on rows that the solve never saw. A day's cost is the sum of its steps, and its
frequencies are the first step's; for `joint`, which is a `box`, the worst step's. With AC margins, the last
column is the worst limit's risk over its budget under the study's own distribution: all rows of the history,
or {GAUSSIAN_SAMPLES:,} Gaussian samples.

{table("study|cost|rounds|`voltage`|`inverter`|`thermal`|any|risk", studies)}

IEEE 8500 with 60 inverters of 100 kVA at random primary nodes, each with a forecast of 50 ± 10 kW, and a
price on unbalance; one run of each, on one core. The solves end `insecure`, as the frozen taps leave some
ports outside 0.95 to 1.05 p.u. Their rounds come after those for the deterministic optimum, which are in
brackets. A sample is the time of `validate` over its {SAMPLES:,} samples, at a tolerance of 1e-10. OpenDSS
solves such samples one after another, each from the last one's voltages; only its `Solve` is timed, which
includes rebuilding its matrix.

{table("errors|rounds|solve s|peak MB|sample ms|OpenDSS ms, at 1e-4|at 1e-10", large)}"""


def _from_opendss(case: Path, out: Path) -> float:
    result = ccscopf.screen(case, out, workers=0)
    engines = OpenDss.frozen(case), OpenDss(case, out / "solved.dss")
    return max(engine.largest_difference(result) for engine in engines)


def _study(path: Path, changes: dict[str, str], out: Path) -> list[object]:
    study = ccscopf.load_study(path)
    study = replace(study, risk=replace(study.risk, **changes))
    if study.keys.series:
        roll = ccscopf.roll(study, out, workers=0)
        results, loads = (
            [roll.step(k) for k in range(24)],
            pd.read_csv(study.inputs["series.forecast"])["load"],
        )
    else:
        results, loads = [ccscopf.solve(study, workers=0)], [None]
    assert all(result.status == "secure" for result in results)
    held_out, steps = pd.read_csv(path.parent / "held-out.csv"), len(results) if study.risk.joint else 1
    found = [frequencies(_in_opendss(study, results[k], loads[k], held_out)) for k in range(steps)]
    worst = max(found, key=lambda own: own["joint"])
    name = f"`{path.parent.name.removeprefix('ieee13-')}/{path.stem}`" + "".join(
        f", `{own}`" for own in changes.values()
    )
    return [
        name,
        f"{sum(result.cost for result in results):.6g}",
        len(results[0].rounds),
        *(
            f"{worst[kind]:.3f}" if kind in worst else ""
            for kind in ("voltage", "inverter", "thermal", "joint")
        ),
        f"{_worst_risk(study, results[0], loads[0]):.2f}" if changes.get("margins") == "ac" else "",
    ]


def _in_opendss(
    study: ccscopf.Study, result: ccscopf.Result, load_mw: float | None, errors: pd.DataFrame
) -> dict:
    engine = OpenDss.frozen(study.inputs["case"])
    for name, kva in engine.nominal.items() if load_mw else ():
        engine.set_load(name, kva * 1000 * load_mw / sum(engine.nominal.values()).real)
    rated = read_rows(study.inputs["feeder.ratings"]) if "feeder.ratings" in study.inputs else []
    ratings, sources = (
        {row["element"]: float(row["amps"]) for row in rated},
        read_rows(study.inputs["uncertainty.sources"]),
    )
    by_name = {name: column.to_numpy() for name, column in errors.items()}
    return monte_carlo(engine, result, sources, by_name, {}, study.wiring.port_names, ratings)


def _worst_risk(study: ccscopf.Study, result: ccscopf.Result, load_mw: float | None) -> float:
    errors, keys = pd.read_csv(study.inputs["uncertainty.errors"]), study.keys.risk
    if study.keys.uncertainty.distribution == "gaussian":
        drawn = np.random.default_rng(0).multivariate_normal(errors.mean(), errors.cov(), GAUSSIAN_SAMPLES)
        errors = pd.DataFrame(drawn, columns=errors.columns)
    passed = np.hstack(list(_in_opendss(study, result, load_mw, errors).values()))
    if keys.model == "chance":
        return (passed > 1e-6).mean(axis=0).max() / keys.epsilon
    return passed.clip(min=0).mean(axis=0).max() / keys.budget


def _large(case: Path, folder: Path, name: str, more_errors: str) -> list[object]:
    feeder, rng = ccscopf.load_study(case).wiring.feeder, np.random.default_rng(0)
    primary = [node for node, kv in zip(feeder.nodes, feeder.base_kv, strict=True) if 7 < kv < 8]
    rows = (
        f"pv{k},{node},0.05,0.01,0.08,0.1\n" for k, node in enumerate(rng.choice(primary, 60, replace=False))
    )
    (folder / "pv.csv").write_text("name,bus,forecast_mw,std_mw,capacity_mw,inverter_mva\n" + "".join(rows))
    path, out = folder / "large.toml", folder / "large"
    path.write_text(
        f'case = "{case}"\nfeeder.unbalance_price = 0.1\n[uncertainty]\nsources = "pv.csv"\n{more_errors}'
    )
    done = command("solve", path, "--out", out, "--workers", 0)
    study, result = ccscopf.load_study(path), ccscopf.load_result(out)
    assert result.status == "insecure"
    plain = ccscopf.solve(replace(study, risk=replace(study.risk, general={"model": "none"})), workers=0)

    start = time.perf_counter()
    ccscopf.validate(study, result, samples=SAMPLES, workers=0)
    sample = (time.perf_counter() - start) / SAMPLES
    engine = OpenDss.frozen(case).dispatch(result)
    snapshots = [_snapshot(engine, result, bool(more_errors), tolerance) for tolerance in (1e-4, 1e-10)]
    rounds, milliseconds = (
        f"{len(result.rounds)} ({len(plain.rounds)})",
        1000 * np.array([sample, *snapshots]),
    )
    return [
        name,
        rounds,
        f"{done.seconds:.0f}",
        f"{done.peak_mb:,.0f}",
        *(f"{each:.1f}" for each in milliseconds),
    ]


def _snapshot(engine: OpenDss, result: ccscopf.Result, loads_vary: bool, tolerance: float) -> float:
    rng, seconds = np.random.default_rng(1), []
    engine.run(f"Set Tolerance={tolerance}")
    for _ in range(SNAPSHOTS):
        for row in result.sources.itertuples():
            engine.inject(row.name, rng.normal(0.05, 0.01), row.q_mvar)
        for name, kva in engine.nominal.items() if loads_vary else ():
            engine.set_load(name, kva * rng.normal(1, 0.1))
        start = time.perf_counter()
        engine.solve()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds))
