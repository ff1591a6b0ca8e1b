"""`Adapter` for a three-phase feeder."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from acgrid.faults import some
from acgrid.network.sites import FeederCase
from ccscopf.adapters.adapter import Adapter, Tables
from ccscopf.results.feeder import feeder_fields
from ccscopf.results.fields import ResultFields
from ccscopf.results.solved_script import solved_script
from ccscopf.study.feeder import FeederStudy
from ccscopf.study.switching import FeederSwitching
from problem.dispatch import Dispatch
from problem.feeder_step import FeederStep
from problem.findings import Screen
from problem.limits.thermal import THERMAL

LARGEST_DEPARTURE = 1e-6  # p.u., of a stored result's voltage from the power flow's
_WHERE_STATED = {
    "thermal": "That is from feeder.ratings.",
    "voltage": "That is feeder.voltage_pu; the script's taps and capacitors bear on it.",
    "inverter": "That is inverter_mva in uncertainty.sources; a source that is curtailable can keep to it.",
}


@dataclass(frozen=True)
class FeederAdapter(Adapter[FeederCase, FeederStep]):
    study: FeederStudy

    of_feeder = True

    def contents(self) -> str:
        feeder = self.study.wiring.feeder
        branches = sum(element.is_branch for element in feeder.elements)
        buses = f"{len(feeder.buses):,} buses with {len(feeder.nodes):,} nodes"
        return f"{buses}, {branches:,} branches and {len(feeder.loads):,} loads"

    def assumptions(self, is_sound: bool) -> Iterator[str]:
        if not is_sound:
            return
        study, infeeds, keys = self.study, self.study.wiring.feeder.infeeds, self.study.keys.feeder
        but = ", but for the study's controls" if study.levers else ""
        yield f"Taps, capacitors and switches stay as the script's snapshot leaves them{but}."
        if infeeds:
            yield f"These keep their P and Q from that snapshot: {some(infeed.name for infeed in infeeds)}."
        if study.replaced:
            yield f"The study's sources or storage stand for {some(study.replaced)}."
        if keys.ratings is None:
            yield "With no feeder.ratings, no current is limited."
        for key in ("voltage_pu", "buy_price"):
            if key not in keys.model_fields_set:
                yield f"feeder.{key} is {getattr(keys, key)}."
        if not study.outages:
            yield "No outage is listed."

    def stored_balance(self) -> str:
        return ""

    def stored_dispatch(self, step: FeederStep) -> tuple[Dispatch, list[str]]:
        return step.given_dispatch(), []

    def switching(self) -> FeederSwitching:
        return FeederSwitching(self.study)

    def network_fields(self, step: FeederStep, dispatch: Dispatch, tables: Tables) -> dict[str, Any]:
        return feeder_fields(step, dispatch, tables["sources"])

    def screened_fields(self, step: FeederStep, dispatch: Dispatch, screen: Screen) -> dict[str, Any]:
        return {}

    def lost_elements(self, step: FeederStep, outage_ids: list[str | None]) -> dict[str, str]:
        """A feeder's elements have no rows."""
        return {"branches": "", "generators": ""}

    def solved_case(self, case: FeederCase, step: FeederStep, dispatch: Dispatch) -> str:
        return solved_script(step, dispatch, self.study.replaced)

    def left_out(self, step: FeederStep) -> Iterator[str]:
        if not any(kind.name == THERMAL.name and len(kind.elements(step)) for kind in step.kinds):
            yield "No current is limited, as the study gives no feeder.ratings."

    def doubts(self, step: FeederStep, dispatch: Dispatch) -> Iterator[str]:
        return iter(())

    def without_solution(self, step: FeederStep, dispatch: Dispatch) -> Iterator[str]:
        """A feeder is one part."""
        return iter(())

    def where_stated(self, kind: str) -> str:
        return _WHERE_STATED[kind]

    def is_power_flow(self, step: FeederStep, dispatch: Dispatch, result: ResultFields) -> bool:
        if (flow := step.flow(dispatch)) is None:
            return False
        stored = result.nodes["vm_pu"] * np.exp(1j * np.radians(result.nodes["va_deg"]))
        return bool(np.abs(flow.voltage * flow.circuit.live - stored).max() < LARGEST_DEPARTURE)
