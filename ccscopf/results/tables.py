"""Builds a result's tables: from per unit and positions to MW, bus numbers and rows."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from acgrid.arrays import Floats
from acgrid.formats.matpower import format_matpower
from acgrid.network.assets import Dispatch
from acgrid.network.case import Bus, Case, Gen
from ccscopf.results.result import Result, table
from ccscopf.study import Study
from contingency.findings import Screen, rank
from contingency.limits import TOLERANCE
from contingency.outages import INTACT
from contingency.settings import Kind
from contingency.step import Step
from master.plan import StepPlan
from master.window import Window
from scheduler.coordinator import Solution, load_prices
from scheduler.joint import verify
from scheduler.progress import reserve_cost
from scheduler.worker import Pool


def solved_result(study: Study, case: Case, window: Window, solution: Solution, t: int, pool: Pool) -> Result:
    """Step `t` of a solved window. `case` has that step's loads and units."""
    step, planned = window.steps[t], solution.plan.steps[t]
    screened = solution.best.screens[t] if solution.best else None
    result = assessed_result(study, case, step, planned.dispatch, screened, pool, planned)
    result.storage["energy_mwh"] = window.base_mva * planned.energy
    if screened:
        result.buses["price"] = load_prices(pool, step, planned) / window.base_mva
    other_cost, notes = 0.0, list(solution.notes)
    if t == len(window.steps) - 1:
        storage, other_cost = step.network.storage, solution.plan.other_cost
        for name, short in zip(
            storage.name, window.base_mva * (storage.initial - planned.energy), strict=True
        ):
            notes += [f"Storage {name!r} ends the window {short:,.1f} MWh short."] * bool(short > 0.05)
    return replace(
        result,
        command="solve",
        status="stopped" if solution.stopped else result.status,
        objective=None if result.objective is None else result.objective + other_cost,
        deterministic_cost=solution.deterministic.steps[t].cost if solution.deterministic else None,
        stopped_by=solution.stopped,
        notes=notes,
        rounds=table("rounds", [asdict(each) for each in solution.rounds]),
        obstacles=table("obstacles", [asdict(each) for each in solution.obstacles]),
    )


def assessed_result(
    study: Study,
    case: Case,
    step: Step,
    dispatch: Dispatch,
    screened: Screen | None,
    pool: Pool,
    planned: StepPlan | None = None,
) -> Result:
    """A dispatch with its screen. With no screen, the dispatch is not feasible."""
    network, base = step.network, case.base_mva
    grid, units, sources, storage = network.grid, network.units, network.sources, network.storage
    island = grid.island[units.bus]
    cost = objective = verification = None
    weight, reserves = network.weights(dispatch), np.full((2, len(units)), np.nan)
    states = pd.DataFrame(columns=["id", "status"])
    if screened:
        cost, states = network.cost(dispatch), _states(step, screened)
        objective = cost + step.settings.excess_price * base * float(screened.excess(step.limits).sum())
        objective, reserves = objective + reserve_cost(step, screened), base * screened.reserves(step.limits)
        if checked := verify(pool, step, dispatch):
            verification = asdict(checked)
            refuted = states.index.isin(verification.pop("refuted")) & (states["status"] == "secure")
            states.loc[refuted, "status"] = "insecure"
    generators = {
        "row": units.row,
        "bus": grid.bus_number[units.bus],
        "p_mw": base * dispatch.p,
        "q_mvar": base * dispatch.q,
        "participation": weight / np.maximum(np.bincount(island, weight)[island], 1e-300),
        "reserve_up_mw": reserves[0],
        "reserve_down_mw": reserves[1],
        "name": [study.units.name[row - 1] for row in units.row],
    }
    angle = np.degrees(np.angle(dispatch.voltage))
    return Result(
        command="screen",
        status="infeasible"
        if not screened
        else "secure"
        if (states["status"] == "secure").all()
        else "insecure",
        cost=cost,
        objective=objective,
        deterministic_cost=None,
        intact=states["status"][INTACT] if screened else None,
        stopped_by=None,
        notes=[],
        base_mva=base,
        verification=verification,
        errors=_errors(step, dispatch),
        actions=table(
            "actions",
            [
                (step.outages.ids[state], units.row[k], base * action[k])
                for state, action in sorted(dispatch.actions.items())
                for k in np.flatnonzero(action)
            ],
        ),
        generators=table("generators", generators),
        buses=table(
            "buses",
            {"bus": grid.bus_number, "vm_pu": abs(dispatch.voltage), "va_deg": angle, "price": np.nan},
        ),
        sources=table(
            "sources",
            list(
                zip(
                    sources.name,
                    grid.bus_number[sources.bus],
                    base * sources.forecast,
                    dispatch.utilisation,
                    strict=True,
                )
            ),
        ),
        storage=table(
            "storage",
            list(
                zip(
                    storage.name,
                    grid.bus_number[storage.bus],
                    base * dispatch.storage,
                    base * storage.initial,
                    strict=True,
                )
            ),
        ),
        outages=table("outages", _outages(states)),
        limits=_limits(step, screened, planned) if screened else table("limits"),
        rounds=table("rounds"),
        obstacles=table("obstacles"),
        _solved_case=_solved_case(case, step, dispatch) if screened else None,
    )


def _errors(step: Step, dispatch: Dispatch) -> pd.DataFrame:
    """Only where their power ratios were decided."""
    errors, names = step.errors, [*step.network.sources.name, ""]
    rows = zip(errors.source, step.network.grid.bus_number[errors.bus], dispatch.power_ratio, strict=False)
    return table("errors", [(names[source], bus, ratio) for source, bus, ratio in rows])


def _states(step: Step, screened: Screen) -> pd.DataFrame:
    verdicts, network = screened.verdicts, step.network
    state, bus = step.outages.dead.pairs(verdicts.state)
    columns = {
        "id": step.outages.ids,
        "status": np.where(
            verdicts.converged, np.where(verdicts.excesses > 0, "insecure", "secure"), "diverged"
        ),
        "lost_load_mw": np.bincount(
            state, network.grid.base_mva * network.load.real[bus], len(verdicts)
        ).astype(float),
        "excesses": verdicts.excesses,
    }
    return pd.DataFrame(columns)


def _outages(states: pd.DataFrame) -> pd.DataFrame:
    """Of an outage's states before and after its correction, the worse counts."""
    after = states.iloc[1:]
    if after["id"].is_unique:
        return after.reset_index(drop=True)
    order = ["secure", "insecure", "diverged"]
    worst = (
        after.assign(status=after["status"].map(order.index)).groupby("id", sort=False).max().reset_index()
    )
    return worst.assign(status=worst["status"].map(order.__getitem__))


def _limits(step: Step, screened: Screen, planned: StepPlan | None) -> pd.DataFrame:
    """Those binding or in excess; of a branch's two ends, the worse."""
    limits, found, base = step.limits, screened.findings, step.network.grid.base_mva
    price = np.full(len(found), np.nan)
    if planned:
        price = planned.price_of(found.state * len(limits) + found.check) + planned.plain_price[
            found.check
        ] * (found.state == INTACT)
    side = np.unique(found.state * len(limits) + limits.side[found.check], return_inverse=True)[1]
    price = np.bincount(side, price)[side] / base
    binding = (found.overshoot > -TOLERANCE * found.scale) | (
        (price > 0.01) & (found.overshoot > -0.01 * found.scale)
    )
    corrected, acting = step.outages.corrected[found.state], list(planned.dispatch.actions) if planned else []
    binding &= ~corrected | (limits.kind[found.check] == Kind.THERMAL) | np.isin(found.state, acting)
    kept = np.flatnonzero(binding & (rank(side, found.overshoot) == 0))
    kept = kept[np.argsort(side[kept])]
    found, kind = found.take(kept), limits.kind[found.check[kept]]
    unit: Floats = np.where(kind == Kind.VOLTAGE, 1.0, base)
    columns = {
        "outage": np.array(step.outages.ids, object)[found.state],
        "kind": np.array([each.name.lower() for each in Kind])[kind],
        "element": limits.element[found.check],
        "side": np.where(limits.sign[found.check] > 0, "upper", "lower"),
        **{name: unit * getattr(found, name) for name in ("value", "bound", "std", "margin", "scale")},
        "excess": unit * np.maximum(found.overshoot, 0.0),
        "probability": found.probability,
        "risk": found.risk,
        "budget": found.budget,
        "corrected": corrected[kept],
        "shadow_price": np.maximum(price[kept], 0.0),
    }
    return table("limits", columns)


def _solved_case(case: Case, step: Step, dispatch: Dispatch) -> str:
    network, base = step.network, case.base_mva
    grid, units = network.grid, network.units
    bus, gen = case.bus[:, : len(Bus)].copy(), case.gen[:, :21].copy()
    magnitude, comments = np.abs(dispatch.voltage), ["The case at the dispatch that ccscopf reports."]
    if len(network.sources) or len(network.storage):
        net = -base * network.other_injection(dispatch)
        bus[grid.bus_row, Bus.PD], bus[grid.bus_row, Bus.QD] = net.real, net.imag
        comments.append("Pd and Qd are net of the study's sources and storage.")
    bus[grid.bus_row, Bus.VM], bus[grid.bus_row, Bus.VA] = magnitude, np.degrees(np.angle(dispatch.voltage))
    row = units.row - 1
    gen[row, Gen.PG], gen[row, Gen.QG], gen[row, Gen.VG] = (
        base * dispatch.p,
        base * dispatch.q,
        magnitude[units.bus],
    )
    return format_matpower(replace(case, bus=bus, gen=gen, branch=case.branch[:, :13]), "solved", comments)
