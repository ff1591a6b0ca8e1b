"""The oracle's margins: the least m >= 0 that keeps a Gaussian deviation's risk within its budget."""

from functools import lru_cache
from math import erfc, exp, inf, pi, sqrt

from scipy.optimize import brentq

DEFAULTS = {"model": "weighted", "weight": "linear", "severity": 1.0, "epsilon": 0.01}
BUDGETS = {"linear": 1e-4, "quadratic": 1e-6}


def rule_for(risk: dict, kind: str, element: int, outage: str | None) -> dict:
    """The risk settings of one limit. `risk["overrides"]` holds rows, in which an absent key matches all."""
    rule = DEFAULTS | risk | risk.get(kind, {}) | (risk.get("post_outage", {}) if outage else {})
    address = {"kind": kind, "element": element, "outage": outage or "intact"}
    for row in sorted(risk.get("overrides", ()), key=lambda row: len(address.keys() & row.keys())):
        if all(row.get(key, value) == value for key, value in address.items()):
            rule |= row
    return {"budget": BUDGETS[rule["weight"]]} | rule


def tail_moment(order: int, mean: float, std: float, margin: float) -> float:
    """E[max(0, δ − margin)^order] for δ ~ N(mean, std²); order 0 gives P(δ > margin)."""
    z = (mean - margin) / std
    cdf, pdf = erfc(-z / sqrt(2)) / 2, exp(-z * z / 2) / sqrt(2 * pi)
    return (cdf, std * (pdf + z * cdf), std**2 * ((1 + z * z) * cdf + z * pdf))[order]


def margin(rule: dict, mean: float, std: float, scale: float) -> float:
    """`mean` is that of δ counted towards the bound."""
    if rule["model"] == "none":
        return 0.0
    if rule["model"] == "chance":
        order, allowed = 0, rule["epsilon"]
    elif rule["model"] == "weighted":
        order = {"linear": 1, "quadratic": 2}[rule["weight"]]
        allowed = rule["budget"] * (scale / rule["severity"]) ** order
    else:
        raise NotImplementedError(f"the oracle has no risk model {rule['model']!r}")
    return _least_margin(order, allowed, mean, std)


@lru_cache(maxsize=100_000)
def _least_margin(order: int, allowed: float, mean: float, std: float) -> float:
    if std < 1e-12:
        return max(0.0, mean - (allowed ** (1 / order) if order else 0.0))
    if allowed == 0:
        return inf
    if tail_moment(order, mean, std, 0.0) <= allowed:
        return 0.0
    return brentq(lambda m: tail_moment(order, mean, std, m) - allowed, 0.0, abs(mean) + 30 * std, xtol=1e-13)
