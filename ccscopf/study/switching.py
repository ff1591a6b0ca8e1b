"""The study as it is in one step, in which a series or its keys may switch branches for planned outages."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.errors import InputError
from acgrid.network.assets import Sources, Storage
from acgrid.network.case import ISOLATED, Branch, Bus, Case
from acgrid.network.checks import check_case
from acgrid.network.grid import Grid, build_grid
from acgrid.network.topology import cut_off
from acgrid.notes import LeftOut
from ccscopf.study.feeder import FeederStudy
from ccscopf.study.grid import GridStudy
from ccscopf.study.inputs.columns import Values
from ccscopf.study.inputs.feeder_columns import feeder_case_at
from ccscopf.study.inputs.grid_columns import case_at
from ccscopf.study.study import Study


@dataclass(frozen=True)
class Switched:
    """A source or storage that is cut off stays listed, so that every step has the same ones. It can do
    nothing, and the storage keeps its energy.
    """

    study: Study  # its case has the step's loads, units and branches; a bus with no supply is isolated
    supplied: Bools  # by source
    notes: tuple[str, ...] = ()


class Switching(Protocol):
    def at(self, values: Values) -> Switched:
        """For one row of a series."""


class GridSwitching:
    """Steps with the same branches share their grid, and so its plan of elimination."""

    def __init__(self, study: GridStudy) -> None:
        self._study = study
        self._known: dict[tuple[bytes, bytes], tuple[GridStudy, Bools]] = {}

    def at(self, values: Values) -> Switched:
        values = values | self._study.statuses
        study, case = self._study, case_at(values, self._study.case)
        stated, given = _stated_branches(values).items(), tuple(k + 1 for sort, k in values if sort == "on")
        if changed := {k: on for k, on in stated if on != (case.branch[k, Branch.STATUS] > 0)}:
            return self._switched(case, changed, given)
        return Switched(replace(study, case=case, given_rows=given), np.ones(len(study.sources), bool))

    def _switched(self, case: Case, changed: dict[int, bool], given: tuple[int, ...]) -> Switched:
        study, branch, bus = self._study, case.branch.copy(), case.bus.copy()
        branch[list(changed), Branch.STATUS] = list(changed.values())
        case = replace(case, branch=branch)
        dead = _without_supply(study, study.units.with_available(case, given))
        bus[dead, Bus.TYPE] = ISOLATED
        case = replace(case, bus=bus)
        key = branch[:, Branch.STATUS].tobytes(), dead.tobytes()
        if key not in self._known:
            if any(changed.values()):  # the data of a branch that is out have not been checked
                check_case(replace(study.case, branch=branch))
            self._known[key] = _on_grid(study, _grid_of(study, case))
        switched, supplied = self._known[key]

        notes = []
        if (islands := len(switched.grid.reference)) > len(study.grid.reference):
            notes.append(f"Planned outages split the grid, and each of {islands} islands balances itself.")
        if len(dead):
            numbers = study.labels.some_buses(bus[dead, Bus.NUMBER].astype(np.int64))
            lost = bus[dead, Bus.PD].sum()
            notes.append(
                LeftOut(f"Planned outages cut off bus {numbers}: {lost:,.1f} MW of load is not served.")
            )
        return Switched(replace(switched, case=case, given_rows=given), supplied, tuple(notes))


class FeederSwitching:
    """Steps with the same branches share their wiring."""

    def __init__(self, study: FeederStudy) -> None:
        self._study = study
        self._known: dict[tuple[tuple[int, ...], tuple[int, ...]], tuple[FeederStudy, Bools]] = {}

    def at(self, values: Values) -> Switched:
        values = values | self._study.statuses
        study, case = self._study, feeder_case_at(values, self._study.case)
        stated = sorted(_stated_branches(values).items())
        opened = tuple(k for k, is_closed in stated if not is_closed and k not in case.feeder.ties)
        ties = tuple(k for k, is_closed in stated if is_closed and k in case.feeder.ties)
        if not opened and not ties:
            return Switched(replace(study, case=case), np.ones(len(study.sources), bool))
        if (opened, ties) not in self._known:
            self._known[opened, ties] = _on_wiring(study, opened, ties)
        switched, supplied = self._known[opened, ties]
        before, after = (
            wiring.supplied_shares(wiring.intact.live) for wiring in (study.wiring, switched.wiring)
        )
        lost = (before - after)[: len(case.load_mva)] @ case.load_mva.real
        note = LeftOut(f"Planned outages cut off {lost:,.3f} MW of load, which is not served.")
        return Switched(replace(switched, case=case), supplied, (note,) if lost else ())


def _stated_branches(values: Values) -> dict[int, bool]:
    """By position, whether each is closed."""
    return {k: bool(value) for (sort, k), value in values.items() if sort == "branch"}


def _grid_of(study: GridStudy, case: Case) -> Grid:
    return build_grid(case, np.isin(np.arange(len(case.bus)), study.grid.bus_row))


def _without_supply(study: GridStudy, case: Case) -> Ints:
    """Positions in the bus table. Of a split island the largest part runs on, and so does any other that has
    both load and a unit to balance it.
    """
    whole, split = study.grid, _grid_of(study, case)
    part = split.island[split.position(whole.bus_number)]  # by bus of the whole grid
    holds_together = part[whole.from_bus] == part[whole.to_bus]
    apart = np.zeros(whole.buses, bool)
    apart[cut_off(whole.from_bus, whole.to_bus, holds_together, whole.island, whole.reference)] = True

    units = study.units.of(case, whole)
    has_load = case.bus[whole.bus_row, Bus.PD] > 0
    has_load[study.flexible.loads.bus] = True
    runs_on = np.union1d(part[~apart], np.intersect1d(part[has_load], part[units.bus[units.weight > 0]]))
    return split.bus_row[~np.isin(split.island, runs_on)]


def _on_grid(study: GridStudy, grid: Grid) -> tuple[GridStudy, Bools]:
    moved = grid.position(study.grid.bus_number)  # by bus of the study's grid; −1 if it is cut off
    loads = replace(study.flexible.loads, bus=moved[study.flexible.loads.bus])
    if (loads.bus < 0).any():
        name = loads.name[int(loads.bus.argmin())]
        cause = f"planned outages cut off the flexible load {name!r}, and its energy cannot be kept then"
        raise InputError(study.path, "", cause)
    supplied = moved[study.sources.bus] >= 0
    switched = replace(
        study,
        grid=grid,
        sources=_parked_sources(study.sources, moved[study.sources.bus]),
        storage=_parked_storage(study.storage, moved[study.storage.bus]),
        flexible=replace(study.flexible, loads=loads),
        uncertainty=study.uncertainty.moved(moved, grid.buses, supplied),
    )
    return switched, supplied


def _parked_sources(sources: Sources, bus: Ints) -> Sources:
    """One with no bus stands at the first."""
    is_cut = bus < 0
    rating: Floats = np.where(is_cut & sources.decides_q, 0.0, sources.rating)
    return replace(
        sources, bus=bus.clip(min=0), capacity=np.where(is_cut, 0.0, sources.capacity), rating=rating
    )


def _parked_storage(storage: Storage, bus: Ints) -> Storage:
    return replace(storage, bus=bus.clip(min=0), power=storage.power * (bus >= 0))


def _on_wiring(
    study: FeederStudy, opened: tuple[int, ...], ties: tuple[int, ...]
) -> tuple[FeederStudy, Bools]:
    wiring = study.wiring.switched(opened, ties)
    if len(woken := np.flatnonzero(wiring.intact.live & ~study.wiring.intact.live)):
        cause = f"closing a line by the series would supply node {wiring.feeder.nodes[woken[0]]}"
        advice = "which is dead in the script; close the line there, and open it by the series"
        raise InputError(study.path, "", f"{cause}, {advice}")
    share = wiring.supplied_shares(wiring.intact.live)
    storage = replace(study.storage, power=study.storage.power * np.isclose(share[study.storage.bus], 1))
    remaining = [own for own in study.outages if not {row - 1 for row in own.branch_rows} <= set(opened)]
    supplied = share[study.sources.bus] > 0
    return replace(study, wiring=wiring, storage=storage, outages=tuple(remaining)), supplied
