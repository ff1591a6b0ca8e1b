"""A study: the case and all that the study file adds to it, read and checked."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from acgrid.arrays import Floats
from acgrid.faults import Faults, apply_all, raise_all
from acgrid.formats.cases import READERS, read_case
from acgrid.formats.rop import with_costs
from acgrid.network.assets import Network, Sources, Storage, build_units, case_load
from acgrid.network.case import Bus, Case, Gen
from acgrid.network.costs import read_curve
from acgrid.network.flexible import FlexibleLoads
from acgrid.network.grid import Grid, build_grid
from ccscopf.engines import TRANSMISSION
from ccscopf.inputs.assets import UnitTable, read_sources, read_storage, read_units
from ccscopf.inputs.correlation import read_covariance, read_zones
from ccscopf.inputs.flexible import StatedLoads, read_flexible
from ccscopf.inputs.history import History, read_history, with_forecasts
from ccscopf.inputs.interfaces import read_interfaces
from ccscopf.inputs.named_files import bare_case, named_files
from ccscopf.inputs.outages import list_outages, without_excluded
from ccscopf.inputs.schema import StudyKeys
from ccscopf.inputs.security import limit_settings, read_overrides, response_settings, risk_settings
from ccscopf.inputs.toml_file import TomlFile
from ccscopf.uncertainty import NO_ERRORS, Uncertainty, with_errors
from problem.engine import Engine
from problem.limits.flexible import ENERGY, FLEXIBLE_KINDS, POWER
from problem.limits.interface import Interfaces
from problem.limits.kind import LimitKind
from problem.limits.kinds import GRID_KINDS
from problem.outages import Outage
from problem.rules import RiskSettings
from problem.step import Step


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Made by `load_study`. Only `path` is public."""

    file: TomlFile
    keys: StudyKeys
    inputs: dict[str, Path]  # the files that it names, by key
    case: Case
    grid: Grid
    units: UnitTable
    sources: Sources
    storage: Storage
    flexible: StatedLoads
    uncertainty: Uncertainty
    outages: tuple[Outage, ...]
    risk: RiskSettings
    added_limits: tuple[LimitKind, ...]  # besides those that every grid has

    @property
    def path(self) -> Path:
        return self.file.path

    @property
    def engine(self) -> Engine:
        return TRANSMISSION

    def __repr__(self) -> str:
        return f"Study({str(self.path)!r})"

    def flexible_loads(self, temperature: Floats | None = None, hours: float = 1.0) -> FlexibleLoads:
        """In a step; by default, at the temperatures of their table."""
        stated = self.flexible.loads.temperature
        return self.flexible.in_step(self.file, stated if temperature is None else temperature, hours)

    def network(self, case: Case, forecast: Floats, flexible: FlexibleLoads | None = None) -> Network:
        """With the loads and units of `case`, a version of the study's own."""
        table = self.units
        prices = table.reserve_price, table.redispatch_price
        units = build_units(case, self.grid, table.participation, table.ramp_mw_per_min, *prices)
        return Network(
            self.grid,
            case_load(case, self.grid),
            units,
            replace(self.sources, forecast=forecast),
            self.storage,
            self.flexible_loads() if flexible is None else flexible,
        )

    def step(self, network: Network | None = None, history: History | None = None) -> Step:
        """The problem for a network and a history of errors; by default, the study's own."""
        plain = self.certain_step(network or self.network(self.case, self.sources.forecast))
        plain = replace(plain, response=response_settings(self.keys.response))
        return with_errors(self.uncertainty, plain, history or self.uncertainty.history)

    def certain_step(self, network: Network) -> Step:
        settings, kinds = limit_settings(self.keys.limits), (*GRID_KINDS, *self.added_limits)
        return Step(network, NO_ERRORS, self.outages, settings, self.risk, kinds=kinds)


def load_study(path: str | PathLike[str]) -> Study:
    """Read a study file, or a bare case file as a study with all defaults.

    Raises `InputError`, which names the file, the place and the cause, for anything that cannot be used.
    """
    faults = Faults()
    study = faults.attempt(gather_study, Path(path), faults)
    faults.raise_any()
    assert study is not None
    return study


def gather_study(path: Path, faults: Faults) -> Study | None:
    """Notes each fault and goes on with a default in its place, while the case and the sources are sound."""
    file = TomlFile(path, "") if path.suffix.lower() in READERS else TomlFile.read(path)
    if path.suffix.lower() in READERS:
        keys, inputs = bare_case(path)
    elif salvaged := file.salvage(StudyKeys, faults):
        keys, named = salvaged, named_files(salvaged).items()
        paths = {key: faults.attempt(file.resolve, key, name) for key, name in named if name is not None}
        inputs = {key: found for key, found in paths.items() if found}
    else:
        return None
    if "case" not in inputs:
        return None
    case = read_case(inputs["case"])
    if "costs" in inputs:
        case = faults.attempt(with_costs, case, inputs["costs"]) or case
    units = faults.attempt(read_units, inputs.get("units"), case) or read_units(None, case)
    storage = faults.attempt(read_storage, inputs.get("storage"), case) or read_storage(None, case)
    interfaces = (
        faults.attempt(read_interfaces, inputs["interfaces"], case) if "interfaces" in inputs else None
    )
    flexible = faults.attempt(_flexible, file, keys, inputs, case)
    outages, risk = _security(file, keys, inputs, case, _named_elements(keys, interfaces, flexible), faults)
    flexible = flexible or StatedLoads()
    if keys.uncertainty.sources is not None and "uncertainty.sources" not in inputs:
        return None
    sources, source_std = read_sources(inputs.get("uncertainty.sources"), case)
    unit_buses = case.gen[case.gen[:, Gen.STATUS] > 0, Gen.BUS]
    hosts = np.concatenate([unit_buses, sources.bus, storage.bus, flexible.loads.bus])
    grid = build_grid(
        case, np.isin(case.bus[:, Bus.NUMBER], hosts) | case.bus[:, [Bus.PD, Bus.QD]].any(axis=1)
    )
    sources = replace(sources, bus=grid.position(sources.bus))
    flexible = faults.attempt(flexible.placed, grid) or StatedLoads()
    history = faults.attempt(_history, file, keys, inputs, sources, case.base_mva)
    learned = history.source if history else np.zeros(0, np.int64)
    covariance = faults.attempt(read_covariance, inputs.get("uncertainty.covariance"), grid, sources, learned)
    zones = faults.attempt(read_zones, keys.uncertainty.zones, inputs.get("uncertainty.zones"), case, grid)
    uncertainty = Uncertainty(
        file=file,
        keys=keys.uncertainty,
        risk_keys=keys.risk,
        source_std=source_std,
        covariance=covariance or read_covariance(None, grid, sources, learned),
        zones=read_zones(None, None, case, grid) if zones is None else zones,
        history=history,
        flexible=flexible,
    )
    study = Study(
        file=file,
        keys=keys,
        inputs=inputs,
        case=case,
        grid=grid,
        units=units,
        sources=sources,
        storage=replace(storage, bus=grid.position(storage.bus)),
        flexible=flexible,
        uncertainty=uncertainty,
        outages=outages,
        risk=risk,
        added_limits=(
            *([interfaces] if interfaces else []),
            *(FLEXIBLE_KINDS if len(flexible.loads) else ()),
        ),
    )
    running = np.flatnonzero((case.gen[:, Gen.STATUS] > 0) & (grid.position(case.gen[:, Gen.BUS]) >= 0))
    with faults:
        apply_all(lambda k: read_curve(case, k), [*running.tolist(), *(len(case.gen) + running).tolist()])
        _check_balancing(study, study.network(case, sources.forecast, flexible.loads))
    if keys.series is None:  # or it may have the temperatures, and steps of another length
        faults.attempt(study.flexible_loads)
    return study


def as_study(study: Study | str | PathLike[str]) -> Study:
    return study if isinstance(study, Study) else load_study(study)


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
    return {Interfaces.name: interfaces.names if interfaces else ()} | of_loads


def _security(
    file: TomlFile,
    keys: StudyKeys,
    inputs: dict[str, Path],
    case: Case,
    named: dict[str, tuple[str, ...]] | None,
    faults: Faults,
) -> tuple[tuple[Outage, ...], RiskSettings]:
    chosen, listed = keys.contingencies, inputs.get("contingencies.file")
    every = faults.attempt(list_outages, file, chosen, listed, case)
    outages, overrides = None, None
    # Names cannot be judged against a list that could not be read.
    if not (chosen.file or chosen.outage) or (every is not None and bool(listed) == bool(chosen.file)):
        outages = faults.attempt(without_excluded, file, chosen, every or (), case)
        if "risk.overrides" in inputs and named is not None:
            names = dict.fromkeys(outage.id for outage in every or ())
            overrides = faults.attempt(read_overrides, inputs["risk.overrides"], case, names, named)
    risk = faults.attempt(risk_settings, file, keys, overrides or ())
    return outages or (), risk or risk_settings(file, StudyKeys(case=""), ())


def _history(
    file: TomlFile, keys: StudyKeys, inputs: dict[str, Path], sources: Sources, base_mva: float
) -> History | None:
    given = keys.uncertainty
    if given.errors is None and (given.past_forecasts or given.distribution in ("mixture", "empirical")):
        key = "past_forecasts" if given.past_forecasts else "distribution"
        raise file.error(f"uncertainty.{key}", "this needs a history in uncertainty.errors")
    if "uncertainty.errors" not in inputs:
        return None
    history = read_history(inputs["uncertainty.errors"], sources, base_mva)
    if "uncertainty.past_forecasts" in inputs:
        return with_forecasts(history, inputs["uncertainty.past_forecasts"], sources, base_mva)
    return history


def _check_balancing(study: Study, network: Network) -> None:
    faults = cannot_balance(study, network).items()
    raise_all(study.case.error("bus", int(network.grid.bus_row[bus]), cause) for bus, cause in faults)


def cannot_balance(study: Study, network: Network) -> dict[int, str]:
    """By the reference bus of each island that has no unit to take an imbalance: the cause, in words."""
    grid, units = network.grid, network.units
    weight = np.bincount(grid.island[units.bus], units.weight, len(grid.reference))
    needs = "Pmax > Pmin" if study.units.participation is None else "Pmax > Pmin and a participation"
    causes = {}
    for island in np.flatnonzero(weight == 0):
        bus, size = int(grid.reference[island]), (grid.island == island).sum()
        where = (
            "the grid"
            if len(weight) == 1
            else f"the island of {size} bus(es) around bus {grid.bus_number[bus]}"
        )
        causes[bus] = f"nothing can balance {where}: it has no unit in service with {needs}"
    return causes
