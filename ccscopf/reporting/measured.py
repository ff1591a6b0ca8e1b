"""A validation beside its result: the risks that were measured, against those that were promised."""

from dataclasses import dataclass

import pandas as pd

from ccscopf.reporting.charts import GREY, RED, Chart, Trace, bound_at, numbers, text
from ccscopf.reporting.limit_sheets import named
from ccscopf.reporting.sheets import Sheet, figures, sheet
from ccscopf.results.ranking import SIDE
from ccscopf.results.result import Result
from ccscopf.results.validation import Validation, worst_of_each
from ccscopf.results.words import count, in_phase, limit_name, state_name, unbudgeted

CHARTED = 12  # limits
_PAIR = ["outage", "corrected", "phase", *SIDE]
_ABOVE = {"xref": "paper", "x": 0, "xanchor": "left", "yanchor": "bottom", "yshift": 5, "align": "left"}
_ABOVE |= {"showarrow": False, "font": {"size": 11}}


@dataclass(frozen=True)
class Measured:
    headline: str
    is_over_budget: bool
    summary: str
    chart: Chart | None
    sheet: Sheet | None


def measured(result: Result, validation: Validation) -> Measured:
    limits = _with_promises(validation.limits, result.limits)
    limits = limits.sort_values(["risk_ratio", "probability"], ascending=False)
    found, is_over_budget = _finding(validation)
    headline = f"Validation by {count(validation.samples, 'sample')} shows {found}"
    if not validation.has_budgets:
        headline = f"There is no risk budget. Validation by {count(validation.samples, 'sample')} shows "
        headline += validation.breach_rate()
    elif unbudgeted(result) and len(free := limits[limits["risk_ratio"].isna()]):
        headline += (
            f"; a limit with no budget is passed in up to {100 * free['probability'].max():.1f} % of them"
        )
    if validation.diverged:
        headline += f"; {count(validation.diverged, 'power flow')} had no solution"
    return Measured(f"{headline}.", is_over_budget, validation.summary(), _chart(limits), _sheet(limits))


def _finding(validation: Validation) -> tuple[str, bool]:
    """And whether that refutes the promise. Under a joint constraint, and where samples have no solution, a
    state can be over its budget though no limit is.
    """
    limits = validation.limits
    if over := int((limits["risk_ratio_low"] > 1).sum()):
        return f"{count(over, 'limit')} over budget", True
    states = pd.DataFrame([validation.intact, *validation.outages.to_dict("records")])
    states = states[(states["diverged"] > 0) | limits["risk_ratio"].isna().all()]
    states = states[states["max_risk_ratio"].astype(float) > 0]
    if states.empty:
        return "no limit over budget", False
    worst = states.loc[states["max_risk_ratio"].idxmax()]
    least = worst["max_risk_ratio"] * worst["joint_probability_low"] / worst["joint_probability"]
    return f"the worst state at {worst['max_risk_ratio']:.2f} times its budget", bool(least > 1)


def _with_promises(sampled: pd.DataFrame, listed: pd.DataFrame) -> pd.DataFrame:
    """A limit that the result does not list was promised only to keep its budget."""

    def pairs(limits: pd.DataFrame) -> list[tuple]:
        names = limits[_PAIR].astype(object)
        return list(names.where(names.notna(), None).itertuples(index=False, name=None))

    promises = {
        "promised_ratio": listed["risk"] / listed["budget"],
        "promised_probability": listed["probability"],
    }
    keys, columns = pairs(sampled), {}
    for name, values in promises.items():
        by_pair = dict(zip(pairs(listed), values, strict=True))
        columns[name] = pd.Series([by_pair.get(key) for key in keys], sampled.index, float)
    return sampled.assign(**columns)


def _chart(limits: pd.DataFrame) -> Chart | None:
    """Limits with no budget of their own are compared by their probabilities."""
    if limits.empty:
        return None
    has_budgets = limits["risk_ratio"].notna().any()
    name, promise = (
        ("risk_ratio", "promised_ratio") if has_budgets else ("probability", "promised_probability")
    )
    limits = worst_of_each(limits.dropna(subset=name)).head(CHARTED)
    places = list(range(len(limits)))
    # Above its row, a name takes no width from a narrow screen.
    names = [
        {"text": f"{text(limit_name(row) + in_phase(row))}<br>{text(state_name(row))}", "y": place, **_ABOVE}
        for place, row in enumerate(limits.itertuples())
    ]
    value, low, high = (limits[name + end].astype(float) for end in ("", "_low", "_high"))
    interval = {"array": numbers(high - value), "arrayminus": numbers(value - low), "color": GREY, "width": 3}
    colours = [RED if has_budgets and own > 1 else "#1f63b5" for own in low]
    traces: list[Trace] = [
        {
            "name": "measured, with its 95 % interval",
            "x": numbers(value, 4),
            "error_x": interval,
            "marker": {"size": 9, "color": colours},
        },
        {
            "name": "promised",
            "x": numbers(limits[promise], 4),
            "marker": {"size": 13, "symbol": "diamond-open", "color": "#d9730d"},
        },
    ]
    layout = {
        "height": 110 + 54 * len(limits),
        "xaxis": {"rangemode": "tozero"},
        "yaxis": {
            "tickvals": places,
            "showticklabels": False,
            "range": [len(places) - 0.7, -0.8],
            "zeroline": False,
        },
        "margin": {"l": 8, "r": 30, "t": 28, "b": 28},
        "annotations": names,
        "shapes": [bound_at(1, "x")] if has_budgets else [],
    }
    title = "Risk over its budget" if has_budgets else "Probability of passing the limit"
    traces = [trace | {"y": places, "mode": "markers", "hoverinfo": "x+name"} for trace in traces]
    return Chart(f"{title}, for the limits with the most", traces, layout, is_wide=True)


def _sheet(limits: pd.DataFrame) -> Sheet | None:
    columns = [
        *named(limits),
        figures("Promised risk / budget", limits["promised_ratio"], 2),
        figures("Measured", limits["risk_ratio"], 2),
        figures("From", limits["risk_ratio_low"], 2),
        figures("To", limits["risk_ratio_high"], 2),
        figures("Promised probability, %", 100 * limits["promised_probability"], 2),
        figures("Measured, %", 100 * limits["probability"], 2),
    ]
    remark = "Those that some sample passed. With no promised figure, the promise is only to keep the budget."
    return sheet("Measured risks", columns, remark, limits["outage"])
