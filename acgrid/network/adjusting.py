"""What the levers do to a grid's admittances, and to its case."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints, no_ints, positions
from acgrid.network.case import Branch, BranchEnds, Bus, Case
from acgrid.network.grid import Grid, branch_ends
from acgrid.network.levers import DC_LINE, SHIFT, SHUNT, TAP, Lever, Levers


class Model(IntEnum):
    """All of a branch that can follow a tap changer. The shunts are those of `BranchEnds`."""

    R, X, B, TAP, SHIFT, G_FROM, G_TO, B_FROM, B_TO = range(9)


_IN_ROW = [Branch.R, Branch.X, Branch.B, Branch.TAP, Branch.SHIFT]
OWN_COLUMN = {TAP: Model.TAP, SHIFT: Model.SHIFT}


def models_of(branch: Floats, shunt: Complexes) -> Floats:
    """[branch, Model], from rows of a case and the shunts at their ends."""
    models = np.column_stack([branch[:, _IN_ROW], shunt.real, shunt.imag])
    models[models[:, Model.TAP] == 0, Model.TAP] = 1.0
    return models


def case_models(case: Case) -> Floats:
    return models_of(case.branch, (case.ends or BranchEnds.plain(len(case.branch))).shunt)


def _rows_and_shunts(models: Floats) -> tuple[Floats, Complexes]:
    rows = np.zeros((len(models), len(Branch)))
    rows[:, _IN_ROW] = models[:, : len(_IN_ROW)]
    return rows, models[:, [Model.G_FROM, Model.G_TO]] + 1j * models[:, [Model.B_FROM, Model.B_TO]]


def _moved(model: Floats, stored: Floats, lever: Lever, value: float) -> Floats:
    """The effects of two tap changers on one branch multiply, but for their angles."""
    there = stored.copy()
    if lever.models is not None:
        there[:] = [
            np.interp(value, lever.models[:, OWN_COLUMN[lever.kind]], column) for column in lever.models.T
        ]
    there[OWN_COLUMN[lever.kind]] = value
    scales = (stored != 0) & (np.arange(len(Model)) != Model.SHIFT)
    return np.where(scales, model * there / np.where(scales, stored, 1.0), model + there - stored)


def with_settings(case: Case, levers: Sequence[Lever], values: Floats) -> Case:
    """The values are as users see them. A DC line's is in the rows of its converters."""
    bus, branch, stored = case.bus.copy(), case.branch.copy(), case_models(case)
    models, place = stored.copy(), {number: k for k, number in enumerate(bus[:, Bus.NUMBER].tolist())}
    for lever, value in zip(levers, values.tolist(), strict=True):
        if lever.kind == SHUNT:
            bus[place[lever.element], Bus.BS] += value - lever.stored
        elif lever.kind != DC_LINE:
            k = int(lever.element) - 1
            models[k] = _moved(models[k], stored[k], lever, value)
    moved = np.flatnonzero((models != stored).any(axis=1))
    (rows, shunt), ends = _rows_and_shunts(models[moved]), case.ends
    branch[moved[:, None], _IN_ROW] = rows[:, _IN_ROW]
    if ends is not None:
        host = positions(bus[:, Bus.NUMBER], branch[moved][:, [Branch.FROM, Branch.TO]].ravel())
        more = ((shunt - ends.shunt[moved]) * ends.is_at_bus[moved]).ravel()
        np.add.at(bus[:, Bus.GS], host, more.real)
        np.add.at(bus[:, Bus.BS], host, more.imag)
        ends = replace(ends, shunt=ends.shunt.copy())
        ends.shunt[moved] = shunt
    return replace(case, bus=bus, branch=branch, ends=ends)


@dataclass(frozen=True, eq=False)
class Adjuster:
    """Where the levers act in a grid. The arrays are by lever, with −1 where one has no such element, or
    where that is out of service.
    """

    branch: Ints
    bus: Ints
    stored: Floats  # [lever, Model], of its branch

    @classmethod
    def of(cls, case: Case, grid: Grid, levers: Levers) -> "Adjuster":
        if not len(levers):
            return NO_ADJUSTER
        element = np.array([lever.element for lever in levers.listed], np.int64)
        of_branch = np.isin(levers.kind, list(OWN_COLUMN))
        stored = np.zeros((len(levers), len(Model)))
        stored[of_branch] = case_models(case)[element[of_branch] - 1]
        branch = np.where(of_branch, positions(grid.branch_row, element), -1)
        return cls(branch, np.where(levers.kind == SHUNT, grid.position(element), -1), stored)

    def exactly(self, grid: Grid, levers: Levers, values: Floats, which: Ints) -> Grid:
        """With the levers `which` at these values, as the case would have them."""
        shunts = which[self.bus[which] >= 0]
        grid = grid.with_shunts(self.bus[shunts], values[shunts])
        branches, first = np.unique(self.branch[which], return_index=True)
        branches, models = branches[branches >= 0], self.stored[which[first[branches >= 0]]]
        for k in np.flatnonzero(np.isin(self.branch, branches)):
            place, value = np.searchsorted(branches, self.branch[k]), values[k] * levers.unit[k]
            models[place] = _moved(models[place], self.stored[k], levers.listed[k], value)
        rows, shunt = _rows_and_shunts(models)
        moved = branch_ends(rows, branches, branches, shunt / grid.base_mva)
        y_self, y_mutual = grid.ends.y_self.copy(), grid.ends.y_mutual.copy()
        both_ends = np.append(branches, branches + grid.branches)
        y_self[both_ends], y_mutual[both_ends] = moved.y_self, moved.y_mutual
        return grid.with_admittances(y_self, y_mutual)

    def ideally(self, grid: Grid, levers: Levers, values: Floats) -> Grid:
        """From `levers.setting`, as if each branch had an ideal transformer before all the rest of it. The
        master has this model while a lever is free.
        """
        shunts = np.flatnonzero(self.bus >= 0)
        grid = grid.with_shunts(self.bus[shunts], values[shunts])
        ratio = np.ones(grid.branches, complex)
        taps, shifts = (np.flatnonzero((self.branch >= 0) & (levers.kind == kind)) for kind in (TAP, SHIFT))
        ratio[self.branch[taps]] *= values[taps] / levers.setting[taps]
        ratio[self.branch[shifts]] *= np.exp(1j * (values - levers.setting)[shifts])
        y_self, y_mutual = grid.ends.y_self.copy(), grid.ends.y_mutual.copy()
        y_self[: grid.branches] /= np.abs(ratio) ** 2
        y_mutual[: 2 * grid.branches] /= np.append(ratio.conj(), ratio)
        return grid.with_admittances(y_self, y_mutual)


NO_ADJUSTER = Adjuster(no_ints(), no_ints(), np.zeros((0, len(Model))))
