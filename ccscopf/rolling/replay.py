"""Runs a committed dispatch against what really happened."""

from dataclasses import replace

import numpy as np

from acgrid.network.assets import Dispatch
from acgrid.network.grid import positions
from contingency.balance import balance
from contingency.findings import rank
from contingency.outages import INTACT
from contingency.settings import Kind
from contingency.step import Step
from scheduler.sharding import screen_steps
from scheduler.worker import Call, Pool

COLUMNS = (
    "converged cost imbalance_mw curtailed_mw violations violation_size worst_violation thermal_violations"
    " voltage_violations reactive_violations active_violations insecure_outages post_outage_size"
)


def replay(pool: Pool, planned: Step, dispatch: Dispatch, real: Step) -> dict[str, float | None]:
    """Sources keep their utilisation, buses their voltage, and the units share the imbalance."""
    real = replace(real, settings=replace(real.settings, corrective_minutes=None))
    units, limits, base = real.network.units, real.limits, real.network.grid.base_mva
    place = positions(planned.network.units.row, units.row)
    p, q = (np.append(values, 0.0)[place] for values in (dispatch.p, dispatch.q))
    p, q = p.clip(units.p_min, units.p_max), q.clip(units.q_min, units.q_max)
    outcome: dict[str, float | None] = dict.fromkeys(COLUMNS.split())
    outcome["curtailed_mw"] = base * float((1 - dispatch.utilisation) @ real.network.sources.forecast)
    weight = np.append(dispatch.weight, 0.0)[place] if len(dispatch.weight) else dispatch.weight
    running = Dispatch(dispatch.voltage, p, q, dispatch.utilisation, dispatch.storage, weight)
    balanced = pool.run_here(Call(balance, real, (running,)))
    if balanced is None:
        return outcome | {"converged": False}
    (screened,) = screen_steps(pool, [real], [balanced], [np.zeros(0, np.int64)])
    found, verdicts = screened.findings, screened.verdicts
    found = found.take(found.exceeded & (found.state == INTACT))
    found = found.take(rank(limits.side[found.check], found.overshoot) == 0)
    by_kind = {
        f"{kind.name.lower()}_violations": int((limits.kind[found.check] == kind).sum()) for kind in Kind
    }
    return (
        outcome
        | by_kind
        | {
            "converged": True,
            "cost": real.network.cost(balanced),
            "imbalance_mw": base * float((balanced.p - p).sum()),
            "violations": len(found),
            "violation_size": base * float(found.overshoot.sum()),
            "worst_violation": float((found.overshoot / found.scale).max(initial=0.0)),
            "insecure_outages": int((~verdicts.converged | (verdicts.excesses > 0))[1:].sum()),
            "post_outage_size": base * float(screened.excess(limits)[1].sum()),
        }
    )
