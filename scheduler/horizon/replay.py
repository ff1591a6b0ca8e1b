"""Runs a committed dispatch against what really happened."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Complexes, Floats, rank
from problem.dispatch import Dispatch
from problem.engine import Engine
from problem.errors import LOAD
from problem.findings import Screen
from problem.limits.kinds import KINDS
from problem.round_trip import from_tables, to_tables, with_choices, within_bounds
from problem.step import Step
from scheduler.pool.sharding import PooledSecurity
from scheduler.pool.worker import Pool

COLUMNS = (
    "converged cost imbalance_mw curtailed_mw violations violation_size worst_violation thermal_violations"
    " voltage_violations reactive_violations active_violations insecure_outages post_outage_size"
    " interface_violations power_violations energy_violations inverter_violations reserve_violations"
)

Replay = dict[str, float | None]  # by column


def replay(planned: Step, dispatch: Dispatch, real: Step, engine: Engine, pool: Pool) -> Replay:
    """Sources keep their utilisation, buses their voltage, and the balancers share the imbalance."""
    real = replace(real, settings=replace(real.settings, corrective_minutes=None), response=planned.response)
    real = _with_decided_q(planned, dispatch, replace(real, is_realised=True))
    tables = to_tables(planned, dispatch)
    real = with_choices(real, tables)
    running = within_bounds(real, from_tables(real, tables))
    running = replace(running, consumption=dispatch.consumption + _baseline_error(planned, real))
    running = _without_cut_off(real, running)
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


def _baseline_error(planned: Step, real: Step) -> Floats:
    """A flexible load follows its real temperature, and stores what it was planned to."""
    return real.network.flexible.baseline - planned.network.flexible.baseline


def _with_decided_q(planned: Step, dispatch: Dispatch, real: Step) -> Step:
    """A source's error brings Q at its decided ratio, whatever the source's forecast does. The rest counts as
    load.
    """
    errors, network = planned.errors, real.network
    of_source = np.flatnonzero(errors.source != LOAD)
    source = errors.source[of_source]
    error = (
        dispatch.utilisation[source] * (network.sources.forecast - planned.network.sources.forecast)[source]
    )
    counted = errors.power_ratio[of_source] * ~network.sources.decides_q[source]
    more_q = error * (dispatch.power_ratio[of_source] - counted) * (network.sources.capacity[source] > 0)
    load = network.load - 1j * np.bincount(network.sources.bus[source], more_q, len(network.load))
    return replace(real, network=replace(network, load=load))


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
    kinds = limits.describe(passed.check)["kind"]
    return figures | {f"{name}_violations": int((kinds == name).sum()) for name in KINDS}
