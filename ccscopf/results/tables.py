"""Builds a result's tables: from per unit and positions to MW, bus numbers and rows."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from acgrid.arrays import Floats, rank
from acgrid.network.case import Case
from acgrid.network.grid import Grid
from ccscopf.results.feeder import feeder_fields
from ccscopf.results.fields import COLUMNS, table
from ccscopf.results.result import Result
from ccscopf.results.solved_case import solved_case
from ccscopf.results.solved_script import solved_script
from ccscopf.study import FeederStudy, Study
from problem.breaches import Breach
from problem.dispatch import Dispatch
from problem.feeder_step import FeederStep
from problem.findings import Findings, Screen
from problem.limits.active import ACTIVE
from problem.limits.flexible import LOAD_RESERVE
from problem.limits.table import TOLERANCE
from problem.outages import INTACT
from problem.plan import StepPlan
from problem.round_trip import Tables, to_tables
from problem.step import Step
from problem.verdict import intact_may_be_traded, pass_verdict
from scheduler.pool.sharding import PooledSecurity
from scheduler.pool.worker import Pool
from scheduler.rounds.solution import Solution
from scheduler.rounds.verification import verify

LEAST_PRICE = 0.01  # $/h for each MW; a limit with a lower one binds only if it is at its bound
LEAST_SHORTFALL = 0.05  # MWh
LINEAR = (
    'With margins = "linear", the budgets hold for the linearised grid only. The true AC risk can be many '
    "times as high, and some errors may leave no power-flow solution; validate measures both."
)
TRADED = (
    "The intact grid's margins may have been given up for outages that stay insecure anyway. "
    "A limits.intact_excess_price far above limits.excess_price keeps them first."
)


def solved_result(study: Study, case: Case, solution: Solution, t: int, pool: Pool) -> Result:
    """Step `t` of a solved window. `case` has that step's loads and units."""
    step, planned = solution.window.steps[t], solution.plan.steps[t]
    security, screen = (
        PooledSecurity(study.engine, pool, [step]),
        solution.screens[t] if solution.screens else None,
    )
    result = assessed_result(study, case, security, planned.dispatch, screen, planned)
    if screen and not result.is_of_feeder:
        prices = security.load_prices(0, planned, screen) / step.base_mva
        result = replace(result, buses=result.buses.assign(price=prices))
    is_last = t == len(solution.window.steps) - 1
    notes = [*solution.notes, *result.notes, *(_shortfalls(step, planned) if is_last else [])]
    if screen and intact_may_be_traded(step, screen):
        notes.append(TRADED)
    return replace(
        result,
        command="solve",
        status="stopped" if solution.stopped else result.status,
        objective=None if result.objective is None else result.objective + planned.other_cost,
        deterministic_cost=solution.deterministic.steps[t].cost if solution.deterministic else None,
        stopped_by=solution.stopped,
        notes=notes,
        storage=result.storage.assign(energy_mwh=step.base_mva * planned.energy),
        rounds=table("rounds", [asdict(each) for each in solution.rounds]),
        obstacles=table("obstacles", [asdict(each) for each in solution.plan.obstacles]),
    )


def _shortfalls(step: Step, planned: StepPlan) -> list[str]:
    storage, flexible = step.network.storage, step.network.flexible
    names = [f"Storage {name!r}" for name in storage.name] + [
        f"Flexible load {name!r}" for name in flexible.name
    ]
    lacking = np.append(storage.final - planned.energy, flexible.final - planned.dispatch.flexible_energy)
    return [
        f"{name} ends the window {short:,.{1 if step.least_mw >= 1 else 4}f} MWh short."
        for name, short in zip(names, step.base_mva * lacking, strict=True)
        if short > LEAST_SHORTFALL * step.least_mw
    ]


def assessed_result(
    study: Study,
    case: Case,
    security: PooledSecurity,
    dispatch: Dispatch,
    screen: Screen | None,
    planned: StepPlan | None = None,
) -> Result:
    """A dispatch of the security's one step, with its screen. With no screen, it is not feasible."""
    (step,) = security.steps
    unscreened = _unscreened_result(study, step, dispatch)
    if screen is None:
        return unscreened
    verification, refuted = verify(security, 0, dispatch)
    verdict = pass_verdict(step, dispatch, screen, refuted)
    return replace(
        unscreened,
        status=verdict.status,
        cost=verdict.cost,
        objective=verdict.objective,
        expected_cost=verdict.cost + screen.added_cost if step.risk.expected_cost else None,
        intact=verdict.intact,
        notes=[LINEAR] if step.uncertain and not step.follows_ac else [],
        verification=asdict(verification) if verification else None,
        generators=_with_reserves(unscreened.generators, step, screen),
        flexible=_with_load_reserves(unscreened.flexible, step, screen),
        outages=table("outages", vars(verdict.outages)),
        limits=_with_breaches(
            _limits(step, screen.of_limits(step.limits).findings, planned), verdict.breaches
        ),
        collapse=_collapse(step, screen.findings, planned),
        _solved_case=_solved_case(study, case, step, dispatch),
    )


def _solved_case(study: Study, case: Case, step: Step, dispatch: Dispatch) -> str:
    if isinstance(study, FeederStudy) and isinstance(step, FeederStep):
        return solved_script(step, dispatch, study.replaced)
    return solved_case(case, step, dispatch)


def _with_reserves(generators: pd.DataFrame, step: Step, screen: Screen) -> pd.DataFrame:
    if generators.empty:
        return generators
    up, down = step.base_mva * screen.reserves(step.limits, ACTIVE)
    generators = generators.assign(reserve_up_mw=up, reserve_down_mw=down)
    if not step.outages.has_phases:
        return generators
    up, down = step.base_mva * screen.reserves(step.limits, ACTIVE, relief=True)
    return generators.assign(redispatch_up_mw=up, redispatch_down_mw=down)


def _with_load_reserves(flexible: pd.DataFrame, step: Step, screen: Screen) -> pd.DataFrame:
    if flexible.empty:
        return flexible
    up, down = step.base_mva * screen.reserves(step.limits, LOAD_RESERVE)
    return flexible.assign(reserve_up_mw=up, reserve_down_mw=down)


def _unscreened_result(study: Study, step: Step, dispatch: Dispatch) -> Result:
    units, decided = step.network.units, to_tables(step, dispatch)
    storage, flexible = step.network.storage, step.network.flexible
    others: Tables = {
        "generators": {
            "name": [study.units.name[row - 1] for row in units.row],
            "reserve_up_mw": np.nan,
            "reserve_down_mw": np.nan,
        },
        "buses": {"price": np.nan, "name": _bus_names(study.case, step.network.grid)},
        # What a planned outage cuts off stands at another bus in the step.
        "sources": {"bus": study.grid.bus_number[study.sources.bus]},
        "storage": {
            "bus": study.grid.bus_number[study.storage.bus],
            "energy_mwh": step.base_mva * storage.initial,
            "planned_mwh": np.nan if storage.planned is None else step.base_mva * storage.planned,
        },
        "flexible": {"planned_mwh": np.nan if flexible.planned is None else step.base_mva * flexible.planned},
    }
    tables: dict[str, Any] = {
        name: table(name, {**decided[name], **others.get(name, {})}) for name in decided.keys() & COLUMNS
    }
    if isinstance(step, FeederStep):
        tables |= feeder_fields(step, dispatch, tables["sources"])
    empty = {name: table(name) for name in ("outages", "limits", "rounds", "obstacles", "collapse")}
    return Result(
        command="screen",
        status="infeasible",
        cost=None,
        objective=None,
        deterministic_cost=None,
        intact=None,
        stopped_by=None,
        notes=[],
        base_mva=step.base_mva,
        verification=None,
        **tables,
        **empty,
    )


def _bus_names(case: Case, grid: Grid) -> list[str] | str:
    names = case.names.get("bus")
    return [names[k] if k < len(names) else "" for k in grid.bus_row] if names else ""


def _limits(step: Step, findings: Findings, planned: StepPlan | None) -> pd.DataFrame:
    """Those binding or in excess; of a branch's two ends, the worse."""
    limits = step.limits
    side = np.unique(limits.sides(findings.pairs).ordinal, return_inverse=True)[1]
    price = np.bincount(side, _prices(findings, planned))[side] / step.base_mva
    at_bound = findings.overshoot > -TOLERANCE * findings.scale
    priced = (price > LEAST_PRICE) & (findings.overshoot > -0.01 * findings.scale)
    # With no action, a corrected state repeats the one before it, but for the limits that call for one.
    corrected = step.outages.corrected[findings.state]
    acting = np.isin(findings.state, list(planned.dispatch.actions) if planned else [])
    repeated = corrected & ~limits.correctable[findings.check] & ~acting & (not step.outages.has_phases)
    listed = np.flatnonzero((at_bound | priced) & ~repeated & (rank(side, findings.overshoot) == 0))
    listed = listed[np.argsort(side[listed])]

    findings = findings.take(listed)
    unit = limits.to_user[findings.check]
    columns = {
        "outage": np.array(step.outages.ids, object)[findings.state],
        **limits.describe(findings.check),
        **{name: unit * getattr(findings, name) for name in ("value", "bound", "std", "margin", "scale")},
        "excess": unit * np.maximum(findings.overshoot, 0.0),
        "probability": findings.probability,
        "risk": findings.risk,
        "budget": findings.budget,
        "corrected": corrected[listed],
        "shadow_price": np.maximum(price[listed], 0.0) / np.where(unit == 1, 1.0, unit / step.base_mva),
        "phase": step.outages.phases(findings.state),
    }
    return table("limits", columns)


def _collapse(step: Step, findings: Findings, planned: StepPlan | None) -> pd.DataFrame:
    """The states that some errors leave with no solution."""
    findings = findings.take(~step.limits.of_quantities[findings.check])
    price = _prices(findings, planned) / step.base_mva
    columns = {
        "outage": np.array(step.outages.ids, object)[findings.state],
        "corrected": step.outages.corrected[findings.state],
        "probability": findings.probability,
        "allowed": findings.budget,
        "distance_mw": step.base_mva * findings.bound,
        "margin_mw": step.base_mva * findings.margin,
        "excess_mw": step.base_mva * findings.overshoot * findings.exceeded,
        "shadow_price": np.maximum(price, 0.0),
        "phase": step.outages.phases(findings.state),
    }
    listed = findings.exceeded | (findings.probability > 0.01 * findings.budget) | (price > LEAST_PRICE)
    return table("collapse", {name: column[listed] for name, column in columns.items()})


def _with_breaches(limits: pd.DataFrame, breaches: list[Breach]) -> pd.DataFrame:
    if not breaches:
        return limits
    certain = {"outage": None, "std": 0.0, "margin": 0.0, "probability": 1.0, "corrected": False}
    rows = [asdict(breach) | certain | {"risk": breach.excess / breach.scale} for breach in breaches]
    return table("limits", rows + limits.to_dict("records"))


def _prices(findings: Findings, planned: StepPlan | None) -> Floats:
    """Of each finding's row, and in the intact state of its hard limit too."""
    if planned is None:
        return np.full(len(findings), np.nan)
    return planned.price_of(findings.pairs) + planned.plain_price[findings.check] * (findings.state == INTACT)
