"""Gathers what a study says about its errors."""

from pathlib import Path

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.faults import Faults
from acgrid.notes import note
from ccscopf.study.inputs.columns import Nameable
from ccscopf.study.inputs.correlation import LoadNames, read_covariance
from ccscopf.study.inputs.flexible import StatedLoads
from ccscopf.study.inputs.history import History, read_history
from ccscopf.study.inputs.levels import load_spread
from ccscopf.study.inputs.schema import StudyKeys
from ccscopf.study.inputs.toml_file import TomlFile
from ccscopf.study.past import KnownErrors
from ccscopf.study.uncertainty import Uncertainty
from problem.errors import LOAD

OF_A_HISTORY = ("mixture", "empirical", "adaptive")


def gather_uncertainty(
    file: TomlFile,
    keys: StudyKeys,
    inputs: dict[str, Path],
    faults: Faults,
    base_mva: float,
    nameable: Nameable,
    site_of_load: Ints,
    source_std: Floats,
    zones: Ints,
    flexible: StatedLoads,
    loads: LoadNames,
) -> Uncertainty:
    """`zones` is by site, and `site_of_load` by the positions of `Nameable.loads`."""
    sources = nameable.sources
    history = faults.attempt(_history, file, keys, inputs, nameable, base_mva)
    learned = history.source[history.source != LOAD] if history else np.zeros(0, np.int64)
    covariance = faults.attempt(
        read_covariance, inputs.get("uncertainty.covariance"), base_mva, sources, learned, loads
    )
    return Uncertainty(
        file=file,
        keys=keys.uncertainty,
        risk_keys=keys.risk,
        sources=sources,
        source_std=source_std,
        covariance=covariance or read_covariance(None, base_mva, sources, learned, loads),
        zones=zones,
        history=history,
        spread=load_spread(nameable, history.load_columns if history else (), site_of_load),
        flexible=flexible,
    )


def _history(
    file: TomlFile, keys: StudyKeys, inputs: dict[str, Path], nameable: Nameable, base_mva: float
) -> History | None:
    given = keys.uncertainty
    if given.errors is None and (given.past_forecasts or given.distribution in OF_A_HISTORY):
        key = "past_forecasts" if given.past_forecasts else "distribution"
        raise file.error(f"uncertainty.{key}", "this needs a history in uncertainty.errors")
    if (path := inputs.get("uncertainty.errors")) is None:
        return None
    history = read_history(path, nameable, base_mva, inputs.get("uncertainty.past_forecasts"))
    known, adapts = KnownErrors.of(history, nameable.sources), given.distribution == "adaptive"
    if adapts:
        known.refuse_other_units()
    fate = "Those are not learnt from" if adapts else "Only the adaptive distribution leaves those out"
    for fault in known.faults(base_mva, is_timed=history.times is not None):
        note(f"In {path.name}, {fault}. {fate}.")
    for shortcoming in known.shortcomings() if adapts else ():
        note(shortcoming)
    return history
