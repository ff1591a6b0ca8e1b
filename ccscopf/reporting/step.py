"""What the page says of one result."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ccscopf.reporting.charts import Chart, lines
from ccscopf.reporting.dispatch_sheets import dispatch_sheets, network_sheets
from ccscopf.reporting.grid_map import Mapmaker, stored_branches
from ccscopf.reporting.limit_sheets import concerns, limit_sheets, outage_sheets
from ccscopf.reporting.measured import measured
from ccscopf.reporting.profile import profiles
from ccscopf.results.balancing import tightest_outages
from ccscopf.results.result import Result
from ccscopf.results.summary import details, verdict
from ccscopf.results.validation import load_validation


@dataclass(frozen=True)
class Tile:
    title: str
    figure: str
    unit: str
    remark: str = ""


def step_content(folder: Path, result: Result, mapmaker: Mapmaker) -> dict[str, Any]:
    """For `templates/step.html`."""
    foremost = concerns(result)  # not from the intact flows alone
    if result.branches.empty and (folder / "solved.m").exists():
        result = replace(result, branches=stored_branches(folder, result))
    sections = {
        "Limits": limit_sheets(result),
        "Dispatch": dispatch_sheets(result),
        "After an outage": outage_sheets(result),
        "Flows and voltages": network_sheets(result),
    }
    has_validation = (folder / "validation.json").exists()
    return {
        "result": result,
        "verdict": verdict(result),
        "remarks": details(result),
        "tiles": tiles(result),
        "measured": measured(result, load_validation(folder)) if has_validation else None,
        "concerns": foremost,
        "map": mapmaker.draw(result),
        "profiles": profiles(result),
        "sections": {title: shown for title, own in sections.items() if (shown := list(filter(None, own)))},
        "convergence": _convergence(result),
    }


def tiles(result: Result) -> list[Tile]:
    """The premium is not split into security and uncertainty: only another solve could tell their parts."""
    if result.cost is None or result.objective is None:
        return []
    decimals = 0 if abs(result.cost) >= 1000 else 2

    def money(title: str, value: float, remark: str) -> Tile:
        return Tile(title, f"{value:z,.{decimals}f}", "$/h", remark)

    shown = [money("Cost of the dispatch", result.cost, _load(result))]
    if (plain := result.deterministic_cost) is not None:
        share = f"{100 * (result.cost - plain) / abs(plain):z.2f} % " if plain else ""
        over = f"{share}over {plain:,.{decimals}f} with no outages or errors"
        shown.append(money("Premium for security and risk", result.cost - plain, over))
    if result.status != "secure":
        shown.append(money("Objective", result.objective, "with the excess priced; it is no cost"))
    return [
        *shown,
        *_outages(result),
        *_reserves(result),
        *_reserve_left(result),
        *_prices(result),
        *_exchange(result),
    ]


def _load(result: Result) -> str:
    if result.load_mw is None:
        return ""
    flexible = result.flexible["p_mw"].sum()
    whole = f"for {result.load_mw + flexible:,.{3 * result.is_of_feeder}f} MW of load"
    return f"{whole}, of which {flexible:,.0f} is flexible" if len(result.flexible) else whole


def _exchange(result: Result) -> list[Tile]:
    if result.import_mw is None:
        return []
    return [
        Tile(
            "Import" if result.import_mw >= 0 else "Export",
            f"{abs(result.import_mw):,.3f}",
            "MW",
            "at the source",
        )
    ]


def _outages(result: Result) -> list[Tile]:
    secure, total = (result.outages["status"] == "secure").sum(), len(result.outages)
    others = result.outages["status"][result.outages["status"] != "secure"].value_counts()
    remark = ", ".join(f"{number:,} {status}" for status, number in others.items())
    return [Tile("Secure outages", f"{secure:,}", f"of {total:,}", remark)] if total else []


def _reserves(result: Result) -> list[Tile]:
    up, down = (
        result.generators[name].sum() + result.flexible[name].sum()
        for name in ("reserve_up_mw", "reserve_down_mw")
    )
    return (
        [Tile("Reserve for the errors", f"{up:,.0f}", "MW up", f"and {down:,.0f} MW down")]
        if up or down
        else []
    )


def _reserve_left(result: Result) -> list[Tile]:
    return [
        Tile("Least reserve left", f"{row.reserve_up_mw:z,.0f}", "MW up", f"after losing {row.label}")
        for row in tightest_outages(result).head(1).itertuples()
    ]


def _prices(result: Result) -> list[Tile]:
    """Those of an insecure dispatch are mostly the price of its excess."""
    if result.is_of_feeder or result.prices_hold_penalty or result.buses["price"].isna().all():
        return []
    price = result.buses["price"]
    return [
        Tile(
            "Median price",
            f"{price.median():z,.2f}",
            "$/MWh",
            f"from {price.min():z,.2f} to {price.max():z,.2f}",
        )
    ]


def _convergence(result: Result) -> list[Chart]:
    rounds, x = result.rounds, result.rounds["round"].tolist()
    costs = {name: rounds[name] for name in ("objective", "cost")}
    seconds = {name: rounds[f"{name}_seconds"] for name in ("master", "screen")}
    across = {"title": {"text": "round"}, "dtick": 1 + len(x) // 12}
    scale = "log" if (rounds["cost"] > 0).all() else "linear"
    charts = (
        lines(
            "Objective and cost, $/h",
            x,
            costs,
            xaxis=across,
            yaxis={"type": scale, "minorloglabels": "complete"},
        ),
        lines("Seconds", x, seconds, xaxis=across, yaxis={"rangemode": "tozero"}),
    )
    return [chart for chart in charts if chart]
