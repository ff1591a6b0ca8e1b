"""A study: the case and all that the study file adds to it, read and checked."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from acgrid.arrays import Floats
from acgrid.case import Bus, Case, Gen
from acgrid.grid import Grid, build_grid
from acgrid.matpower import read_matpower
from acgrid.network import Network, Sources, Storage, build_units, case_load
from ccscopf.inputs.assets import UnitTable, read_sources, read_storage, read_units
from ccscopf.inputs.history import History, read_history
from ccscopf.inputs.schema import StudyKeys
from ccscopf.inputs.security import limit_settings, list_outages, risk_settings
from ccscopf.inputs.toml_file import TomlFile
from contingency.outages import Outage
from contingency.settings import RiskSettings
from contingency.step import Errors, Step
from risk.covariance import Covariance
from risk.gaussian import Gaussian

NO_ERRORS = Errors(
    np.zeros(0, int), np.zeros(0), np.zeros(0, int), Gaussian(np.zeros(0), Covariance(np.zeros(0)))
)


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
    outages: tuple[Outage, ...]
    risk: RiskSettings

    @property
    def path(self) -> Path:
        return self.file.path

    def __repr__(self) -> str:
        return f"Study({str(self.path)!r})"

    def network(self, case: Case, forecast: Floats) -> Network:
        """With the loads and units of `case`, a version of the study's own."""
        units = build_units(case, self.grid, self.units.participation, self.units.ramp_mw_per_min)
        return Network(
            self.grid,
            case_load(case, self.grid),
            units,
            replace(self.sources, forecast=forecast),
            self.storage,
        )

    def step(self, network: Network | None = None, history: History | None = None) -> Step:
        """The problem for a network and a history of errors; by default, the study's own."""
        network = network or self.network(self.case, self.sources.forecast)
        errors = self._errors(network, history or self.history)
        return Step(network, errors, self.outages, limit_settings(self.keys.limits), self.risk)

    def certain_step(self, network: Network) -> Step:
        return Step(network, NO_ERRORS, self.outages, limit_settings(self.keys.limits), self.risk)

    def _errors(self, network: Network, history: History | None) -> Errors:
        """Loads, then the sources with a std_mw, then those with a history."""
        keys, sources, load = self.keys.uncertainty, network.sources, network.load
        low, high = np.array(keys.load_range_mw) / self.case.base_mva
        loads = np.flatnonzero(
            (load.real > 0) & (load.real >= low) & (load.real <= high) & (keys.load_std > 0)
        )
        learned = history.source if history else np.zeros(0, np.int64)
        given = np.setdiff1d(np.flatnonzero(self.source_std), learned)
        std = np.concatenate([keys.load_std * load.real[loads], self.source_std[given]])
        if 1 + (len(std) - 1) * keys.correlation < -1e-12:
            cause = f"{len(std)} errors cannot all have a correlation below {-1 / (len(std) - 1):.3g}"
            raise self.file.error("uncertainty.correlation", cause)
        mean, block = np.zeros(0), np.zeros((0, 0))
        if history:
            mean, block = history.values.mean(axis=0), np.atleast_2d(np.cov(history.values.T))
        source = np.concatenate([given, learned])
        return Errors(
            bus=np.concatenate([loads, sources.bus[source]]),
            power_ratio=np.concatenate([load.imag[loads] / load.real[loads], sources.power_ratio[source]]),
            source=np.concatenate([np.full(len(loads), -1), source]),
            distribution=Gaussian(np.concatenate([0 * std, mean]), Covariance(std, keys.correlation, block)),
        )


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
    errors = inputs.get("uncertainty.errors")
    study = Study(
        file=file,
        keys=keys,
        inputs=inputs,
        case=case,
        grid=grid,
        units=read_units(inputs.get("units"), case),
        sources=replace(sources, bus=grid.position(sources.bus)),
        source_std=source_std,
        storage=replace(storage, bus=grid.position(storage.bus)),
        history=read_history(errors, sources, case.base_mva) if errors else None,
        outages=list_outages(file, keys.contingencies, case),
        risk=risk_settings(keys.risk, inputs.get("risk.overrides"), case),
    )
    _check_balancing(study, study.step().network)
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
