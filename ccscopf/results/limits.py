"""A result's tables of limits and of distances to collapse."""

from collections.abc import Callable
from dataclasses import asdict

import numpy as np
import pandas as pd

from acgrid.arrays import Floats, rank
from ccscopf.results.fields import table
from ccscopf.results.ranking import LEAST_PRICE
from problem.breaches import Breach
from problem.dispatch import Dispatch
from problem.findings import Findings
from problem.limits.table import TOLERANCE
from problem.outages import INTACT
from problem.pairs import Pairs
from problem.plan import StepPlan
from problem.step import Step

MOST_REACHES = 50  # each takes a power flow


def limits_table(
    step: Step,
    dispatch: Dispatch,
    findings: Findings,
    planned: StepPlan | None,
    reach: Callable[[Pairs], Floats],
) -> pd.DataFrame:
    """Those binding or in excess; of a branch's two ends, the worse."""
    limits = step.limits
    side = np.unique(limits.sides(findings.pairs).ordinal, return_inverse=True)[1]
    price = np.bincount(side, _prices(findings, planned))[side] / step.base_mva
    at_bound = findings.overshoot > -TOLERANCE * findings.scale
    priced = (price > LEAST_PRICE) & (findings.overshoot > -0.01 * findings.scale)
    # With no action, a corrected state repeats the one before it, but for the limits that call for one.
    corrected = step.outages.corrected[findings.state]
    acting = np.isin(findings.state, [*dispatch.actions, *step.outages.acts])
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
        "reach": unit * _reaches(step, findings, reach),
    }
    return table("limits", columns)


def _reaches(step: Step, findings: Findings, reach: Callable[[Pairs], Floats]) -> Floats:
    """Of the limits furthest past their bounds at the forecast, each in its worst state; else NaN."""
    limits = step.limits
    past = limits.sign[findings.check] * (findings.value - findings.bound) / findings.scale
    worst = np.flatnonzero((past > TOLERANCE) & (rank(limits.side[findings.check], past) == 0))
    worst = worst[np.argsort(-past[worst], kind="stable")[:MOST_REACHES]]
    reaches = np.full(len(findings), np.nan)
    if len(worst):
        reaches[worst] = reach(findings.pairs.take(worst))
    return reaches


def collapse_table(step: Step, findings: Findings, planned: StepPlan | None) -> pd.DataFrame:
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


def with_breaches(limits: pd.DataFrame, breaches: list[Breach]) -> pd.DataFrame:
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
