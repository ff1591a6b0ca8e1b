"""Gathers what a study says about its errors."""

from pathlib import Path

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.faults import Faults
from acgrid.network.assets import Sources
from ccscopf.study.inputs.correlation import LoadNames, read_covariance
from ccscopf.study.inputs.flexible import StatedLoads
from ccscopf.study.inputs.history import History, read_history, with_forecasts
from ccscopf.study.inputs.schema import StudyKeys
from ccscopf.study.inputs.toml_file import TomlFile
from ccscopf.study.uncertainty import Uncertainty


def gather_uncertainty(
    file: TomlFile,
    keys: StudyKeys,
    inputs: dict[str, Path],
    faults: Faults,
    base_mva: float,
    sources: Sources,
    source_std: Floats,
    zones: Ints,
    flexible: StatedLoads,
    loads: LoadNames,
) -> Uncertainty:
    """`zones` is by site."""
    history = faults.attempt(_history, file, keys, inputs, sources, base_mva)
    learned = history.source if history else np.zeros(0, np.int64)
    covariance = faults.attempt(
        read_covariance, inputs.get("uncertainty.covariance"), base_mva, sources, learned, loads
    )
    return Uncertainty(
        file=file,
        keys=keys.uncertainty,
        risk_keys=keys.risk,
        source_std=source_std,
        covariance=covariance or read_covariance(None, base_mva, sources, learned, loads),
        zones=zones,
        history=history,
        flexible=flexible,
    )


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
