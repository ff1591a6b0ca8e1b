"""The fields that only a feeder's result has."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from acgrid.network.feeder import GROUND, Feeder, unbalance_percent
from ccscopf.results.fields import table
from problem.dispatch import Dispatch
from problem.feeder_step import FeederStep

LEAST_KM = 1e-9  # a link of no length would be no link


def feeder_fields(step: FeederStep, dispatch: Dispatch, sources: pd.DataFrame) -> dict[str, Any]:
    """Dead nodes are at 0. With no power flow, the voltages are missing."""
    wiring, own, is_solved = step.wiring, step.network.sources, dispatch.voltage.any()
    voltage = dispatch.voltage * wiring.intact.live if is_solved else np.full(len(dispatch.voltage), np.nan)
    nodes = {"node": wiring.feeder.nodes, "vm_pu": np.abs(voltage), "va_deg": np.degrees(np.angle(voltage))}
    buses = {"bus": list(wiring.three_phase), "vuf_percent": unbalance_percent(voltage[wiring.phase_nodes])}
    taps = [
        (element.name.partition(".")[2], winding, ratio)
        for element in wiring.feeder.elements
        for winding, ratio in enumerate(element.taps, 1)
    ]
    q = np.where(own.decides_q, dispatch.source_q, dispatch.utilisation * own.forecast * own.power_ratio)
    return {
        "nodes": table("nodes", nodes | _along_feeder(wiring.feeder), of_feeder=True),
        "buses": table("buses", buses, of_feeder=True),
        "taps": table("taps", taps, of_feeder=True),
        "sources": sources.assign(q_mvar=step.base_mva * q) if len(sources) else sources,
        "import_mw": step.base_mva * step.supply(dispatch) if is_solved else None,
        "unbalance": step.unbalance(dispatch) if is_solved else None,
    }


def _along_feeder(feeder: Feeder) -> dict[str, Any]:
    """By each node's shortest path from the source. Off the three-phase buses, it has the phase that feeds
    it.
    """
    links, count = feeder.links.take(feeder.links.second != GROUND), len(feeder.nodes)
    _, first = np.unique(links.first * count + links.second, return_index=True)
    links, km = links.take(first), np.array([element.km for element in feeder.elements]) + LEAST_KM
    graph = coo_array((km[links.element], (links.first, links.second)), shape=(count, count)).tocsr()
    distance, upstream, _ = dijkstra(
        graph, False, feeder.source_nodes, return_predecessors=True, min_only=True
    )

    phase = feeder.node_number.copy()
    for node in np.argsort(distance):
        bus = feeder.buses[feeder.nodes[node].rpartition(".")[0]]
        if upstream[node] >= 0 and not bus.keys() >= {1, 2, 3} and phase[node] <= 3:
            phase[node] = phase[upstream[node]]
    return {
        "phase": phase,
        "distance_km": np.where(np.isfinite(distance), distance.round(6), np.nan),
        "fed_from": [feeder.nodes[node] if node >= 0 else "" for node in upstream],
    }
