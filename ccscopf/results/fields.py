"""The fields of a result, and the columns of its tables."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import pandas as pd

COLUMNS = {
    "generators": "row bus p_mw q_mvar participation name reserve_up_mw reserve_down_mw"
    " redispatch_participation redispatch_up_mw redispatch_down_mw label p_min_mw p_max_mw",
    "actions": "outage row change_mw label outage_label kind element name timing value position",
    "controls": "kind element label stored value position",
    "commitment": "row label on needed_for change start_cost hours_on next_start_hours limited",
    "errors": "source bus power_ratio",
    "buses": "bus vm_pu va_deg price name label x y price_holds_penalty",
    "branches": "row name from_bus to_bus p_from_mw q_from_mvar p_to_mw q_to_mvar loading_percent"
    " worst_outage worst_loading_percent label worst_outage_label",
    "sources": "name bus forecast_mw utilisation q_mvar",
    "storage": "name bus p_mw energy_mwh planned_mwh",
    "outages": "id status lost_load_mw excesses label branches generators moved_mw"
    " reserve_up_mw reserve_down_mw",
    "pickups": "outage row change_mw at_limit label outage_label",
    "limits": "outage kind element side value bound std margin excess probability risk shadow_price"
    " scale budget corrected phase label outage_label reach",
    "rounds": "round cost objective rows states insecure diverged solver_iterations"
    " master_seconds screen_seconds solver handovers",
    "obstacles": "step kind element side violation relief label",
    "collapse": "outage corrected probability allowed distance_mw margin_mw excess_mw shadow_price phase"
    " outage_label",
    "flexible": "name bus temperature baseline_mw p_mw energy_mwh participation reserve_up_mw"
    " reserve_down_mw planned_mwh",
}
OUTAGE_FLOWS = ["outage", "row", "p_from_mw", "loading_percent"]  # too many for result.json
# A feeder's result has these too, and its own columns for buses.
FEEDER_COLUMNS = {
    "nodes": "node vm_pu va_deg phase distance_km fed_from",
    "taps": "transformer winding ratio",
    "buses": "bus vuf_percent",
}
FEEDER_SCALARS = ("import_mw", "unbalance")
OFTEN_NULL = {
    "nodes": "vm_pu va_deg distance_km",
    "generators": "redispatch_participation redispatch_up_mw redispatch_down_mw p_min_mw p_max_mw",
    "buses": "x y",
    "branches": "loading_percent worst_loading_percent",
    "outages": "moved_mw reserve_up_mw reserve_down_mw",
    "limits": "reach",
    "actions": "change_mw value position",
    "controls": "position",
    "commitment": "hours_on next_start_hours",
    "sources": "q_mvar",
    "storage": "planned_mwh",
    "flexible": "planned_mwh",
}
# These stay None for the intact state, and with no flexible loads.
OFTEN_NO_TEXT = {
    "limits": "outage outage_label phase",
    "collapse": "outage outage_label phase",
    "actions": "outage_label name",
    "pickups": "outage_label",
    "commitment": "needed_for change",
    "branches": "worst_outage worst_outage_label",
}
# What a stored result may lack.
ADDED_LATER: dict[str, Any] = {
    **{
        name: []
        for name in (
            "collapse",
            "flexible",
            "branches",
            "left_out",
            "advice",
            "pickups",
            "doubts",
            "controls",
            "commitment",
            "input_notes",
        )
    },
    **dict.fromkeys(("expected_cost", "time", "load_mw", "commitment_search", "history_risk_ratio")),
    "start_cost": 0.0,
    "changes": {},
}
ABOUT = ("study", "case", "solved_at")  # in a file of their own, so that equal inputs give equal results
BEFORE_THE_FAST_SOLVER = {"solver": "ipopt", "handovers": 0}  # what a stored round may lack
SCALARS = (
    "command",
    "status",
    "cost",
    "objective",
    "deterministic_cost",
    "intact",
    "stopped_by",
    "notes",
    "base_mva",
    "verification",
    "expected_cost",
    "time",
    "load_mw",
    "left_out",
    "advice",
    "doubts",
    "start_cost",
    "commitment_search",
    "history_risk_ratio",
    "changes",
    "input_notes",
)


@dataclass(frozen=True, eq=False)
class ResultFields:
    command: str
    status: str
    cost: float | None
    objective: float | None
    deterministic_cost: float | None
    intact: str | None
    stopped_by: str | None
    notes: list[str]
    base_mva: float
    verification: dict[str, Any] | None
    errors: pd.DataFrame
    actions: pd.DataFrame
    generators: pd.DataFrame
    buses: pd.DataFrame
    sources: pd.DataFrame
    storage: pd.DataFrame
    outages: pd.DataFrame
    limits: pd.DataFrame
    rounds: pd.DataFrame
    obstacles: pd.DataFrame
    collapse: pd.DataFrame = field(default_factory=lambda: table("collapse"))
    flexible: pd.DataFrame = field(default_factory=lambda: table("flexible"))
    expected_cost: float | None = None
    nodes: pd.DataFrame = field(default_factory=lambda: table("nodes", of_feeder=True))
    taps: pd.DataFrame = field(default_factory=lambda: table("taps", of_feeder=True))
    import_mw: float | None = None
    unbalance: float | None = None
    time: str | None = None
    branches: pd.DataFrame = field(default_factory=lambda: table("branches"))
    outage_flows: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=OUTAGE_FLOWS))
    load_mw: float | None = None
    left_out: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    study: str | None = None
    case: str | None = None
    solved_at: str | None = None
    pickups: pd.DataFrame = field(default_factory=lambda: table("pickups"))
    doubts: list[str] = field(default_factory=list)
    controls: pd.DataFrame = field(default_factory=lambda: table("controls"))
    commitment: pd.DataFrame = field(default_factory=lambda: table("commitment"))
    start_cost: float = 0.0
    commitment_search: dict[str, Any] | None = None
    history_risk_ratio: float | None = None
    changes: dict[str, Any] = field(default_factory=dict)  # the keys that were set for this run
    input_notes: list[str] = field(default_factory=list)  # those of `notes` that are on the study's files

    @property
    def is_of_feeder(self) -> bool:
        return len(self.nodes) > 0

    @property
    def prices_hold_penalty(self) -> bool:
        """Whether the prices of buses and limits include the price of an excess."""
        if "price" not in self.buses or self.buses["price"].isna().all():
            return False
        stated = self.buses["price_holds_penalty"]
        return self.status != "secure" if stated.isna().any() else bool(stated.any())


def layout(of_feeder: bool) -> tuple[tuple[str, ...], dict[str, str]]:
    """The scalars and the tables that a stored result has."""
    return ((*SCALARS, *FEEDER_SCALARS), COLUMNS | FEEDER_COLUMNS) if of_feeder else (SCALARS, COLUMNS)


def table(name: str, rows: Any = (), of_feeder: bool = False) -> pd.DataFrame:
    """A result table from records or from columns."""
    if not len(rows):
        return _empty_table(name, of_feeder).copy()
    frame = pd.DataFrame(rows, columns=layout(of_feeder)[1][name].split())
    if frame.empty and name != "limits":  # the same types as when it is read back
        return _empty_table(name, of_feeder).copy()
    _keep_none_in_texts(name, frame)
    for column in OFTEN_NULL.get(name, "").split() if len(frame) else ():  # JSON has null for NaN
        if column in frame and frame[column].dtype != float:
            frame[column] = frame[column].astype(float)
    return frame


@cache
def _empty_table(name: str, of_feeder: bool) -> pd.DataFrame:
    """Most of a result's tables are empty, and pandas copies one much faster than it builds one."""
    frame = pd.DataFrame(columns=layout(of_feeder)[1][name].split())
    _keep_none_in_texts(name, frame)
    return frame.copy()  # which joins its columns in one block


def _keep_none_in_texts(name: str, frame: pd.DataFrame) -> None:
    for column in OFTEN_NO_TEXT.get(name, "").split():
        frame[column] = frame[column].astype(object).where(frame[column].notna(), None)
