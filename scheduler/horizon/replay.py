"""Runs a committed dispatch against what really happened."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from acgrid.arrays import Complexes, Floats, rank
from problem.controls.control import Columns
from problem.dispatch import Dispatch
from problem.engine import Engine
from problem.findings import Findings, Screen
from problem.limits.kinds import KINDS
from problem.round_trip import Tables, from_tables, to_tables, with_choices, within_bounds
from problem.step import Step
from scheduler.pool.sharding import PooledSecurity
from scheduler.pool.worker import Pool

COLUMNS = (
    "converged cost imbalance_mw curtailed_mw violations violation_size worst_violation thermal_violations"
    " voltage_violations reactive_violations active_violations insecure_outages post_outage_size"
    " interface_violations power_violations energy_violations inverter_violations reserve_violations"
)

NO_SOLUTION = "no_solution"
MOST_NAMED = 100  # violations of a step

Replay = dict[str, Any]  # by column; and under "violated", a row for each of the worst violations


def replay(planned: Step, dispatch: Dispatch, real: Step, engine: Engine, pool: Pool) -> Replay:
    """Sources keep their utilisation, buses their voltage, and the balancers share the imbalance."""
    real = replace(real, settings=replace(real.settings, corrective_minutes=None), response=planned.response)
    real, running = as_it_ran(to_tables(planned, dispatch), real)
    figures: Replay = dict.fromkeys(COLUMNS.split())
    figures["curtailed_mw"] = real.base_mva * float((1 - running.utilisation) @ real.network.sources.forecast)

    security = PooledSecurity(engine, pool, [real])
    balanced = security.balance([running])
    figures["converged"] = balanced is not None
    if balanced is None:
        return figures
    figures["cost"] = real.cost(balanced[0])
    figures["imbalance_mw"] = real.base_mva * (
        real.supply(balanced[0]) - real.supply(replace(running, voltage=dispatch.voltage))
    )
    screened = balanced[0]
    if real.outages.has_phases or real.saturates:  # then the shares and the limits count from the schedule
        screened = replace(running, voltage=_at_set_points(real, running, screened.voltage))
    return figures | _violations(real, security.screen_all([screened])[0])


def as_it_ran(tables: Tables, real: Step) -> tuple[Step, Dispatch]:
    """The real step with the choices of a result's tables, and that result's set points in it."""
    real = with_choices(_with_decided_q(tables, replace(real, is_realised=True)), tables)
    issued = from_tables(real, tables)
    running = replace(
        within_bounds(real, issued), consumption=issued.consumption + _baseline_error(tables, real)
    )
    return real, _without_cut_off(real, running)


def _at_set_points(real: Step, running: Dispatch, voltage: Complexes) -> Complexes:
    """A bus that has given up its voltage keeps its set point."""
    return np.where(real.network.holds, voltage * (running.magnitude / np.abs(voltage)), voltage)


def _without_cut_off(real: Step, running: Dispatch) -> Dispatch:
    """A branch that was out against the plan may have cut off storage or an inverter."""
    sources, storage = real.network.sources, real.network.storage
    return replace(
        running,
        storage=running.storage * (storage.power > 0),
        source_q=running.source_q * (sources.rating > 0),
    )


def _baseline_error(tables: Tables, real: Step) -> Floats:
    """A flexible load follows its real temperature, and stores what it was planned to."""
    flexible, baseline = real.network.flexible, real.base_mva * real.network.flexible.baseline
    if len(flexible) == 0:
        return baseline
    return (
        baseline - _by_name(tables["flexible"], "name", "baseline_mw", flexible.name, baseline)
    ) / real.base_mva


def _with_decided_q(tables: Tables, real: Step) -> Step:
    """A source's error brings Q at its decided ratio, whatever the source's forecast does. The rest counts as
    load.
    """
    network, sources, of_sources = real.network, real.network.sources, tables["sources"]
    available = real.base_mva * sources.forecast
    error = (available - _by_name(of_sources, "name", "forecast_mw", sources.name, available)) / real.base_mva
    error *= _by_name(of_sources, "name", "utilisation", sources.name, np.ones(len(sources)))
    ratio = _by_name(tables["errors"], "source", "power_ratio", sources.name, sources.power_ratio)
    more_q = error * (ratio - sources.power_ratio * ~sources.decides_q) * (sources.capacity > 0)
    load = network.load - 1j * np.bincount(sources.bus, more_q, len(network.load))
    return replace(real, network=replace(network, load=load))


def _by_name(table: Columns, key: str, column: str, names: Sequence[str], defaults: Floats) -> Floats:
    listed = dict(zip(table[key], table[column], strict=True))
    return np.array([listed.get(name, own) for name, own in zip(names, defaults, strict=True)], float)


def _violations(real: Step, screen: Screen) -> Replay:
    limits, states, findings = real.limits, screen.states, screen.findings
    passed = findings.take(findings.exceeded & limits.intact[findings.state])
    passed = passed.take(rank(limits.side[passed.check], passed.overshoot) == 0)  # the worse end and phase
    insecure = (~states.converged | (states.excesses > 0)) & ~limits.intact[states.state]
    figures: Replay = {
        "violations": len(passed),
        "violation_size": real.base_mva * float(passed.overshoot.sum()),
        "worst_violation": float((passed.overshoot / passed.scale).max(initial=0.0)),
        "insecure_outages": len({real.outages.ids[state] for state in states.state[insecure]}),
        "post_outage_size": real.base_mva * float(screen.excess(limits)[1].sum()),
    }
    figures["violated"] = _named(real, screen, passed)
    kinds = limits.describe(passed.check)["kind"]
    return figures | {f"{name}_violations": int((kinds == name).sum()) for name in KINDS}


def _named(real: Step, screen: Screen, intact: Findings) -> list[dict[str, Any]]:
    """Those of the intact grid, and then the worst of each outage. One with no solution has no limit."""
    limits, after = real.limits, screen.findings
    after = after.take(after.exceeded & ~limits.intact[after.state])
    after = after.take(rank(after.state, after.overshoot / after.scale) == 0)
    rows = []
    for found in (own.take(np.argsort(-own.overshoot / own.scale, kind="stable")) for own in (intact, after)):
        columns = {name: np.asarray(cells).tolist() for name, cells in limits.describe(found.check).items()}
        sizes = {"value": found.value, "bound": found.bound, "excess": found.overshoot}
        columns |= {name: (limits.to_user[found.check] * size).tolist() for name, size in sizes.items()}
        columns["outage"] = [real.outages.ids[state] for state in found.state.tolist()]
        rows.append([dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)])
    diverged = [
        {"outage": real.outages.ids[state], "kind": NO_SOLUTION} for state in screen.states.diverged.tolist()
    ]
    return [*rows[0], *diverged, *rows[1]][:MOST_NAMED]
