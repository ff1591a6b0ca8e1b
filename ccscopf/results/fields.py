"""The fields of a result, and the columns of its tables."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

COLUMNS = {
    "generators": "row bus p_mw q_mvar participation name reserve_up_mw reserve_down_mw"
    " redispatch_participation redispatch_up_mw redispatch_down_mw",
    "actions": "outage row change_mw",
    "errors": "source bus power_ratio",
    "buses": "bus vm_pu va_deg price name",
    "sources": "name bus forecast_mw utilisation q_mvar",
    "storage": "name bus p_mw energy_mwh planned_mwh",
    "outages": "id status lost_load_mw excesses",
    "limits": "outage kind element side value bound std margin excess probability risk shadow_price"
    " scale budget corrected phase",
    "rounds": "round cost objective rows states insecure diverged solver_iterations"
    " master_seconds screen_seconds solver handovers",
    "obstacles": "step kind element side violation relief",
    "collapse": "outage corrected probability allowed distance_mw margin_mw excess_mw shadow_price phase",
    "flexible": "name bus temperature baseline_mw p_mw energy_mwh participation reserve_up_mw"
    " reserve_down_mw planned_mwh",
}
# A feeder's result has these too, and its own columns for buses.
FEEDER_COLUMNS = {
    "nodes": "node vm_pu va_deg phase distance_km fed_from",
    "taps": "transformer winding ratio",
    "buses": "bus vuf_percent",
}
FEEDER_SCALARS = ("import_mw", "unbalance", "time")
OFTEN_NULL = {
    "nodes": "vm_pu va_deg distance_km",
    "generators": "redispatch_participation redispatch_up_mw redispatch_down_mw",
    "sources": "q_mvar",
    "storage": "planned_mwh",
    "flexible": "planned_mwh",
}
ADDED_LATER = ("collapse", "flexible")  # tables that a stored result may lack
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

    @property
    def is_of_feeder(self) -> bool:
        return len(self.nodes) > 0


def layout(of_feeder: bool) -> tuple[tuple[str, ...], dict[str, str]]:
    """The scalars and the tables that a stored result has."""
    return ((*SCALARS, *FEEDER_SCALARS), COLUMNS | FEEDER_COLUMNS) if of_feeder else (SCALARS, COLUMNS)


def table(name: str, rows: Any = (), of_feeder: bool = False) -> pd.DataFrame:
    """A result table from records or from columns."""
    frame = pd.DataFrame(rows if len(rows) else None, columns=layout(of_feeder)[1][name].split())
    if frame.empty and name != "limits":  # the same types as when it is read back
        frame = pd.DataFrame(columns=frame.columns)
    if name in ("limits", "collapse"):
        for text in ("outage", "phase"):  # they stay None for the intact state, and with no flexible loads
            frame[text] = frame[text].astype(object).where(frame[text].notna(), None)
    if len(frame):  # JSON has null for NaN
        frame = frame.astype(dict.fromkeys(OFTEN_NULL.get(name, "").split(), float))
    return frame
