"""Builds a result's tables: from per unit and positions to MW, bus numbers and rows."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from acgrid.network.case import NetworkCase
from acgrid.notes import LeftOut
from ccscopf.adapters import adapter_for
from ccscopf.results.advice import Stakes, advise
from ccscopf.results.balancing import pickups_table, reserves_left, unit_reserves
from ccscopf.results.commitment import commitment_fields, commitment_notes
from ccscopf.results.fields import COLUMNS, table
from ccscopf.results.labelling import labelled_tables
from ccscopf.results.limits import collapse_table, limits_table, with_breaches
from ccscopf.results.result import Result
from ccscopf.results.scope import doubts, left_out
from ccscopf.results.words import LINEAR
from ccscopf.study.inputs.changes import recorded
from ccscopf.study.study import Study
from problem.dispatch import Dispatch
from problem.findings import Screen
from problem.limits.flexible import LOAD_RESERVE
from problem.limits.table import TOLERANCE
from problem.plan import Obstacle, StepPlan
from problem.round_trip import Tables, to_tables
from problem.step import Step
from problem.verdict import intact_may_be_traded, pass_verdict
from scheduler.pool.sharding import PooledSecurity
from scheduler.pool.worker import Pool
from scheduler.rounds.solution import Solution
from scheduler.rounds.verification import verify

LEAST_SHORTFALL = 0.05  # MWh
TRADED = (
    "The intact grid's margins may have been given up for outages that stay insecure anyway. "
    "A limits.intact_excess_price far above limits.excess_price keeps them first."
)


def solved_result(study: Study, case: NetworkCase, solution: Solution, t: int, pool: Pool) -> Result:
    """Step `t` of a solved window. `case` has that step's loads and units."""
    step, planned = solution.window.steps[t], solution.plan.steps[t]
    security, screen = (
        PooledSecurity(study.engine, pool, [step]),
        solution.screens[t] if solution.screens else None,
    )
    result = _assessed_result(study, case, security, planned.dispatch, screen, planned)
    if screen and not result.is_of_feeder:
        prices = security.load_prices(0, planned, screen) / step.base_mva
        pays_penalty = bool(screen.findings.exceeded.any()) or _pays_penalty(solution)
        result = replace(result, buses=result.buses.assign(price=prices, price_holds_penalty=pays_penalty))
    is_last = t == len(solution.window.steps) - 1
    notes = [*solution.notes, *result.notes, *(_shortfalls(step, planned) if is_last else [])]
    if screen and intact_may_be_traded(step, screen):
        notes.append(TRADED)
    if solution.schedule:
        result = replace(result, **commitment_fields(solution.schedule, step, t, study.labels))
        notes += commitment_notes(solution.schedule, t, study.labels, result.status == "secure")
    result = replace(
        result,
        command="solve",
        status="stopped" if solution.stopped_at(t) else result.status,
        objective=None if result.objective is None else result.objective + planned.other_cost,
        deterministic_cost=solution.deterministic.steps[t].cost if solution.deterministic else None,
        stopped_by=solution.stopped_at(t),
        notes=notes,
        storage=result.storage.assign(energy_mwh=step.base_mva * planned.energy),
        rounds=table("rounds", [asdict(each) for each in solution.rounds]),
        obstacles=table("obstacles", [_obstacle_row(obstacle) for obstacle in solution.plan.obstacles]),
    )
    return _explained(study, step, result, None if result.status == "secure" else Stakes.of(solution))


def _pays_penalty(solution: Solution) -> bool:
    """Ramps and storage carry the price of one step's excess to the others of its window."""
    by_step = zip(solution.window.steps, solution.plan.steps, strict=True)
    return any((planned.slack > TOLERANCE * step.least_mw / step.base_mva).any() for step, planned in by_step)


def screened_result(
    study: Study, security: PooledSecurity, dispatch: Dispatch, screen: Screen | None
) -> Result:
    """The stored dispatch of the security's one step. With no screen, its power flow has no solution."""
    result = _assessed_result(study, study.case_of_step, security, dispatch, screen, None)
    if result.objective is not None:
        result = replace(
            result, objective=result.objective + security.steps[0].amounts.price(dispatch.actions)
        )
    return _explained(study, security.steps[0], result, None)


def _explained(study: Study, step: Step, result: Result, stakes: Stakes | None) -> Result:
    """With its names, what its verdict leaves out, and what would help."""
    result = replace(result, **labelled_tables(result, study.labels))
    return replace(
        result,
        study=study.name,
        case=study.inputs["case"].name,
        solved_at=f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        history_risk_ratio=study.uncertainty.history_risk_ratio,
        changes=recorded(study.file.changes) if study.file.text else {},
        left_out=left_out(study, step, result.outages),
        advice=advise(
            result,
            step,
            stakes,
            ids_hold=not study.numbering.has_moved,
            where_stated=adapter_for(study).where_stated,
        ),
    )


def with_notes(result: Result, notes: Sequence[str]) -> Result:
    """On its own step."""
    also_left_out = [str(note) for note in notes if isinstance(note, LeftOut)]
    return replace(
        result, notes=[*map(str, notes), *result.notes], left_out=[*result.left_out, *also_left_out]
    )


def with_study_notes(result: Result, study: Study) -> Result:
    """Of a solve or a screen. A roll has those on the files only once."""
    result, of_input = with_notes(result, study.switching_notes), list(map(str, study.case.notes))
    return replace(result, notes=[*result.notes, *of_input], input_notes=of_input)


def _obstacle_row(obstacle: Obstacle) -> dict[str, Any]:
    row = asdict(obstacle)
    row["relief"] = row.pop("multiplier")  # the column's released name
    return row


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


def _assessed_result(
    study: Study,
    case: NetworkCase,
    security: PooledSecurity,
    dispatch: Dispatch,
    screen: Screen | None,
    planned: StepPlan | None,
) -> Result:
    """A dispatch of the security's one step, with its screen. With no screen, it is not feasible."""
    (step,) = security.steps
    unscreened = _unscreened_result(study, step, dispatch)
    if screen is None:
        return unscreened
    verification, refuted = verify(security, 0, dispatch)
    verdict = pass_verdict(step, dispatch, screen, refuted)
    limits = limits_table(
        step, dispatch, screen.of_limits(step.limits).findings, planned, partial(security.reach, 0, dispatch)
    )
    adapter = adapter_for(study)
    outages = {**vars(verdict.outages), **adapter.lost_elements(step, verdict.outages.id)}
    outages |= reserves_left(step, screen, verdict.outages.id)
    return replace(
        unscreened,
        status=verdict.status,
        cost=verdict.cost,
        objective=verdict.objective,
        expected_cost=verdict.cost + screen.added_cost if step.risk.expected_cost else None,
        intact=verdict.intact,
        doubts=doubts(study, step, dispatch),
        notes=[LINEAR] if step.uncertain and not step.follows_ac else [],
        verification=asdict(verification) if verification else None,
        generators=_with_reserves(unscreened.generators, step, dispatch, screen),
        flexible=_with_load_reserves(unscreened.flexible, step, screen),
        outages=table("outages", outages),
        pickups=pickups_table(step, screen),
        limits=with_breaches(limits, verdict.breaches),
        collapse=collapse_table(step, screen.findings, planned),
        **adapter.screened_fields(step, dispatch, screen),
        _solved_case=adapter.solved_case(case, step, dispatch),
    )


def _with_reserves(generators: pd.DataFrame, step: Step, dispatch: Dispatch, screen: Screen) -> pd.DataFrame:
    if generators.empty:
        return generators
    up, down = unit_reserves(step, dispatch, screen)
    generators = generators.assign(reserve_up_mw=up, reserve_down_mw=down)
    if not step.outages.has_phases:
        return generators
    up, down = unit_reserves(step, dispatch, screen, relief=True)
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
            "p_min_mw": step.base_mva * units.p_min,
            "p_max_mw": step.base_mva * units.p_max,
        },
        "buses": {"price": np.nan, "price_holds_penalty": False},
        # What a planned outage cuts off stands at another bus in the step.
        "sources": {"bus": study.site_names[study.sources.bus]},
        "storage": {
            "bus": study.site_names[study.storage.bus],
            "energy_mwh": step.base_mva * storage.initial,
            "planned_mwh": np.nan if storage.planned is None else step.base_mva * storage.planned,
        },
        "flexible": {"planned_mwh": np.nan if flexible.planned is None else step.base_mva * flexible.planned},
    }
    tables: dict[str, Any] = {
        name: table(name, {**decided[name], **others.get(name, {})})
        for name in decided.keys() & COLUMNS
        if name != "commitment"
    }
    tables |= adapter_for(study).network_fields(step, dispatch, tables)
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
        load_mw=step.base_mva * step.load(),
        **tables,
        **empty,
    )
