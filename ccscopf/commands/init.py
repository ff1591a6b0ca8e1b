"""`init`: a first study for a case, with the files that lie beside it."""

import os
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from acgrid.errors import InputError
from acgrid.formats.cases import can_mark_levers
from acgrid.network.case import Branch, Case
from ccscopf.commands.check import check
from ccscopf.results.files import check_folder
from ccscopf.study.inputs.changes import Changes, as_toml
from ccscopf.study.inputs.named_files import SCRIPT, siblings_of
from ccscopf.study.inputs.schema import OF_THE_CASE
from ccscopf.study.loading import load_study
from ccscopf.study.study import Study

MOST_STEPS_UP = 2  # in a relative path; a case that is further away goes by its whole path

# The names that a table beside the case may have, by key. Each may need those before it.
_TABLES = {
    "units": ["units.csv"],
    "storage": ["storage.csv"],
    "interfaces": ["interfaces.csv"],
    "controls": ["controls.csv"],
    "contingencies.file": [
        "contab_{short}.m",
        "contab_{stem}.m",
        "{stem}_contab.m",
        "outages.csv",
        "contingencies.csv",
    ],
    "actions": ["actions.csv"],
    "uncertainty.sources": ["sources.csv", "wind.csv"],
    "uncertainty.errors": ["errors.csv"],
    "uncertainty.past_forecasts": ["past_forecasts.csv"],
    "risk.overrides": ["overrides.csv"],
    "series.forecast": ["forecast.csv"],
    "series.actual": ["actual.csv"],
}


@dataclass(frozen=True)
class _Line:
    key: str
    remark: str
    example: object = None  # shown as a comment where the key is not set
    of_feeders: bool = True


_LINES = (
    _Line("case", ""),
    _Line("costs", "the units' costs"),
    _Line("units", "names, ramps, shares, and which units may start", "units.csv", False),
    _Line("storage", "batteries"),
    _Line("interfaces", "limits on sums of flows"),
    _Line("controls", "the taps and shunts that are decided with the dispatch", "controls.csv"),
    _Line("actions", "protection schemes and switching after an outage", "actions.csv", False),
    _Line("out_of_service", "what is out before any outage, as for maintenance", ["branch:1"], False),
    _Line("limits.thermal", "each rating bounds a current or an MVA, as the case says"),
    _Line("limits.monitored", "the limits that count"),
    _Line("limits.emergency_rating", "the rating that holds after an outage; rateA where it is 0"),
    _Line("limits.emergency_voltage", "after an outage, the case's own emergency limits hold"),
    _Line("limits.emergency_voltage_band", "p.u. more room on each side after an outage", 0.05),
    _Line("response.saturation", "units stop at their limits of P and Q, as real ones do"),
    _Line("contingencies.file", "without it, each branch and each unit is an outage", "outages.csv", False),
    _Line("contingencies.exclude", "outages whose risk you accept", ["branch:1"], False),
    _Line("uncertainty.load_std", "each load's forecast error, as a share of it", 0.03),
    _Line("uncertainty.sources", "wind and solar", "sources.csv"),
    _Line("uncertainty.errors", "a history of their forecast errors", "errors.csv"),
    _Line("uncertainty.past_forecasts", "the forecasts that belong to it"),
    _Line("uncertainty.distribution", "the errors follow the weather"),
    _Line("risk.budget", "the expected violation of each limit, over its scale; this is the default", 1e-4),
    _Line("risk.overrides", "budgets of single limits"),
    _Line("series.forecast", "for the command roll"),
    _Line("series.actual", "what really happened"),
)


def init(case: str | PathLike[str], folder: str | PathLike[str] = ".") -> Path:
    """Write a commented `study.toml` for a case, and return its path. It overwrites nothing."""
    case, path = Path(case), Path(folder) / "study.toml"
    taken = InputError(path, "", "this file exists, and init overwrites nothing; choose another folder")
    if os.path.lexists(path):
        raise taken
    check_folder(path.parent, [path.name], [])
    if not case.is_file() or case.suffix.lower() == ".toml":
        raise InputError(
            case, "", "this is a study, and init takes a case" if case.is_file() else "no such file"
        )
    keys, left_out = _with_files(case, _of_the_case(load_study({"case": case})))
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(_text(keys, left_out, path.parent))
    except FileExistsError:
        raise taken from None
    return path


def _of_the_case(study: Study) -> Changes:
    case, path = study.case, study.inputs["case"]
    keys: Changes = {"case": path}
    if not isinstance(case, Case) or can_mark_levers(path):
        keys |= {"controls": OF_THE_CASE} if load_study(study, {"controls": OF_THE_CASE}).levers else {}
    if not isinstance(case, Case):
        return keys
    is_rated = {
        letter: (case.branch[:, column] > 0).any()
        for letter, column in (("B", Branch.RATE_B), ("C", Branch.RATE_C))
    }
    keys |= {
        "response.saturation": True,
        "limits.emergency_rating": "B" if is_rated["B"] > is_rated["C"] else "C",
    }
    if case.ends is not None and case.ends.is_current.any():
        keys["limits.thermal"] = OF_THE_CASE
    if case.emergency_voltage is not None and np.isfinite(case.emergency_voltage).any():
        keys["limits.emergency_voltage"] = OF_THE_CASE
    return keys


def _with_files(case: Path, keys: Changes) -> tuple[Changes, dict[str, str]]:
    """With those that fit the case. Also by key, why another file was left out."""
    beside = {path.name.lower(): path for path in case.parent.iterdir() if path.is_file()}
    stem = case.stem.lower()
    found: Changes = {}
    for key, names in _TABLES.items():
        spelt = (name.format(stem=stem, short=stem.removeprefix("case").lstrip("_")) for name in names)
        if first := next((name for name in spelt if name in beside), None):
            found[key] = beside[first]
    found = siblings_of(case) | {key: path for key, path in found.items() if key not in siblings_of(case)}
    found |= {"uncertainty.distribution": "adaptive"} if "uncertainty.errors" in found else {}
    left_out: dict[str, str] = {}
    if found and check(keys | found).problems:
        for key, value in list(found.items()):
            if problems := check(keys | {key: value}).problems:
                left_out[key] = f"{as_toml(Path(value).name)} does not fit: {problems[0].without_folder()}"
                del found[key]
            else:
                keys = keys | {key: value}
    return keys | found, left_out


def _text(keys: Changes, left_out: dict[str, str], folder: Path) -> str:
    is_feeder = keys["case"].suffix.lower() == SCRIPT
    lines, section = (
        ["# A study for ccscopf. The command check lists what it assumes, and solve runs it."],
        "",
    )
    for line in _LINES:
        table, _, name = line.key.rpartition(".")
        has_example = line.example is not None and (line.of_feeders or not is_feeder)
        if line.key in keys:
            value = keys[line.key]
            entry = f"{name} = {as_toml(_from(folder, value) if isinstance(value, Path) else value)}"
            entry += f"  # {line.remark}" * bool(line.remark)
        elif line.key in left_out:
            entry = f"# {name}: {' '.join(left_out[line.key].split())}"
        elif has_example:
            entry = f"# {name} = {as_toml(line.example)}  # {line.remark}"
        else:
            continue
        if table != section and (table != "series" or line.key in keys):  # that table cannot be empty
            lines += ["", f"[{(section := table)}]"]
        lines.append(entry)
    return "\n".join(lines) + "\n"


def _from(folder: Path, path: Path) -> str:
    whole = path.parent.resolve() / path.name
    try:
        relative = Path(os.path.relpath(whole, folder.resolve()))
    except ValueError:  # on another drive
        return whole.as_posix()
    return (relative if relative.parts.count("..") <= MOST_STEPS_UP else whole).as_posix()
