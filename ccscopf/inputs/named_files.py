"""The files that a study names, or that a bare case brings with it."""

from pathlib import Path

from ccscopf.inputs.schema import ContingencyKeys, FeederStudyKeys, StudyKeys

SCRIPT = ".dss"  # the suffix of a feeder's case
_SIBLINGS = {"costs": ".rop", "units": ".inl", "contingencies.file": ".con"}


def named_files(keys: StudyKeys) -> dict[str, str | None]:
    ratings = keys.feeder.ratings if isinstance(keys, FeederStudyKeys) else None
    return {
        "case": keys.case,
        "costs": keys.costs,
        "units": keys.units,
        "contingencies.file": keys.contingencies.file,
        "storage": keys.storage,
        "interfaces": keys.interfaces,
        "flexible.loads": keys.flexible.loads if keys.flexible else None,
        "flexible.curves": keys.flexible.curves if keys.flexible else None,
        "uncertainty.sources": keys.uncertainty.sources,
        "uncertainty.errors": keys.uncertainty.errors,
        "uncertainty.past_forecasts": keys.uncertainty.past_forecasts,
        "uncertainty.covariance": keys.uncertainty.covariance,
        "uncertainty.zones": None if keys.uncertainty.zones in ("area", "zone") else keys.uncertainty.zones,
        "feeder.ratings": None if ratings == "case" else ratings,
        "risk.overrides": keys.risk.overrides,
        "series.forecast": keys.series.forecast if keys.series else None,
        "series.actual": keys.series.actual if keys.series else None,
        "horizon.initial": keys.horizon.initial,
    }


def bare_case(path: Path) -> tuple[StudyKeys, dict[str, Path]]:
    """A RAW file brings the files beside it that have the same stem."""
    inputs = {"case": path}
    if path.suffix.lower() == SCRIPT:
        return FeederStudyKeys(case=path.name), inputs
    for key, suffix in _SIBLINGS.items() if path.suffix.lower() == ".raw" else ():
        spellings = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
        if found := next((each for each in spellings if each.is_file()), None):
            inputs[key] = found
    costs, units, listed = (inputs[key].name if key in inputs else None for key in _SIBLINGS)
    keys = StudyKeys(case=path.name, costs=costs, units=units, contingencies=ContingencyKeys(file=listed))
    return keys, inputs
