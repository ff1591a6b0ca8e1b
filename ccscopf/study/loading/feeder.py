"""Gathers the study of a three-phase feeder."""

from collections.abc import Iterator
from functools import partial, reduce
from pathlib import Path

import numpy as np

from acgrid.arrays import Ints
from acgrid.faults import Faults, some
from acgrid.formats.dss.circuit import frozen_controls, read_feeder
from acgrid.network.feeder import Feeder
from acgrid.network.feeder_levers import controlled_levers
from acgrid.network.levers import Lever
from acgrid.network.sites import FeederCase, Prices
from acgrid.network.wiring import Wiring
from acgrid.notes import note
from ccscopf.study.feeder import FeederStudy
from ccscopf.study.inputs.assets import Placing, read_storage
from ccscopf.study.inputs.controls import read_controls
from ccscopf.study.inputs.correlation import LoadNames
from ccscopf.study.inputs.feeder import (
    Sites,
    case_ratings,
    find_lever,
    list_feeder_outages,
    loads_by_name,
    read_ratings,
    read_site_zones,
)
from ccscopf.study.inputs.feeder_columns import FeederNameable
from ccscopf.study.inputs.flexible import StatedLoads
from ccscopf.study.inputs.outages import split_excluded
from ccscopf.study.inputs.overrides import read_overrides
from ccscopf.study.inputs.schema import OF_THE_CASE, FeederStudyKeys, StudyKeys
from ccscopf.study.inputs.security import risk_settings
from ccscopf.study.inputs.sources import read_sources
from ccscopf.study.inputs.toml_file import TomlFile
from ccscopf.study.loading.errors import gather_uncertainty
from ccscopf.study.loading.levers import NOTHING_ADJUSTABLE
from problem.limits.feeder import INVERTER, PhaseCurrent, PortVoltage
from problem.limits.kinds import KINDS
from problem.outages import Outage
from problem.rules import RiskSettings

MAX_DECISIONS = 2000  # in a step; the master's matrices are dense in them
_OF_GRIDS = """costs units commitment interfaces flexible response limits.thermal limits.emergency_rating
limits.monitored limits.post_outage_reactive limits.corrective_minutes risk.reactive risk.active
risk.reserve risk.interface risk.power risk.energy limits.fixed_set_points limits.emergency_voltage
actions rating_factors limits.most_actions limits.find_switching"""


def gather_feeder_study(
    file: TomlFile, keys: FeederStudyKeys, inputs: dict[str, Path], faults: Faults, is_upload: bool
) -> FeederStudy | None:
    for key, cause in _misplaced(keys):
        faults.add(file.error(key, cause))
    model = read_feeder(inputs["case"], None if is_upload else _folders(file, keys, faults))
    feeder, own = model.feeder, keys.feeder
    sites = Sites(feeder)
    prices = Prices(own.buy_price, own.sell_price, own.unbalance_price)
    levers = faults.attempt(_levers, keys, inputs, feeder) or ()
    case = FeederCase.of(
        str(inputs["case"]),
        feeder,
        prices,
        (*model.notes, *frozen_controls(model, levers), *_without_supply(sites)),
    )
    ratings = faults.attempt(_ratings, keys, inputs, feeder) or {}
    placing = Placing(case.base_mva, sites.place, at_ports=True)
    storage = faults.attempt(read_storage, inputs.get("storage"), placing) or read_storage(None, placing)
    if keys.uncertainty.sources is not None and "uncertainty.sources" not in inputs:
        return None
    sources, source_std = read_sources(inputs.get("uncertainty.sources"), placing)
    if (decisions := len(storage) + sources.curtailable.sum() + sources.decides_q.sum()) > MAX_DECISIONS:
        counted = f"{decisions:,} inverters, curtailable sources and storage units"
        raise file.error("uncertainty.sources", f"{counted} are over the limit of {MAX_DECISIONS:,}")

    wiring = sites.wiring()
    zones = faults.attempt(_zones, inputs, wiring)
    if zones is None:
        zones = np.zeros(len(wiring.sites), np.int64)
    elements = {
        PortVoltage.name: wiring.port_names,
        PhaseCurrent.name: tuple(feeder.element_at),
        INVERTER.name: sources.name,
    }
    outages, excluded, risk = _security(file, keys, inputs, case, dict.fromkeys(KINDS, ()) | elements, faults)
    loads = LoadNames.listed(loads_by_name(feeder))
    uncertainty = gather_uncertainty(
        file,
        keys,
        inputs,
        faults,
        case.base_mva,
        FeederNameable(sources, case),
        np.arange(len(case.load_mva)),
        source_std,
        zones,
        StatedLoads(),
        loads,
    )
    return FeederStudy(
        file=file,
        keys=keys,
        inputs=inputs | {f"case.{k}": path for k, path in enumerate(model.files) if k},
        case=case,
        sources=sources,
        storage=storage,
        uncertainty=uncertainty,
        outages=outages,
        excluded=excluded,
        risk=risk,
        levers=levers,
        added_limits=(
            PortVoltage(wiring.port_names, *own.voltage_pu),
            *PhaseCurrent.all_phases(wiring, ratings),
        ),
        wiring=wiring,
        replaced=sites.replaced,
    )


def _misplaced(keys: FeederStudyKeys) -> Iterator[tuple[str, str]]:
    for key in _OF_GRIDS.split():
        *sections, name = key.split(".")
        if name in reduce(getattr, sections, keys).model_fields_set:
            yield key, "this key is for a transmission grid, and means nothing for a feeder"
    if keys.risk.cost == "expected":
        yield "risk.cost", "a feeder's cost is that at the forecast"
    if keys.uncertainty.zones in ("area", "zone"):
        yield "uncertainty.zones", "a feeder has no areas or zones of its own; name a table of them"
    if keys.feeder.sell_price is not None and keys.feeder.sell_price > keys.feeder.buy_price:
        yield "feeder.sell_price", f"it cannot be above buy_price, which is {keys.feeder.buy_price:g}"


def _folders(file: TomlFile, keys: FeederStudyKeys, faults: Faults) -> list[Path]:
    folders = [file.path.parent]
    for name in keys.feeder.folders:
        if (
            "\0" not in name
            and len(name) < 255
            and (folder := file.path.parent / name.replace("\\", "/")).is_dir()
        ):
            folders.append(folder)
        else:
            faults.add(file.error("feeder.folders", f"there is no folder {name[:200]!r}"))
    return folders


def _levers(keys: FeederStudyKeys, inputs: dict[str, Path], feeder: Feeder) -> tuple[Lever, ...]:
    if "controls" in inputs:
        return read_controls(inputs["controls"], partial(find_lever, feeder), is_corrective=False)
    levers = tuple(controlled_levers(feeder)) if keys.controls == OF_THE_CASE else ()
    if keys.controls == OF_THE_CASE and not levers:
        note(NOTHING_ADJUSTABLE)
    return levers


def _without_supply(sites: Sites) -> Iterator[str]:
    if sites.unsupplied:
        yield f"With no path to the source, so drawing nothing there: {some(sites.unsupplied)}."


def _ratings(keys: FeederStudyKeys, inputs: dict[str, Path], feeder: Feeder) -> dict[int, float]:
    if keys.feeder.ratings == "case":
        return case_ratings(feeder)
    return read_ratings(inputs["feeder.ratings"], feeder) if "feeder.ratings" in inputs else {}


def _zones(inputs: dict[str, Path], wiring: Wiring) -> Ints | None:
    return read_site_zones(inputs["uncertainty.zones"], wiring) if "uncertainty.zones" in inputs else None


def _security(
    file: TomlFile,
    keys: FeederStudyKeys,
    inputs: dict[str, Path],
    case: FeederCase,
    elements: dict[str, tuple[str, ...]],
    faults: Faults,
) -> tuple[tuple[Outage, ...], tuple[Outage, ...], RiskSettings]:
    """The outages that count, those that are excluded, and the rules."""
    chosen, outages, overrides = keys.contingencies, None, None
    every = faults.attempt(list_feeder_outages, file, chosen, inputs.get("contingencies.file"), case.feeder)
    if every is not None:  # names cannot be judged against a list that could not be read
        outages = faults.attempt(split_excluded, file, chosen, every, None)
        if "risk.overrides" in inputs:
            names = dict.fromkeys(outage.id for outage in every)
            overrides = faults.attempt(read_overrides, inputs["risk.overrides"], (), None, names, elements)
    risk = faults.attempt(risk_settings, file, keys, overrides or ())
    kept, excluded = outages or ((), ())
    return kept, excluded, risk or risk_settings(file, StudyKeys(case=""), ())
