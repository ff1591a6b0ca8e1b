"""`Adapter` for a transmission grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from acgrid.network.case import Case
from acgrid.network.flows import Flows, sum_by
from ccscopf.adapters.adapter import Adapter, Tables
from ccscopf.adapters.grid_assumptions import grid_assumptions
from ccscopf.adapters.grid_doubts import grid_doubts
from ccscopf.results.branches import branch_fields, lost_elements
from ccscopf.results.fields import ResultFields
from ccscopf.results.solved_case import solved_case
from ccscopf.results.words import count
from ccscopf.study.grid import GridStudy
from ccscopf.study.islands import unsolved_islands
from ccscopf.study.stored import Mismatch, at_q_limits, stored_dispatch
from ccscopf.study.switching import GridSwitching
from problem.dispatch import Dispatch
from problem.findings import Screen
from problem.grid_step import GridStep
from problem.limits.thermal import THERMAL
from problem.outages import Stage

LARGEST_MISMATCH = 1e-4  # p.u., at a bus of a stored result
_WHERE_STATED = {
    "thermal": "That is rateA in the case; limits.thermal says whether it bounds power or current.",
    "angle": "Those are angmin and angmax in the case.",
    "voltage": "Those are Vmin and Vmax in the case; taps, shunts and limits.fixed_set_points bear on them.",
    "reactive": "Those are Qmin and Qmax in the case; shunts and more running units nearby relieve them.",
    "interface": "Those are in the table of interfaces.",
    "power": "Those are 0 and flexible.curves; a smaller participation in flexible.loads asks less of them.",
    "energy": "Those are in flexible.curves, and a shorter flexible.hold_minutes asks less of them.",
}


@dataclass(frozen=True)
class GridAdapter(Adapter[Case, GridStep]):
    study: GridStudy

    of_feeder = False

    def contents(self) -> str:
        grid, running = self.study.grid, self.study.units.is_running.sum()
        return f"{grid.buses:,} buses, {(~grid.standby).sum():,} branches and {running:,} units"

    def assumptions(self, is_sound: bool) -> Iterator[str]:
        return grid_assumptions(self.study, is_sound)

    def stored_balance(self) -> str:
        study = self.study
        network = study.certain_step(study.sources.forecast, study.flexible.loads).network
        with np.errstate(all="ignore"):
            return Mismatch.of(study.case, network).in_words(network, study.labels)

    def stored_dispatch(self, step: GridStep) -> tuple[Dispatch, list[str]]:
        case = self.study.case
        return at_q_limits(case, step, stored_dispatch(case, step), self.study.labels)

    def switching(self) -> GridSwitching:
        return GridSwitching(self.study)

    def network_fields(self, step: GridStep, dispatch: Dispatch, tables: Tables) -> dict[str, Any]:
        case, rows = self.study.case, step.network.grid.bus_row
        names = case.names.get("bus")
        x, y = (np.nan, np.nan) if case.coordinates is None else case.coordinates[rows].T
        name = [names[k] if k < len(names) else "" for k in rows] if names else ""
        return {"buses": tables["buses"].assign(name=name, x=x, y=y)}

    def screened_fields(self, step: GridStep, dispatch: Dispatch, screen: Screen) -> dict[str, Any]:
        return branch_fields(self.study, step, dispatch, screen.flows)

    def lost_elements(self, step: GridStep, outage_ids: list[str | None]) -> dict[str, list[str]]:
        return lost_elements(step, outage_ids)

    def solved_case(self, case: Case, step: GridStep, dispatch: Dispatch) -> str:
        return solved_case(case, step, dispatch)

    def left_out(self, step: GridStep) -> Iterator[str]:
        if len(step.listed):
            yield from self._never_lost(step)
            if step.settings.post_outage_reactive == "ignore":
                yield 'Reactive limits are ignored after an outage (limits.post_outage_reactive = "ignore").'
        bound = step.limits.bound[Stage.INTACT, step.limits.checks(THERMAL)[0]]
        if unrated := int(np.isinf(bound).sum()):
            yield f"No rating limits {unrated:,} of {count(len(bound), 'branch')} in the intact grid."

    def _never_lost(self, step: GridStep) -> Iterator[str]:
        grid, units = step.network.grid, step.network.units
        branches = set(grid.branch_row[~grid.standby].tolist())
        running = set(units.row[~units.converter].tolist())
        for outage in (*step.listed, *self.study.excluded):
            branches.difference_update(outage.branch_rows)
            running.difference_update(outage.unit_rows)
        spared = [count(len(rows), noun) for rows, noun in ((branches, "branch"), (running, "unit")) if rows]
        if spared:
            yield f"The study lists no outage of {' and '.join(spared)}."

    def doubts(self, step: GridStep, dispatch: Dispatch) -> Iterator[str]:
        return grid_doubts(self.study, step, dispatch)

    def without_solution(self, step: GridStep, dispatch: Dispatch) -> Iterator[str]:
        return unsolved_islands(self.study, step, dispatch)

    def where_stated(self, kind: str) -> str:
        return _WHERE_STATED[kind]

    def is_power_flow(self, step: GridStep, dispatch: Dispatch, result: ResultFields) -> bool:
        grid, units = step.network.grid, step.network.units
        power = Flows.at(grid.ends, dispatch.voltage).power * grid.closed_ends
        drawn = sum_by(grid.ends.near, power, grid.buses)
        output = sum_by(units.bus, dispatch.p + 1j * dispatch.q, grid.buses)
        return bool(np.abs(drawn - step.other_injection(dispatch) - output).max() < LARGEST_MISMATCH)
