"""What the page says about a result and about a roll."""

from typing import Any

import numpy as np
import pandas as pd

from ccscopf.reporting.charts import Chart, chart
from ccscopf.results.result import Result
from ccscopf.results.summary import in_phase
from ccscopf.rolling.result import RollResult
from problem.limits.table import TOLERANCE

MOST_SERIES = 5
_OF_FLEXIBLE_LOADS = {
    "consumed": "p_mw",
    "baseline": "baseline_mw",
    "reserve up": "reserve_up_mw",
    "reserve down": "reserve_down_mw",
}


def exceeded(limits: pd.DataFrame) -> pd.Series:
    return limits["excess"] > TOLERANCE * limits["scale"]


def cost_of_margins(result: Result) -> float:
    """To first order, what the margins of the binding limits cost."""
    limits = result.limits[~exceeded(result.limits)]
    # A voltage's shadow price is for p.u. × baseMVA.
    size = limits["margin"].where(limits["kind"] != "voltage", limits["margin"] * result.base_mva)
    return float((size * limits["shadow_price"]).sum())


def costs(result: Result) -> list[tuple[str, float, str]]:
    """Label, $/h and remark."""
    if result.cost is None or result.objective is None:
        return []
    figures, plain = [("Cost of the dispatch", result.cost, "")], result.deterministic_cost
    if plain is not None:
        premium = max(result.cost - plain, 0.0)
        uncertainty = min(cost_of_margins(result), premium) if len(result.outages) else premium
        figures.append(("Deterministic optimum", plain, "no outages, no errors"))
        for name, value in (("security", premium - uncertainty), ("uncertainty", uncertainty)):
            share = f"{100 * value / abs(plain):.2f} % more, " if plain else ""
            figures.append((f"Cost of {name}", value, f"{share}split by shadow prices"))
    elif result.command == "solve":
        figures.append(("Cost of uncertainty", cost_of_margins(result), "estimated from shadow prices"))
    if result.status != "secure":
        figures.append(("Priced excess", result.objective - result.cost, "not part of the cost"))
    return figures


def tables(result: Result) -> dict[str, pd.DataFrame]:
    limits = result.limits.assign(share=result.limits["excess"] / result.limits["scale"])
    limits["state"] = [
        (x.outage or "intact") + (", corrected" if x.corrected else in_phase(x)) for x in limits.itertuples()
    ]
    over, shown = (
        limits[exceeded(limits)].sort_values("share", ascending=False),
        ["state", "kind", "element", "side", "value", "margin", "bound"],
    )
    binding = limits[~exceeded(limits) & (limits["shadow_price"].astype(float) > 0.01)]
    worst = over.dropna(subset="outage").drop_duplicates("outage").set_index("outage")
    outages = result.outages.assign(
        worst_limit=result.outages["id"].map(worst["kind"].astype(str) + " " + worst["element"].astype(str)),
        excess_percent=100 * result.outages["id"].map(worst["share"]).astype(float),
        order=result.outages["status"].map({"diverged": 0, "insecure": 1, "secure": 2}),
    )
    return {
        "Limits in the way": result.obstacles,
        "Limits in excess, each at its worst": over.drop_duplicates(["kind", "element", "side"])[
            [*shown, "excess"]
        ],
        "Binding limits": binding.sort_values("shadow_price", ascending=False)[
            [*shown, "probability", "shadow_price"]
        ],
        "Outages": outages.sort_values(["order", "excess_percent"], ascending=[True, False]).drop(
            columns="order"
        ),
        "Distance to collapse": result.collapse.assign(outage=result.collapse["outage"].fillna("intact")),
        "Corrective actions": result.actions,
        "Flexible loads": result.flexible,
    } | (_of_feeder(result) if result.is_of_feeder else {})


def _of_feeder(result: Result) -> dict[str, pd.DataFrame]:
    return {
        "Sources": result.sources,
        "Storage": result.storage,
        "Unbalance by bus": result.buses.sort_values("vuf_percent", ascending=False),
        "Taps off their neutral position": result.taps[result.taps["ratio"] != 1],
    }


def convergence(result: Result) -> list[Chart | None]:
    rounds = result.rounds
    if len(rounds) < 2:
        return []
    labels = rounds["round"].tolist()
    return [
        chart(
            "Objective and cost by round, $/h",
            labels,
            {name: rounds[name] for name in ("objective", "cost")},
            True,
        ),
        chart("Seconds by round", labels, {name: rounds[f"{name}_seconds"] for name in ("master", "screen")}),
    ]


def over_time(roll: RollResult) -> list[Chart | None]:
    times = roll.steps["time"]
    labels = times.dt.strftime("%d %b %H:%M").tolist()

    def by_time(table: pd.DataFrame, values: Any) -> pd.Series:
        return pd.Series(values, dtype=float).groupby(table["time"]).sum().reindex(times)

    def largest(table: pd.DataFrame, name: str, value: str, prefix: str = "") -> dict[str, pd.Series]:
        wide = table.pivot(index="time", columns=name, values=value).reindex(times).astype(float)
        return {f"{prefix}{key}": wide[key] for key in (wide.max() - wide.min()).nlargest(MOST_SERIES).index}

    sources, storage, replay = roll.sources, roll.storage, roll.replay.set_index("time").reindex(times)
    used = by_time(sources, sources["forecast_mw"] * sources["utilisation"])
    supply = {
        "units": by_time(roll.dispatch, roll.dispatch["p_mw"]),
        "sources": used,
        "storage": by_time(storage, storage["p_mw"]),
    }
    risks, imports = [], []
    for step in map(roll.step, range(len(times))):
        risks.append((step.limits["risk"] / step.limits["budget"]).astype(float).max())
        imports.append(step.import_mw)
    if any(own is not None for own in imports):
        supply = {"import": pd.Series(imports, dtype=float)} | {
            key: supply[key] for key in ("sources", "storage")
        }
    return [
        chart("Dispatch, MW", labels, supply),
        chart("The units that move most, MW", labels, largest(roll.dispatch, "row", "p_mw", "unit ")),
        chart("Stored energy, MWh", labels, largest(storage, "name", "energy_mwh")),
        chart(
            "Flexible loads, MW",
            labels,
            {
                label: by_time(roll.flexible, roll.flexible[name])
                for label, name in _OF_FLEXIBLE_LOADS.items()
            },
        ),
        chart("Energy in flexible loads, MWh", labels, largest(roll.flexible, "name", "energy_mwh")),
        chart(
            "Curtailment, MW",
            labels,
            {"planned": by_time(sources, sources["forecast_mw"]) - used, "realised": replay["curtailed_mw"]},
        ),
        chart(
            "Worst risk over budget", labels, {"planned": np.round(risks, 2), "budget": np.ones(len(times))}
        ),
        chart("Cost, $/h", labels, {"planned": roll.steps["cost"], "realised": replay["cost"]}),
        chart(
            "Violations in the replay, MW, MVAr or MVA",
            labels,
            {"intact": replay["violation_size"], "after outages": replay["post_outage_size"]},
        ),
    ]
