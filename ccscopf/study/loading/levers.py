"""Gathers a grid study's controls and remedial actions."""

from dataclasses import replace
from pathlib import Path

from acgrid.faults import Faults
from acgrid.network.case import Case
from acgrid.network.grid import Grid
from acgrid.network.levers import SHUNT, Lever
from acgrid.notes import note
from ccscopf.study.inputs.actions import ActionTable
from ccscopf.study.inputs.controls import read_controls
from ccscopf.study.inputs.equipment import Equipment, with_dc_ranges
from ccscopf.study.inputs.schema import OF_THE_CASE, StudyKeys
from ccscopf.study.inputs.toml_file import TomlFile
from problem.actions.action import CLOSE, SET_SHUNT, Action, Remedies
from problem.outages import Outage

NOTHING_ADJUSTABLE = 'The case marks nothing in service as adjustable, so controls = "case" decides nothing.'


class LeverInputs:
    """They say what a grid must be built with, and some can be checked only against that grid."""

    def __init__(
        self, file: TomlFile, keys: StudyKeys, inputs: dict[str, Path], equipment: Equipment, faults: Faults
    ) -> None:
        self._keys, self._faults, self._is_corrective = (
            keys,
            faults,
            keys.limits.corrective_minutes is not None,
        )
        self._levers: tuple[Lever, ...] = ()
        self._table = (
            faults.attempt(ActionTable, inputs["actions"], equipment) if "actions" in inputs else None
        )
        if "controls" in inputs:
            self._levers = (
                faults.attempt(read_controls, inputs["controls"], equipment.lever, self._is_corrective) or ()
            )
        elif keys.controls == OF_THE_CASE:
            self._levers = tuple(map(equipment.labelled, equipment.case.levers))
        if keys.limits.find_switching and not self._is_corrective:
            cause = "opening a branch is a manual action, and so needs limits.corrective_minutes"
            faults.add(file.error("limits.find_switching", cause))

    @property
    def closed_rows(self) -> list[int]:
        return self._table.elements(CLOSE) if self._table else []

    @property
    def _controlled_shunts(self) -> list[int]:
        return [int(lever.element) for lever in self._levers if lever.kind == SHUNT]

    def prepared(self, case: Case) -> Case:
        shunts = [*self._controlled_shunts, *(self._table.elements(SET_SHUNT) if self._table else ())]
        return replace(with_dc_ranges(case, self._levers), adjusted_shunts=tuple(shunts))

    def levers(self) -> tuple[Lever, ...]:
        if self._keys.controls == OF_THE_CASE and not self._levers:
            note(NOTHING_ADJUSTABLE)
        return self._levers

    def remedies(self, grid: Grid, kept: tuple[Outage, ...], excluded: tuple[Outage, ...]) -> Remedies:
        actions: tuple[Action, ...] = ()
        if self._table and (kept or not self._faults.errors):  # else the outages could not be read
            checks = grid, kept, excluded, self._is_corrective, self._controlled_shunts
            actions = self._faults.attempt(self._table.actions, *checks) or ()
        return Remedies(actions, self._keys.limits.most_actions, self._keys.limits.find_switching)
