"""The tables of a dispatch, and of the flows, voltages and prices that follow from it."""

import numpy as np
import pandas as pd

from acgrid.network.levers import TAP
from ccscopf.reporting.commitment import commitment_sheet
from ccscopf.reporting.sheets import Column, Sheet, figures, identifiers, sheet, words
from ccscopf.results.instructions import UNITS, moved
from ccscopf.results.ranking import most_loaded
from ccscopf.results.result import Result
from ccscopf.study.labels import Labels


def dispatch_sheets(result: Result) -> list[Sheet | None]:
    return [
        _units(result),
        commitment_sheet(result),
        _controls(result),
        _sources(result),
        _storage(result),
        _flexible(result),
        _taps(result),
    ]


def network_sheets(result: Result) -> list[Sheet | None]:
    return (
        [_nodes(result), _unbalance(result)] if result.is_of_feeder else [_branches(result), _buses(result)]
    )


def _powers(result: Result, table: pd.DataFrame, **titles: str) -> list[Column]:
    return [figures(title, table[name], 4 if result.is_of_feeder else 1) for name, title in titles.items()]


def _sites(result: Result, table: pd.DataFrame) -> list[Column]:
    if result.is_of_feeder:
        return [words("Name", table["name"])]
    labels = Labels(dict(zip(result.buses["bus"], result.buses["label"], strict=True)))
    return [words("Name", table["name"]), words("Bus", map(labels.bus, table["bus"]))]


def _units(result: Result) -> Sheet | None:
    if result.generators.empty:
        return None
    units = result.generators
    at = result.buses.set_index("bus").reindex(units["bus"])
    columns = [
        words("Unit", units["label"]),
        identifiers("Row", units["row"]),
        words("Bus", at["label"]),
        *_powers(result, units, p_mw="P, MW", p_min_mw="Pmin", p_max_mw="Pmax", q_mvar="Q, MVAr"),
        figures("Voltage, p.u.", at["vm_pu"], 4),
        figures("Share, %", 100 * units["participation"], 2),
        *_powers(result, units, reserve_up_mw="Reserve up, MW", reserve_down_mw="Reserve down"),
        *_powers(result, units, redispatch_up_mw="Redispatch up", redispatch_down_mw="Redispatch down"),
        figures("Price, $/MWh", at["price"], 2),
    ]
    remark = "P and the voltage are the set points. Reserves are for the forecast errors in the intact grid."
    if result.status == "infeasible":
        remark = "This is no dispatch to use: it does not balance, or breaks a limit."
    return sheet("Units", columns, remark)


def _controls(result: Result) -> Sheet | None:
    controls = result.controls
    controls = controls.iloc[np.argsort(~controls.index.isin(moved(controls).index), kind="stable")]
    decimals = np.where(controls["kind"] == TAP, 4, 2)
    columns = [
        words("Control", controls["kind"]),
        words("Of", controls["label"]),
        figures("Set to", controls["value"], decimals),
        figures("Stored", controls["stored"], decimals),
        words("Unit", [UNITS[kind].strip() for kind in controls["kind"]]),
        figures("Position", controls["position"], 0),
    ]
    return sheet("Controls", columns, "Those that leave their stored values come first.")


def _sources(result: Result) -> Sheet | None:
    sources = result.sources.assign(used=result.sources["forecast_mw"] * result.sources["utilisation"])
    sources = sources.assign(curtailed=sources["forecast_mw"] - sources["used"])
    titles = {"forecast_mw": "Forecast, MW", "used": "Used", "curtailed": "Curtailed", "q_mvar": "Q, MVAr"}
    return sheet("Sources", [*_sites(result, sources), *_powers(result, sources, **titles)])


def _storage(result: Result) -> Sheet | None:
    titles = {"p_mw": "Discharging, MW", "energy_mwh": "Energy at the end, MWh", "planned_mwh": "Planned"}
    return sheet("Storage", [*_sites(result, result.storage), *_powers(result, result.storage, **titles)])


def _flexible(result: Result) -> Sheet | None:
    loads = result.flexible
    columns = [
        *_sites(result, loads),
        figures("Temperature", loads["temperature"]),
        *_powers(result, loads, p_mw="Consumed, MW", baseline_mw="Baseline"),
        *_powers(result, loads, energy_mwh="Energy at the end, MWh", planned_mwh="Planned"),
        figures("Share, %", 100 * loads["participation"], 2),
        *_powers(result, loads, reserve_up_mw="Reserve up, MW", reserve_down_mw="Reserve down"),
    ]
    return sheet("Flexible loads", columns)


def _taps(result: Result) -> Sheet | None:
    taps = result.taps[result.taps["ratio"] != 1]
    columns = [
        words("Transformer", taps["transformer"]),
        identifiers("Winding", taps["winding"]),
        figures("Ratio", taps["ratio"], 5),
    ]
    return sheet("Taps off their neutral position", columns)


def _branches(result: Result) -> Sheet | None:
    branches = most_loaded(result.branches)
    columns = [
        words("Branch", branches["label"]),
        identifiers("Row", branches["row"]),
        *_powers(result, branches, p_from_mw="P, MW", q_from_mvar="Q, MVAr"),
        figures("Loading, %", branches["loading_percent"]),
        figures("At worst, %", branches["worst_loading_percent"]),
        words("After losing", branches["worst_outage_label"]),
    ]
    remark = (
        "At the forecast, with no margins, the most loaded first. P and Q enter at the first bus. "
        "A loading is of rateA, and after an outage of the emergency rating."
    )
    return sheet("Branches", columns, remark, branches["worst_outage"])


def _buses(result: Result) -> Sheet | None:
    buses = result.buses.sort_values("price", ascending=False, kind="stable")
    columns = [
        words("Bus", buses["label"]),
        identifiers("Number", buses["bus"]),
        figures("Voltage, p.u.", buses["vm_pu"], 4),
        figures("Angle, degrees", buses["va_deg"], 2),
        figures("Price, $/MWh", buses["price"], 2),
    ]
    if buses["price"].isna().all():
        return sheet("Buses", columns)
    remark = "A price is what more load there would cost, security and risk included."
    if result.prices_hold_penalty:
        remark += " Here it holds the penalty for an excess, and is no market price."
    return sheet("Buses and prices", columns, remark)


def _nodes(result: Result) -> Sheet | None:
    nodes = result.nodes.sort_values("vm_pu", kind="stable")
    columns = [
        words("Node", nodes["node"]),
        figures("Voltage, p.u.", nodes["vm_pu"], 4),
        figures("Angle, degrees", nodes["va_deg"], 2),
        figures("From the source, km", nodes["distance_km"], 3),
    ]
    return sheet("Nodes", columns, "To ground, the lowest first.")


def _unbalance(result: Result) -> Sheet | None:
    buses = result.buses.sort_values("vuf_percent", ascending=False)
    return sheet("Unbalance by bus", [words("Bus", buses["bus"]), figures("VUF, %", buses["vuf_percent"], 3)])
