"""What is assumed about a grid where its study and its case leave something open."""

from collections.abc import Iterator

import numpy as np

from acgrid.faults import some
from acgrid.network.case import REFERENCE, Branch, Bus, Gen
from acgrid.network.costs import read_curve
from ccscopf.study.grid import GridStudy
from ccscopf.study.inputs.security import limit_settings
from problem.limits.interface import Interfaces


def grid_assumptions(study: GridStudy, is_sound: bool) -> Iterator[str]:
    yield from _grid(study)
    yield from _branches(study)
    if is_sound:  # what stands in for a faulty part would make some of these untrue
        yield from _units(study)
        yield from _keys(study)


def _grid(study: GridStudy) -> Iterator[str]:
    case, grid, labels = study.case, study.grid, study.labels
    if len(dropped := np.delete(case.bus[:, Bus.NUMBER], grid.bus_row).astype(np.int64)):
        yield f"Left out, as isolated or cut off from every load and unit: bus {labels.some_buses(dropped)}."
    if len(grid.reference) > 1:
        yield f"Each of {len(grid.reference)} islands balances itself."
    marked = case.bus[grid.bus_row, Bus.TYPE] == REFERENCE
    if len(extra := np.setdiff1d(np.flatnonzero(marked), grid.reference)):
        yield f"Extra reference buses count as type 2: bus {labels.some_buses(grid.bus_number[extra])}."
    if len(chosen := grid.reference[~marked[grid.reference]]):
        buses = labels.some_buses(grid.bus_number[chosen])
        yield f"For want of a reference bus, these fix the angle: bus {buses}."
    idle = grid.regulates & ~np.isin(grid.bus_number, case.gen[case.gen[:, Gen.STATUS] > 0, Gen.BUS])
    if idle.any():
        yield f"With no unit running, so holding no voltage: bus {labels.some_buses(grid.bus_number[idle])}."


def _branches(study: GridStudy) -> Iterator[str]:
    case, grid, rows = study.case, study.grid, study.labels.some_branches
    if len(unrated := grid.branch_row[grid.rating[0] == 0]):
        yield f"With no rateA, so unlimited in the intact grid: branch row {rows(unrated)}."
    letter = study.keys.limits.emergency_rating
    lacking = (grid.rating["ABC".index(letter)] == 0) & (grid.rating[0] > 0)
    if study.outages and lacking.any():
        held = rows(grid.branch_row[lacking])
        yield f"With no rate{letter}, so held to rateA after an outage: branch row {held}."
    for interfaces in (kind for kind in study.added_limits if isinstance(kind, Interfaces)):
        if len(out := np.setdiff1d(interfaces.branches.index, grid.branch_row)):
            yield f"Out of service, so adding nothing to an interface: branch row {rows(out)}."
    zeros = (case.branch[grid.branch_row - 1][:, [Branch.ANGMIN, Branch.ANGMAX]] == 0).sum(axis=1)
    if len(single := grid.branch_row[zeros == 1]):
        yield f"A single angle limit of 0 is a limit, as in MATPOWER: branch row {rows(single)}."


def _units(study: GridStudy) -> Iterator[str]:
    case, rows = study.case, study.labels.some_units
    own = len(case.gen) - 2 * len(case.links)
    running = (case.gen[:, Gen.STATUS] > 0) & (study.grid.position(case.gen[:, Gen.BUS]) >= 0)
    curves = {k + 1: read_curve(case, k) for k in np.flatnonzero(running[:own]).tolist()}
    free = [row for row, curve in curves.items() if not any(curve.coefficients) and not curve.kinks]
    if not len(case.gencost):
        yield "The case has no costs, so any secure dispatch is as good as another."
    elif free:
        yield f"With no cost: unit row {rows(free)}."
    if bent := [row for row, curve in curves.items() if any(up < 0 for _, up in curve.kinks)]:
        yield f"Costs that are non-convex only by rounding are accepted: unit row {rows(bent)}."
    if case.links:
        yield f"The ends of DC lines are the unit rows {own + 1} to {len(case.gen)}; they do not balance."


def _keys(study: GridStudy) -> Iterator[str]:
    keys, case = study.keys, study.case
    if study.file.is_bare and len(study.inputs) > 1:
        yield f"Read with the case: {some(path.name for key, path in study.inputs.items() if key != 'case')}."
    if keys.units and keys.units.lower().endswith(".inl"):
        yield "The .inl file's R is a participation factor, as in the GO Competition, and not a droop."
    elif study.units.participation is None and keys.response.participation == "fixed":
        yield "Units share every imbalance in proportion to Pmax − Pmin."
    listed = keys.contingencies.file or keys.contingencies.outage
    for key, noun in (("branches", "branch"), ("generators", "unit")):
        if getattr(keys.contingencies, key) is None and listed:
            yield f'A {noun} is lost only in listed outages; contingencies.{key} = "all" adds each.'
        elif getattr(keys.contingencies, key) is None:
            yield f"Each {noun} in service is an outage."
    closed = {*study.grid.branch_row.tolist()}
    idle = [
        outage.id
        for outage in study.outages
        if not (outage.changes or outage.unmodelled)
        and closed.isdisjoint(outage.branch_rows)
        and not any(case.gen[row - 1, Gen.STATUS] > 0 for row in outage.unit_rows)
    ]
    if idle:
        yield f"Outages of elements that are out of service are skipped while they are: {some(idle)}."
    if "saturation" not in keys.response.model_fields_set:
        yield "response.saturation is false, so units follow their shares past their limits."
    defaults = keys.limits.model_dump() | {"post_outage_reactive": limit_settings(keys).post_outage_reactive}
    for key in ("emergency_rating", "emergency_voltage_band", "post_outage_reactive", "excess_price"):
        if study.outages and key not in keys.limits.model_fields_set:
            yield f"limits.{key} is {defaults[key]!r}.".replace("'", '"')
    if keys.limits.corrective_minutes is not None:
        ramped = np.isfinite(study.units.ramp_mw_per_min)[case.gen[:, Gen.STATUS] > 0]
        yield (
            "limits.corrective_minutes moves only units with a ramp_mw_per_min: "
            f"{ramped.sum()} of the {len(ramped)} running have one."
        )
    if keys.flexible and keys.flexible.hold_minutes is None:
        yield "Flexible loads hold their response for a quarter of a step."
