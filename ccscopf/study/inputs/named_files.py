"""The files that a study names, or that a bare case brings with it."""

from pathlib import Path

from ccscopf.study.inputs.changes import as_toml
from ccscopf.study.inputs.schema import OF_THE_CASE, StudyKeys
from ccscopf.study.inputs.toml_file import TomlFile

SCRIPT = ".dss"  # the suffix of a feeder's case
SUBSYSTEMS = "contingencies.subsystems"
_SIBLINGS = {"costs": ".rop", "units": ".inl", "contingencies.file": ".con", "limits.monitored": ".mon"}


def named_files(keys: StudyKeys) -> dict[str, str | None]:
    return {
        "case": keys.case,
        "costs": keys.costs,
        "units": keys.units,
        "contingencies.file": keys.contingencies.file,
        SUBSYSTEMS: keys.subsystems_file,
        "limits.monitored": keys.limits.monitored,
        "storage": keys.storage,
        "interfaces": keys.interfaces,
        "controls": None if keys.controls == OF_THE_CASE else keys.controls,
        "actions": keys.actions,
        "flexible.loads": keys.flexible.loads if keys.flexible else None,
        "flexible.curves": keys.flexible.curves if keys.flexible else None,
        "uncertainty.sources": keys.uncertainty.sources,
        "uncertainty.errors": keys.uncertainty.errors,
        "uncertainty.past_forecasts": keys.uncertainty.past_forecasts,
        "uncertainty.covariance": keys.uncertainty.covariance,
        "uncertainty.zones": None if keys.uncertainty.zones in ("area", "zone") else keys.uncertainty.zones,
        "feeder.ratings": keys.ratings_file,
        "risk.overrides": keys.risk.overrides,
        "series.forecast": keys.series.forecast if keys.series else None,
        "series.actual": keys.series.actual if keys.series else None,
        "horizon.initial": keys.horizon.initial,
    }


def bare_case(path: Path) -> TomlFile:
    """Its units stop at their limits. A RAW file brings the files beside it that have the same stem."""
    keys: dict[str, object] = {"case": path.name}
    if path.suffix.lower() != SCRIPT:
        keys |= {key: found.name for key, found in siblings_of(path).items()} | {"response.saturation": True}
    return TomlFile(path, "".join(f"{key} = {as_toml(value)}\n" for key, value in keys.items()), is_bare=True)


def siblings_of(case: Path) -> dict[str, Path]:
    """By key, the files of PSS/E that belong to it."""
    wanted = _SIBLINGS.items() if case.suffix.lower() in (".raw", ".rawx") else ()
    return {key: found for key, suffix in wanted if (found := _beside(case, suffix))}


def with_subsystems(inputs: dict[str, Path]) -> dict[str, Path]:
    """Unless the study names one, the .sub file with the stem of its .con or its .mon file."""
    users = (inputs.get(key) for key in ("contingencies.file", "limits.monitored"))
    beside = (_beside(path, ".sub") for path in users if path and path.suffix.lower() in (".con", ".mon"))
    found = next(filter(None, beside), None)
    return inputs if found is None or SUBSYSTEMS in inputs else inputs | {SUBSYSTEMS: found}


def _beside(path: Path, suffix: str) -> Path | None:
    spellings = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next((each for each in spellings if each.is_file()), None)
