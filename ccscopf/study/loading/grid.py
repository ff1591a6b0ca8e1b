"""Gathers the study of a transmission grid."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from acgrid.faults import Faults, apply_all, raise_all, some
from acgrid.formats.acc.monitored import with_monitored
from acgrid.formats.acc.subsystems import Subsystems
from acgrid.formats.cases import can_mark_levers, read_case
from acgrid.formats.rop import with_costs
from acgrid.network.case import Branch, Bus, Case, Gen
from acgrid.network.costs import read_curve
from acgrid.network.dc_fed import with_islands_fed_by_dc
from acgrid.network.grid import build_grid
from acgrid.notes import LeftOut, note
from ccscopf.study.grid import GridStudy
from ccscopf.study.inputs.assets import Placing, read_storage, read_units
from ccscopf.study.inputs.correlation import LoadNames, read_zones
from ccscopf.study.inputs.equipment import Equipment
from ccscopf.study.inputs.flexible import StatedLoads, read_flexible
from ccscopf.study.inputs.grid_columns import GridNameable
from ccscopf.study.inputs.interfaces import read_interfaces
from ccscopf.study.inputs.named_files import SUBSYSTEMS
from ccscopf.study.inputs.numbering import Listing, Numbering
from ccscopf.study.inputs.outages import list_outages, split_excluded
from ccscopf.study.inputs.overrides import read_overrides
from ccscopf.study.inputs.schema import OF_THE_CASE, StudyKeys
from ccscopf.study.inputs.security import risk_settings
from ccscopf.study.inputs.sources import UnitsOfSources, read_sources
from ccscopf.study.inputs.switched import unmodelled_outside, with_switched
from ccscopf.study.inputs.toml_file import TomlFile
from ccscopf.study.labels import Labels
from ccscopf.study.loading.errors import gather_uncertainty
from ccscopf.study.loading.levers import LeverInputs
from problem.limits.feeder import INVERTER
from problem.limits.flexible import ENERGY, FLEXIBLE_KINDS, POWER
from problem.limits.interface import Interfaces
from problem.limits.reserve import RESERVE
from problem.outages import Outage
from problem.rules import RiskSettings


def gather_grid_study(
    file: TomlFile,
    keys: StudyKeys,
    inputs: dict[str, Path],
    faults: Faults,
    written_for: Listing | None = None,
) -> GridStudy | None:
    if keys.risk.inverter.model_fields_set:
        faults.add(file.error("risk.inverter", "this is for a feeder, whose case is a .dss file"))
    if keys.controls == OF_THE_CASE and not can_mark_levers(inputs["case"]) and not written_for:
        faults.add(
            file.error("controls", "a MATPOWER case marks nothing as adjustable; name a table of controls")
        )
    case = with_islands_fed_by_dc(read_case(inputs["case"], keys.controls == OF_THE_CASE))
    if "costs" in inputs:
        case = faults.attempt(with_costs, case, inputs["costs"]) or case
    as_read, numbering = case, Numbering.of(case, written_for)
    case = faults.attempt(_with_rating_factors, file, keys, case, numbering) or case
    subsystems = Subsystems(case, inputs.get(SUBSYSTEMS))
    if "limits.monitored" in inputs:
        case = faults.attempt(with_monitored, case, inputs["limits.monitored"], subsystems) or case
    units = faults.attempt(read_units, inputs.get("units"), case, numbering.units) or read_units(None, case)
    numbering = numbering.with_unit_names(units.name)
    placing = Placing.at_buses(case)
    storage = faults.attempt(read_storage, inputs.get("storage"), placing) or read_storage(None, placing)
    interfaces = None
    if "interfaces" in inputs:
        interfaces = faults.attempt(read_interfaces, inputs["interfaces"], case, numbering.branches)
    flexible = faults.attempt(_flexible, file, keys, inputs, case)
    named = _named_elements(keys, interfaces, flexible)
    outages, excluded, risk = _security(file, keys, inputs, case, numbering, subsystems, named, faults)
    flexible = flexible or StatedLoads()
    if keys.uncertainty.sources is not None and "uncertainty.sources" not in inputs:
        return None
    sources, source_std = read_sources(
        inputs.get("uncertainty.sources"), placing, UnitsOfSources(case, numbering.units, units)
    )
    may_run = units.with_available(case).gen[:, Gen.STATUS] > 0
    unit_buses = case.gen[may_run, Gen.BUS]
    hosts = np.concatenate([unit_buses, sources.bus, storage.bus, flexible.loads.bus])
    labels = Labels.of(case, units.name, ()) if keys.controls else Labels()
    equipment = Equipment(
        units.with_available(case), numbering, labels, may_change=bool(keys.series or written_for)
    )
    stated = LeverInputs(file, keys, inputs, equipment, faults)
    case = with_switched(stated.prepared(case), outages, stated.closed_rows)
    grid = build_grid(
        case, np.isin(case.bus[:, Bus.NUMBER], hosts) | case.bus[:, [Bus.PD, Bus.QD]].any(axis=1)
    )
    sources = replace(sources, bus=grid.position(sources.bus))
    flexible = faults.attempt(flexible.placed, grid) or StatedLoads()
    zones = faults.attempt(read_zones, keys.uncertainty.zones, inputs.get("uncertainty.zones"), case, grid)
    if zones is None:
        zones = np.zeros(grid.buses, np.int64)
    uncertainty = gather_uncertainty(
        file,
        keys,
        inputs,
        faults,
        case.base_mva,
        GridNameable(sources, case, (), numbering),
        grid.position(case.bus[:, Bus.NUMBER]),
        source_std,
        zones,
        flexible,
        LoadNames.by_bus(grid),
    )
    study = GridStudy(
        file=file,
        keys=keys,
        inputs={key: path for key, path in inputs.items() if key != SUBSYSTEMS or subsystems.is_read},
        case=case,
        as_read=as_read,
        grid=grid,
        units=units,
        numbering=numbering,
        sources=sources,
        storage=replace(storage, bus=grid.position(storage.bus)),
        flexible=flexible,
        uncertainty=uncertainty,
        outages=unmodelled_outside(grid, outages),
        excluded=excluded,
        risk=risk,
        levers=stated.levers(),
        remedies=stated.remedies(grid, outages, excluded),
        added_limits=(
            *([RESERVE] if keys.response.saturation else []),
            *([interfaces] if interfaces else []),
            *(FLEXIBLE_KINDS if len(flexible.loads) else ()),
        ),
    )
    if file.is_bare and keys.response.saturation:
        note("A bare case gets response.saturation = true: units stop at their limits of P and Q.")
    running = np.flatnonzero(may_run & (grid.position(case.gen[:, Gen.BUS]) >= 0))
    with faults:
        apply_all(lambda k: read_curve(case, k), [*running.tolist(), *(len(case.gen) + running).tolist()])
        _note_left_out(study)
        _check_balancing(study)
    if keys.series is None:  # or it may have the temperatures, and steps of another length
        faults.attempt(study.flexible_loads)
    return study


def _with_rating_factors(file: TomlFile, keys: StudyKeys, case: Case, numbering: Numbering) -> Case:
    branch = case.branch.copy()
    for name, factor in keys.rating_factors.items():
        element = re.sub(r"(?i)^\s*branch\s*:", "", name)
        if row := numbering.branches.find(element, partial(file.error, "rating_factors")):
            branch[row - 1, Branch.RATE_A : Branch.RATE_C + 1] *= factor
            note(f"The ratings of branch row {row} are {factor:g} times the case's, by rating_factors.")
    return replace(case, branch=branch)


def _flexible(file: TomlFile, keys: StudyKeys, inputs: dict[str, Path], case: Case) -> StatedLoads | None:
    """None if a file of theirs is missing."""
    if keys.flexible is None:
        return StatedLoads()
    if "flexible.loads" not in inputs or "flexible.curves" not in inputs:
        return None
    return read_flexible(file, keys.flexible, inputs["flexible.loads"], inputs["flexible.curves"], case)


def _named_elements(
    keys: StudyKeys, interfaces: Interfaces | None, flexible: StatedLoads | None
) -> dict[str, tuple[str, ...]] | None:
    """By the kinds of limit whose elements go by name. None if some of them could not be read."""
    if flexible is None or (keys.interfaces is not None and interfaces is None):
        return None
    of_loads = dict.fromkeys((POWER.name, ENERGY.name), flexible.loads.name)
    return {Interfaces.name: interfaces.names if interfaces else (), INVERTER.name: ()} | of_loads


def _security(
    file: TomlFile,
    keys: StudyKeys,
    inputs: dict[str, Path],
    case: Case,
    numbering: Numbering,
    subsystems: Subsystems,
    named: dict[str, tuple[str, ...]] | None,
    faults: Faults,
) -> tuple[tuple[Outage, ...], tuple[Outage, ...], RiskSettings]:
    """The outages that count, those that are excluded, and the rules."""
    chosen, listed = keys.contingencies, inputs.get("contingencies.file")
    every = faults.attempt(list_outages, file, chosen, listed, case, numbering, subsystems)
    outages, overrides = None, None
    # Names cannot be judged against a list that could not be read.
    if not (chosen.file or chosen.outage) or (every is not None and bool(listed) == bool(chosen.file)):
        outages = faults.attempt(split_excluded, file, chosen, every or (), numbering)
        if "risk.overrides" in inputs and named is not None:
            names = dict.fromkeys(outage.id for outage in every or ())
            buses = set(case.bus[:, Bus.NUMBER].tolist())
            overrides = faults.attempt(
                read_overrides, inputs["risk.overrides"], buses, numbering, names, named
            )
    risk = faults.attempt(risk_settings, file, keys, overrides or ())
    kept, excluded = outages or ((), ())
    return kept, excluded, risk or risk_settings(file, StudyKeys(case=""), ())


def _note_left_out(study: GridStudy) -> None:
    dropped = np.delete(study.case.bus, study.grid.bus_row, axis=0)
    if len(loaded := dropped[dropped[:, Bus.PD] != 0]):
        buses = study.labels.some_buses(loaded[:, Bus.NUMBER].astype(np.int64))
        unserved = loaded[:, Bus.PD].sum()
        note(LeftOut(f"{unserved:,.6g} MW of load is not served, as its bus is isolated: bus {buses}."))
    units = study.units.of(study.case, study.grid)
    is_unlimited = np.isinf(units.p_max - units.p_min) & ~units.converter
    if study.units.participation is None and units.weight[~is_unlimited].any() and is_unlimited.any():
        rows = study.labels.some_units(units.row[is_unlimited])
        note(f"With no limit on P, so taking the whole of every imbalance: unit row {rows}.")
    if unmodelled := [f"{own.id!r} ({own.unmodelled})" for own in study.outages if own.unmodelled]:
        note(
            f"Outages that cannot be modelled; mend or exclude them for a secure result: {some(unmodelled)}."
        )


def _check_balancing(study: GridStudy) -> None:
    faults = study.cannot_balance().items()
    raise_all(study.case.error("bus", int(study.grid.bus_row[bus]), cause) for bus, cause in faults)
