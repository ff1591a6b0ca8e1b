"""A study: the case and all that the study file adds to it, read and checked."""

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.case import Bus, Case, Gen
from acgrid.grid import Grid, build_grid
from acgrid.matpower import read_matpower
from acgrid.network import Network, Sources, Storage, build_units, case_load
from ccscopf.inputs.assets import UnitTable, read_sources, read_storage, read_units
from ccscopf.inputs.correlation import StatedCovariance, read_covariance, read_zones
from ccscopf.inputs.history import History, read_history, with_forecasts
from ccscopf.inputs.schema import StudyKeys
from ccscopf.inputs.security import limit_settings, list_outages, response_settings, risk_settings
from ccscopf.inputs.toml_file import TomlFile
from ccscopf.uncertainty import NO_ERRORS, with_errors
from contingency.outages import Outage
from contingency.settings import RiskSettings
from contingency.step import Step
from risk.fitting import best_components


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
    source_std: Floats
    storage: Storage
    history: History | None
    covariance: StatedCovariance
    zones: Ints  # by bus
    outages: tuple[Outage, ...]
    risk: RiskSettings

    @property
    def path(self) -> Path:
        return self.file.path

    def __repr__(self) -> str:
        return f"Study({str(self.path)!r})"

    def network(self, case: Case, forecast: Floats) -> Network:
        """With the loads and units of `case`, a version of the study's own."""
        units = build_units(
            case, self.grid, self.units.participation, self.units.ramp_mw_per_min, self.units.reserve_price
        )
        return Network(
            self.grid,
            case_load(case, self.grid),
            units,
            replace(self.sources, forecast=forecast),
            self.storage,
        )

    def step(self, network: Network | None = None, history: History | None = None) -> Step:
        """The problem for a network and a history of errors; by default, the study's own."""
        plain = self.certain_step(network or self.network(self.case, self.sources.forecast))
        return with_errors(
            self, replace(plain, response=response_settings(self.keys.response)), history or self.history
        )

    def certain_step(self, network: Network) -> Step:
        return Step(network, NO_ERRORS, self.outages, limit_settings(self.keys.limits), self.risk)

    @cached_property
    def components(self) -> int:
        """Of a mixture. They are counted once, so that the steps of a roll only refit them."""
        mixed = self.history and self.keys.uncertainty.distribution == "mixture"
        return best_components(self.history.values) if mixed and self.history else 1


def load_study(path: str | PathLike[str]) -> Study:
    """Read a study file, or a bare case file as a study with all defaults.

    Raises `InputError`, which names the file, the place and the cause, for anything that cannot be used.
    """
    path = Path(path)
    if path.suffix.lower() == ".m":
        file, keys, inputs = TomlFile(path, ""), StudyKeys(case=path.name), {"case": path}
    else:
        file = TomlFile.read(path)
        keys = file.parse(StudyKeys)
        inputs = {
            key: file.resolve(key, name) for key, name in _named_files(keys).items() if name is not None
        }
    case = read_matpower(inputs["case"])
    sources, source_std = read_sources(inputs.get("uncertainty.sources"), case)
    storage = read_storage(inputs.get("storage"), case)
    hosts = np.concatenate([case.gen[case.gen[:, Gen.STATUS] > 0, Gen.BUS], sources.bus, storage.bus])
    grid = build_grid(
        case, np.isin(case.bus[:, Bus.NUMBER], hosts) | case.bus[:, [Bus.PD, Bus.QD]].any(axis=1)
    )
    sources, history = replace(sources, bus=grid.position(sources.bus)), None
    if "uncertainty.errors" in inputs:
        history = read_history(inputs["uncertainty.errors"], sources, case.base_mva)
        if "uncertainty.past_forecasts" in inputs:
            history = with_forecasts(history, inputs["uncertainty.past_forecasts"], sources, case.base_mva)
    elif keys.uncertainty.past_forecasts or keys.uncertainty.distribution in ("mixture", "empirical"):
        key = "past_forecasts" if keys.uncertainty.past_forecasts else "distribution"
        raise file.error(f"uncertainty.{key}", "this needs a history in uncertainty.errors")
    learned = history.source if history else np.zeros(0, np.int64)
    study = Study(
        file=file,
        keys=keys,
        inputs=inputs,
        case=case,
        grid=grid,
        units=read_units(inputs.get("units"), case),
        sources=sources,
        source_std=source_std,
        storage=replace(storage, bus=grid.position(storage.bus)),
        history=history,
        covariance=read_covariance(inputs.get("uncertainty.covariance"), grid, sources, learned),
        zones=read_zones(keys.uncertainty.zones, inputs.get("uncertainty.zones"), case, grid),
        outages=list_outages(file, keys.contingencies, case),
        risk=risk_settings(file, keys, inputs.get("risk.overrides"), case),
    )
    _check_balancing(study, study.network(case, sources.forecast))
    return study


def as_study(study: Study | str | PathLike[str]) -> Study:
    return study if isinstance(study, Study) else load_study(study)


def _named_files(keys: StudyKeys) -> dict[str, str | None]:
    return {
        "case": keys.case,
        "units": keys.units,
        "storage": keys.storage,
        "uncertainty.sources": keys.uncertainty.sources,
        "uncertainty.errors": keys.uncertainty.errors,
        "uncertainty.past_forecasts": keys.uncertainty.past_forecasts,
        "uncertainty.covariance": keys.uncertainty.covariance,
        "uncertainty.zones": None if keys.uncertainty.zones in ("area", "zone") else keys.uncertainty.zones,
        "risk.overrides": keys.risk.overrides,
        "series.forecast": keys.series.forecast if keys.series else None,
        "series.actual": keys.series.actual if keys.series else None,
    }


def _check_balancing(study: Study, network: Network) -> None:
    grid, units = network.grid, network.units
    weight = np.bincount(grid.island[units.bus], units.weight, len(grid.reference))
    if not weight.all():
        island = weight.argmin()
        bus = grid.reference[island]
        where = (
            "the grid"
            if len(weight) == 1
            else f"the island of {(grid.island == island).sum()} bus(es) around bus {grid.bus_number[bus]}"
        )
        needs = "Pmax > Pmin" if study.units.participation is None else "Pmax > Pmin and a participation"
        raise study.case.error(
            "bus",
            int(grid.bus_row[bus]),
            f"nothing can balance {where}: it has no unit in service with {needs}",
        )
