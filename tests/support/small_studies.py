"""Seeded studies on small grids that cross the options, and the Monte Carlo that holds a result to its
budgets.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import ccscopf
from acgrid.formats.matpower import format_matpower
from acgrid.network.case import Bus, Gen
from ccscopf.commands.validate import step_and_dispatch
from ccscopf.results.validation import describe
from risk.guarantees import interval
from tests.support.small_grids import SmallGrid, pick, small_grid, with_narrow_units
from tests.support.small_levers import add_levers
from tests.support.small_reserves import add_reserves

RISKS = (
    {},
    {},
    {"budget": 1e-3},
    {"weight": "quadratic", "budget": 1e-5},
    {"weight": [[0.02, 0.02], [0.06, 0.2]], "budget": 3e-4},
    {"model": "chance"},
    {"model": "chance", "epsilon": 0.05},
    {"model": "chance", "epsilon": 0.02, "two_sided": True},
    {"model": "joint", "epsilon": 0.1, "samples": 1500},
)
DISTRIBUTIONS = (None, None, None, "gaussian", "mixture", "mixture", "empirical", "empirical", "moments")
COMMANDS = ("solve", "solve", "solve", "solve", "screen", "roll")
SAMPLES = (10_000, 100_000, 1_000_000)  # each look is for the states that the one before left in doubt
SATURATING, WITH_LEVERS = 20_000, 40_000
ALLOWED, CAUTIOUS = 1.1, 0.8  # risk over budget


@dataclass(frozen=True)
class SmallStudy:
    path: Path
    command: str
    settings: dict

    def run(self) -> list[tuple[ccscopf.Result, Path]]:
        """Each result with its folder; a roll has several."""
        out = self.path.parent / "out"
        result = getattr(ccscopf, self.command)(self.path, out, workers=0)
        if self.command != "roll":
            return [(result, out)]
        return [(result.step(k), out / "steps" / f"{k:04d}") for k in range(len(result.steps))]


def small_study(seed: int, folder: Path, **risk: object) -> SmallStudy:
    """Seeds in the odd thousands add flexible loads and the rest of the response. From SATURATING on, units
    stop at their limits. From WITH_LEVERS on, half do, and all have controls or actions. `risk` replaces keys
    of that section.
    """
    folder.mkdir(parents=True, exist_ok=True)
    rng, command = np.random.default_rng(seed), COMMANDS[seed % len(COMMANDS)]
    grid = small_grid(rng, dc_line=rng.random() < 0.15)
    saturates = seed >= SATURATING and (seed < WITH_LEVERS or rng.random() < 0.5)
    if saturates:
        grid = with_narrow_units(rng, grid)
    (folder / "grid.m").write_text(format_matpower(grid.case, "grid"))
    settings = {"case": "grid.m", "limits": _limits(rng), "contingencies": _outages(rng, grid)}
    settings |= _risk_and_errors(rng, grid, folder) | _assets(rng, grid, folder, command)
    if command == "roll":
        settings |= _series(rng, grid, folder)
    if seed // 1000 % 2:
        add_reserves(rng, grid, folder, settings, command)
    if saturates:
        settings["response"]["saturation"] = True
        if rng.random() < 0.6:
            del settings["limits"]["post_outage_reactive"]
    if command == "screen":
        _store_a_dispatch(rng, grid, folder, settings)
    if seed >= WITH_LEVERS:
        add_levers(rng, grid, folder, settings)
    settings["risk"] = settings["risk"] | risk
    return SmallStudy(write_study(folder / "study.toml", settings), command, settings)


def _limits(rng: np.random.Generator) -> dict:
    limits = {
        "thermal": pick(rng, ("apparent", "current")),
        "post_outage_reactive": pick(rng, ("constrain", "ignore", "switch")),
        "emergency_factor": pick(rng, (1.0, 1.2, 1.4)),
        "emergency_voltage_band": pick(rng, (0.0, 0.03, 0.05)),
    }
    return limits | ({"corrective_minutes": 10} if rng.random() < 0.2 else {})


def _outages(rng: np.random.Generator, grid: SmallGrid) -> dict:
    outages = dict(pick(rng, ({}, {"generators": "none"}, {"generators": "none"}, {"generators": [2]})))
    if rng.random() < 0.15:
        return {"branches": "none", "generators": "none"}
    if rng.random() < 0.25:
        together = (1 + rng.choice(grid.core + 1, 2, replace=False)).tolist()
        named = [
            {"name": "tower", "branches": together},
            {"name": "station", "branches": [1], "generators": [2]},
        ]
        outages = {"branches": "all", "outage": named}
    return outages


def _risk_and_errors(rng: np.random.Generator, grid: SmallGrid, folder: Path) -> dict:
    risk, distribution = dict(pick(rng, RISKS)), pick(rng, DISTRIBUTIONS)
    errors = {
        "sources": "wind.csv",
        "load_std": pick(rng, (0.0, 0.03, 0.06)),
        "correlation": pick(rng, (0.0, 0.0, 0.4)),
    }
    curtailable = rng.random(len(grid.wind)) < 0.3
    pd.DataFrame(grid.wind).assign(curtailable=curtailable).to_csv(folder / "wind.csv", index=False)
    if risk.get("model") == "joint":
        risk["method"] = pick(rng, ("tuned", "allocated", "box", "scenario"))
    if distribution == "moments":
        risk = {"model": "chance", "epsilon": 0.1, "two_sided": bool(rng.integers(2))}
    if distribution:  # calm and stormy hours, shared by the farms, with a skew
        storm = np.where(rng.random((2000, 1)) < 0.15, 1.9, 0.75)
        z = storm * (0.8 * rng.standard_normal((2000, len(grid.wind))) + 0.6 * rng.standard_normal((2000, 1)))
        history = (z - 0.05 * z**2) * [0.7 * farm["std_mw"] for farm in grid.wind]
        pd.DataFrame(history, columns=[farm["name"] for farm in grid.wind]).to_csv(
            folder / "errors.csv", index=False
        )
        errors |= {"errors": "errors.csv", "distribution": distribution}
    return {"risk": risk, "uncertainty": errors}


def _assets(rng: np.random.Generator, grid: SmallGrid, folder: Path, command: str) -> dict:
    rows = 1 + np.arange(len(grid.case.gen) - 2 * len(grid.case.links))
    units = {
        "row": rows,
        "ramp_mw_per_min": rng.uniform(1, 5, len(rows)),
        "reserve_price": rng.uniform(0, 5, len(rows)),
    }
    pd.DataFrame(units).to_csv(folder / "units.csv", index=False)
    response = {key: "optimize" for key in ("participation", "power_ratio") if rng.random() < 0.15}
    settings = {"units": "units.csv", "response": {} if command == "screen" else response}
    if rng.random() < 0.25:
        cell = {"name": "cell", "bus": 2, "power_mw": 15, "energy_mwh": 40, "initial_mwh": 20}
        pd.DataFrame([cell]).to_csv(folder / "storage.csv", index=False)
        settings["storage"] = "storage.csv"
    return settings


def _series(rng: np.random.Generator, grid: SmallGrid, folder: Path) -> dict:
    means = {"load": grid.case.bus[:, Bus.PD].sum()} | {
        farm["name"]: farm["forecast_mw"] for farm in grid.wind
    }
    times = pd.date_range("2021-03-01", periods=2, freq="h", name="time")
    for name in ("forecast", "actual"):
        columns = {key: mean * rng.uniform(0.9, 1.05, len(times)) for key, mean in means.items()}
        pd.DataFrame(columns, times).to_csv(folder / f"{name}.csv")
    return {
        "series": {"forecast": "forecast.csv", "actual": "actual.csv"},
        "horizon": {"lookahead": int(rng.integers(1, 3))},
    }


def _store_a_dispatch(rng: np.random.Generator, grid: SmallGrid, folder: Path, settings: dict) -> None:
    """One that linear margins call secure, at this risk or a lower one: just what a screen may be wrong
    about.
    """
    stricter = pick(rng, (settings["risk"], {"model": "chance", "epsilon": 1e-3}))
    solved = ccscopf.solve(
        write_study(folder / "linear.toml", settings | {"risk": stricter | {"margins": "linear"}}), workers=0
    )
    gen, units = grid.case.gen.copy(), solved.generators
    gen[:, Gen.PG], gen[:, Gen.QG] = units["p_mw"], units["q_mvar"]
    gen[:, Gen.VG] = solved.buses.set_index("bus")["vm_pu"][units["bus"]]
    (folder / "grid.m").write_text(format_matpower(replace(grid.case, gen=gen), "grid"))


def write_study(path: Path, settings: dict) -> Path:
    def value(item: object) -> str:
        if isinstance(item, dict):
            return "{" + ", ".join(f"{key} = {value(inner)}" for key, inner in item.items()) + "}"
        return f"[{', '.join(map(value, item))}]" if isinstance(item, list) else json.dumps(item, default=str)

    path.write_text("".join(f"{key} = {value(item)}\n" for key, item in settings.items()))
    return path


def binds(result: ccscopf.Result) -> bool:
    """Some margin costs at least a cent an hour."""
    return bool((result.limits["shadow_price"] * result.limits["margin"] > 0.01).any())


@dataclass(frozen=True)
class TrueRisk:
    """Over the budget, of the worst limit of the worst state; with a 95 % interval."""

    ratio: float
    low: float
    high: float
    where: str


def true_risk(
    study_path: Path, result: ccscopf.Result, folder: Path, samples: tuple[int, ...] = SAMPLES
) -> TrueRisk:
    """By AC power flows of all states. Each look has new samples, so picking the worst does not bias the
    last.
    """
    study = ccscopf.load_study(study_path)
    step, dispatch = step_and_dispatch(study, result, folder)
    security, rng = study.engine.security(step), np.random.default_rng(0)
    risks, doubtful = {}, list(range(len(step.outages)))
    for look, count in enumerate(samples):
        errors = (step.errors.fitted or step.errors.distribution).sample(count, rng)
        for state in doubtful:
            counted = security.sample(dispatch, state, errors, np.zeros(0, int))
            risks[state] = _worst(step, state, counted)
        worst = max(risks, key=lambda state: risks[state].ratio)
        if look == 0:
            telling = [worst] if risks[worst].low > CAUTIOUS else [worst, *_dearest_states(step, result)]
            doubtful = [k for k, risk in risks.items() if risk.low > 0.9 or k in telling]
        else:
            may_be_over = [k for k in doubtful if risks[k].ratio > ALLOWED + 0.05 and risks[k].low < 1.5]
            may_bind = [k for k in doubtful if risks[k].high > CAUTIOUS > risks[worst].low + 0.2]
            doubtful = sorted({*may_be_over, *may_bind})
    return max(risks.values(), key=lambda risk: (risk.low > ALLOWED, risk.low))


def _dearest_states(step: object, result: ccscopf.Result) -> list[int]:
    worth = (result.limits["shadow_price"] * result.limits["margin"]).astype(float)
    outages = set(result.limits.loc[worth[worth > 0.01].nlargest(2).index, "outage"].fillna(""))
    return [k for k, outage in enumerate(step.outages.ids) if (outage or "") in outages]


def _worst(step: object, state: int, counted: object) -> TrueRisk:
    where = f"{step.outages.ids[state] or 'intact'}"
    events, level = counted.diverged, step.limits.no_solution_level[state]
    if step.risk.joint:
        events, level = counted.against_epsilon(step.risk.each_limit), step.risk.joint_epsilon
    bounds = (float(bound) / level for bound in interval(events, counted.samples, 0.95))
    risks = [
        TrueRisk(
            events / counted.samples / level,
            *bounds,
            f"{where}, {'joint' if step.risk.joint else 'no solution'}",
        )
    ]
    for row in (
        describe(step, np.array([state]), [counted], 0, None).limits.dropna(subset="risk_ratio").itertuples()
    ):
        name = f"{where}, {row.kind} {row.element} {row.side}"
        risks.append(TrueRisk(row.risk_ratio, row.risk_ratio_low, row.risk_ratio_high, name))
    return max(risks, key=lambda risk: risk.low)
