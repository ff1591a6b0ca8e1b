"""Which limits a premium pays for, as far as one result can tell."""

import numpy as np
import pandas as pd

from ccscopf.results.fields import ResultFields
from ccscopf.results.ranking import priced

LEAST_PREMIUM = 1e-3  # of the cost; a smaller one is not worth a word


def cost_of_units_limits(result: ResultFields) -> float:
    """The share of the premium that is due to `active` and `reactive` limits.

    Errors and outages hold each limit's intact value away from its bound. That distance times the limit's
    price estimates what this costs.
    """
    limits = priced(result.limits)
    if limits.empty or not result.cost:
        return 0.0
    intact = _intact_values(result)
    before = [intact.get(key, np.nan) for key in zip(limits["kind"], limits["element"], strict=True)]
    added = np.where(limits["side"] == "upper", 1, -1) * (limits["value"] - before) * limits["outage"].notna()
    distance = (added.fillna(0.0) + limits["margin"]).clip(lower=0.0)
    cost = limits["shadow_price"] * distance * np.where(limits["kind"] == "voltage", result.base_mva, 1.0)
    premium = cost.sum() if result.deterministic_cost is None else result.cost - result.deterministic_cost
    if min(premium, cost.sum()) <= LEAST_PREMIUM * abs(result.cost):
        return 0.0
    return float(cost[limits["kind"].isin(["active", "reactive"])].sum() / cost.sum())


def _intact_values(result: ResultFields) -> dict[tuple[str, int], float]:
    units, branches = result.generators, result.branches.set_index("row")
    by_kind: dict[str, pd.Series] = {
        "active": units.set_index("row")["p_mw"],
        "reactive": units.groupby("bus")["q_mvar"].sum(),
        "voltage": result.buses.set_index("bus")["vm_pu"],
        "thermal": (branches["p_from_mw"] ** 2 + branches["q_from_mvar"] ** 2) ** 0.5,
    }
    return {(kind, element): value for kind, values in by_kind.items() for element, value in values.items()}
