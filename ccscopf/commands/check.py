"""All the problems in a study at once, and what is assumed about it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from acgrid.errors import InputError
from acgrid.faults import MAX_FAULTS, Faults, some
from acgrid.network.assets import GridNetwork
from acgrid.network.case import REFERENCE, Branch, Bus, Gen
from acgrid.network.costs import read_curve
from ccscopf.results.words import count
from ccscopf.rolling.start import find_start
from ccscopf.rolling.timeline import Timeline, read_study_series
from ccscopf.study.inputs.schema import FeederStudyKeys
from ccscopf.study.loading import gather_study
from ccscopf.study.stored import Mismatch
from ccscopf.study.study import FeederStudy, Study
from problem.limits.interface import Interfaces


@dataclass(frozen=True)
class Check:
    problems: list[InputError]
    assumptions: list[str]
    contents: str = ""  # the study's size, if it could be read
    balance: str = ""  # how well a grid's stored state balances

    def summary(self) -> str:
        count = len(self.problems)
        lines = [f"{count} problem{'s' * (count > 1)}:" if count else "No problems."]
        lines += [f"  {problem}" for problem in self.problems]
        for file, listed in Counter(problem.file for problem in self.problems).items():
            if listed >= MAX_FAULTS:
                lines.append(f"  Only the first {MAX_FAULTS} problems in {file} are listed.")
        lines.append(self.contents or "The rest is checked once the case and the sources can be read.")
        lines += filter(None, [self.balance])
        if self.assumptions:
            lines += ["Assumed:", *(f"  {assumption}" for assumption in self.assumptions)]
        return "\n".join(lines)


def check(study_path: str | PathLike[str]) -> Check:
    """Read a study as `solve` and `roll` would, but go on past its problems. Nothing is solved."""
    faults = Faults()
    study = faults.attempt(gather_study, Path(study_path), faults)
    if study is None:
        return Check(faults.errors, [])
    assumptions = list(study.case.notes)
    if not isinstance(study, FeederStudy):
        assumptions += [*_grid(study), *_branches(study)]
    if not faults.errors:  # what stands in for a faulty part would make some of these untrue
        assumptions += _feeder(study) if isinstance(study, FeederStudy) else [*_units(study), *_keys(study)]
        assumptions += _risk(study)
    if study.keys.series is None or not len(study.flexible.loads):  # the series may have their temperatures
        faults.attempt(study.step)
    if "series.forecast" in study.inputs:
        if timeline := faults.attempt(Timeline, study):
            faults.attempt(timeline.window, 0)
            faults.attempt(find_start, timeline)
            assumptions += [*timeline.notes, *_horizon(study, timeline)]
        elif "series.actual" in study.inputs:
            faults.attempt(read_study_series, study, study.inputs["series.actual"], True)
    listed = f"Listed: {count(len(study.outages), 'outage')}, {count(len(study.sources), 'source')}."
    contents = f"In service: {_size(study)}. {listed}"
    return Check(
        faults.errors, list(dict.fromkeys(assumptions)), contents, faults.attempt(_balance, study) or ""
    )


def _balance(study: Study) -> str:
    if isinstance(study, FeederStudy):
        return ""
    network = study.network(study.case, study.sources.forecast, study.flexible.loads)
    assert isinstance(network, GridNetwork)
    with np.errstate(all="ignore"):
        return Mismatch.of(study.case, network).in_words(network, study.labels)


def _size(study: Study) -> str:
    if isinstance(study, FeederStudy):
        feeder = study.wiring.feeder
        branches = sum(element.is_branch for element in feeder.elements)
        buses = f"{len(feeder.buses):,} buses with {len(feeder.nodes):,} nodes"
        return f"{buses}, {branches:,} branches and {len(feeder.loads):,} loads"
    grid, running = study.grid, (study.case.gen[:, Gen.STATUS] > 0).sum()
    return f"{grid.buses:,} buses, {grid.branches:,} branches and {running:,} units"


def _feeder(study: FeederStudy) -> Iterator[str]:
    feeder, keys = study.wiring.feeder, study.keys
    assert isinstance(keys, FeederStudyKeys)
    yield "Taps, capacitors and switches stay as the script's snapshot leaves them."
    if feeder.infeeds:
        yield f"These keep their P and Q from that snapshot: {some(own.name for own in feeder.infeeds)}."
    if study.replaced:
        yield f"The study's sources or storage stand for {some(study.replaced)}."
    if keys.feeder.ratings is None:
        yield "With no feeder.ratings, no current is limited."
    for key in ("voltage_pu", "buy_price"):
        if key not in keys.feeder.model_fields_set:
            yield f"feeder.{key} is {getattr(keys.feeder, key)}."
    if not study.outages:
        yield "No outage is listed."


def _grid(study: Study) -> Iterator[str]:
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


def _branches(study: Study) -> Iterator[str]:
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


def _units(study: Study) -> Iterator[str]:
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


def _keys(study: Study) -> Iterator[str]:
    keys, case = study.keys, study.case
    if not study.file.text and len(study.inputs) > 1:
        yield f"Read with the case: {some(path.name for key, path in study.inputs.items() if key != 'case')}."
    if keys.units and keys.units.lower().endswith(".inl"):
        yield "The .inl file's R is a participation factor, as in the GO Competition, and not a droop."
    elif study.units.participation is None and keys.response.participation == "fixed":
        yield "Units share every imbalance in proportion to Pmax − Pmin."
    listed = keys.contingencies.file or keys.contingencies.outage
    for key in ("branches", "generators"):
        if getattr(keys.contingencies, key) is None:
            yield f'contingencies.{key} is "{"none" if listed else "all"}".'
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
    for key in ("emergency_rating", "emergency_voltage_band", "post_outage_reactive", "excess_price"):
        if study.outages and key not in keys.limits.model_fields_set:
            yield f"limits.{key} is {getattr(keys.limits, key)!r}.".replace("'", '"')
    if keys.limits.corrective_minutes is not None:
        ramped = np.isfinite(study.units.ramp_mw_per_min)[case.gen[:, Gen.STATUS] > 0]
        yield (
            "limits.corrective_minutes moves only units with a ramp_mw_per_min: "
            f"{ramped.sum()} of the {len(ramped)} running have one."
        )
    if keys.flexible and keys.flexible.hold_minutes is None:
        yield "Flexible loads hold their response for a quarter of a step."


def _risk(study: Study) -> Iterator[str]:
    if not study.uncertainty.is_stated:
        yield "Nothing is uncertain, so every margin is 0."
    elif study.keys.risk.model is None:
        yield 'risk.model is "weighted".'


def _horizon(study: Study, timeline: Timeline) -> Iterator[str]:
    keys = study.keys.horizon
    if None in (keys.start, keys.steps, keys.step_minutes):
        yield (
            f"The horizon follows the forecast: {timeline.steps:,} steps of {60 * timeline.hours:g} minutes "
            f"from {timeline.start:%Y-%m-%d %H:%M} UTC."
        )
