"""`compare`: two results, or two rolls over their common steps."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from acgrid.errors import InputError
from ccscopf.comparing.comparison import FILES, Comparison, comparison_of
from ccscopf.results.files import check_folder
from ccscopf.results.result import Result, load_result
from ccscopf.rolling.result import RollResult, load_roll
from ccscopf.study.inputs.series import stamp

Compared = Result | RollResult | str | PathLike[str]


def compare(a: Compared, b: Compared, out: str | PathLike[str] | None = None) -> Comparison:
    """What changed from `a` to `b`. With `out`, the tables and a page go there.

    Units, branches and outages are matched as elements, so the two cases may have other rows.
    """
    names, (before, after) = (_name(a, "a"), _name(b, "b")), map(_loaded, (a, b))
    if out is not None:
        check_folder(Path(out), FILES, [])
        if any((Path(out) / name).exists() for name in ("result.json", "roll.json")):
            raise InputError(out, "", "a comparison would replace its tables; choose another folder")
    if isinstance(before, Result) and isinstance(after, Result):
        pairs, hours = iter([(before, after)]), None
    else:
        hours = _common_hours(before, after, names[1])
        earlier, later = _places(before), _places(after)
        if not (times := [time for time in later if time in earlier]):
            cause = f"it has no step in common with {names[0]}; any two folders under steps can be compared"
            raise InputError(names[1], "", cause)
        pairs = ((_step(before, earlier[time]), _step(after, later[time])) for time in times)
    comparison = comparison_of(names, (_of_one_sort(*pair, names[1]) for pair in pairs), hours)
    if out is not None:
        comparison.write(out)
    return comparison


def _loaded(given: Compared) -> Result | RollResult:
    if isinstance(given, Result | RollResult):
        return given
    return load_roll(given) if (Path(given) / "roll.json").exists() else load_result(given)


def _name(given: Compared, default: str) -> str:
    if isinstance(given, Result):
        return default
    return str(given.folder if isinstance(given, RollResult) else given)


def _common_hours(before: Result | RollResult, after: Result | RollResult, name: str) -> float | None:
    """The length of a step; None if one of them is a single result."""
    if isinstance(before, Result) or isinstance(after, Result):
        return None
    if before.step_minutes != after.step_minutes:
        cause = f"its steps take {after.step_minutes:g} minutes, and the other's {before.step_minutes:g}"
        raise InputError(name, "", f"{cause}; to compare any two, name their folders under steps")
    return after.step_minutes / 60


def _places(compared: Result | RollResult) -> dict[pd.Timestamp, int]:
    if isinstance(compared, Result):
        return {pd.Timestamp(compared.time): 0} if compared.time else {}
    return {time: k for k, time in enumerate(compared.steps["time"])}


def _step(compared: Result | RollResult, k: int) -> Result:
    if isinstance(compared, Result):
        return compared
    return replace(compared.step(k), time=stamp(compared.steps["time"][k]))  # an early release stored none


def _of_one_sort(before: Result, after: Result, name: str) -> tuple[Result, Result]:
    if before.is_of_feeder != after.is_of_feeder:
        raise InputError(
            name, "", "one is of a feeder and the other of a grid, so they have nothing in common"
        )
    return before, after
