"""Dates and times as people and spreadsheets spell them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Literal, NamedTuple

from ccscopf.study.inputs.numbers import CellError, is_blank

YEARS = range(1900, 2201)

_FIX = "write it like 2024-02-01T13:00Z"
_MONTHS = {
    name: month
    for month, names in enumerate(
        (
            "jan january januar janv janvier ene enero",
            "feb february februar févr février febrero",
            "mar march mär mrz märz mars marzo",
            "apr april avr avril abr abril",
            "may mai mayo",
            "jun june juni juin junio",
            "jul july juli juil juillet julio",
            "aug august août ago agosto",
            "sep sept september septembre septiembre",
            "oct october okt oktober octobre octubre",
            "nov november novembre noviembre",
            "dec december dez dezember déc décembre dic diciembre",
        ),
        1,
    )
    for name in names.split()
}
_DAY, _NAME, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[^\W\d]+)\.?", r"(?P<year>\d{4}|\d\d)"
_DATES = (
    r"(?P<year>\d{4})[-/.] ?(?P<month>\d\d?)[-/.] ?(?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",  # with points, every locale puts the day first
    rf"(?P<day>\d\d?)(?P<either>/)(?P<month>\d\d?)/{_YEAR}",
    r"(?P<day>\d\d?)(?P<either>-)(?P<month>\d\d?)-(?P<year>\d{4})",
    rf"{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
    rf"{_NAME}[- ]{_DAY},?[- ]{_YEAR}",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?:(?:t|_|,? (?:at )?)(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<utc>z|utc|gmt)?(?: ?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?)?"
)
_STAMPS = [re.compile(_WEEKDAY + date + _CLOCK) for date in _DATES]


class _Readings(NamedTuple):
    """A stamp's time under each order of day and month; None where there is no such date."""

    day_first: datetime | None
    month_first: datetime | None
    zone: Literal["none", "utc", "other"]


def parse_stamps(cells: Sequence[str]) -> list[datetime]:
    """The cells' times in UTC. One order of day and month holds for the whole column."""
    readings = []
    for position, cell in enumerate(cells):
        try:
            readings.append(_readings(cell))
        except ValueError as error:
            raise CellError(position, str(error)) from None
    _refuse_mixed_zones(cells, [reading.zone for reading in readings])
    day_first = [reading.day_first for reading in readings if reading.day_first]
    month_first = [reading.month_first for reading in readings if reading.month_first]
    complete = [times for times in (day_first, month_first) if len(times) == len(cells)]
    if not complete:
        orders = zip(*((reading.day_first, reading.month_first) for reading in readings), strict=True)
        earlier, later = sorted(order.index(None) for order in orders)
        cause = f"{cells[later]!r} and {cells[earlier]!r} put day and month in different orders; {_FIX}"
        raise CellError(later, cause)
    if len(complete) == 1 or day_first == month_first:
        return complete[0]
    # Hours that run on through midnight settle it: under the wrong order they jump by a month.
    if len(steady := [times for times in complete if _is_steady(times)]) == 1:
        return steady[0]
    position = next(i for i, reading in enumerate(readings) if reading.day_first != reading.month_first)
    raise CellError(
        position,
        f"{cells[position]!r} is ambiguous: the day or the month may come first, and the rest of the file "
        f"does not settle which; write the year first, as in {day_first[position]:%Y-%m-%dT%H:%MZ} or "
        f"{month_first[position]:%Y-%m-%dT%H:%MZ}",
    )


def _refuse_mixed_zones(cells: Sequence[str], zones: Sequence[str]) -> None:
    """Beside local times with their offset, one with none is as likely local as it is in UTC."""
    if "none" in zones and "other" in zones:
        bare, local = zones.index("none"), zones.index("other")
        cause = (
            f"{cells[bare][:40]!r} has no offset, but {cells[local][:40]!r} has; give every time its offset"
        )
        raise CellError(bare, cause)


def _is_steady(times: list[datetime]) -> bool:
    return all(abs(later - earlier) < timedelta(days=1) for earlier, later in pairwise(times))


def _readings(cell: str) -> _Readings:
    if is_blank(cell):
        raise ValueError("a time is needed here")
    text = " ".join(cell.lower().replace("−", "-").removeprefix("'").split())
    match = next(filter(None, (stamp.fullmatch(text) for stamp in _STAMPS)), None)
    if match is None:
        raise ValueError(f"{cell[:40]!r} {_diagnosis(text)}")
    year, day = int(match["year"]), int(match["day"])
    month = int(match["month"]) if match["month"].isdecimal() else _MONTHS.get(match["month"], 0)
    if len(match["year"]) == 2:
        year += 2000 if year < 69 else 1900  # POSIX's rule
    if year not in YEARS:
        raise ValueError(f"{cell!r} is not within the years {YEARS[0]} to {YEARS[-1]}")
    clock = _since_midnight(match)
    stated = _time(year, month, day, clock)
    swapped = _time(year, day, month, clock) if "either" in match.re.groupindex else stated
    if stated is None and swapped is None:
        raise ValueError(f"{cell[:40]!r} is not a date and time that exists; {_FIX}")
    if int(match["hours"] or 0) or int(match["minutes"] or 0):
        return _Readings(stated, swapped, "other")
    return _Readings(stated, swapped, "utc" if match["utc"] or match["sign"] else "none")


def _since_midnight(match: re.Match[str]) -> timedelta | None:
    """The time since midnight UTC of the stamp's date, or None if no clock shows it."""
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    clock = timedelta(hours=hour, minutes=minute, seconds=second)
    offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
    if minute > 59 or second >= 60 or clock > timedelta(hours=24) or offset > timedelta(hours=14):
        return None
    return clock + offset if match["sign"] == "-" else clock - offset


def _time(year: int, month: int, day: int, clock: timedelta | None) -> datetime | None:
    if clock is not None:
        with suppress(ValueError):
            return datetime(year, month, day, tzinfo=UTC) + clock
    return None


def _diagnosis(text: str) -> str:
    if re.fullmatch(r"\d{5}(?:[.,]\d+)?", text):
        return "looks like a spreadsheet's day count; format the column as yyyy-mm-dd hh:mm and save again"
    if re.search(r":\d\d(?: [ap]m)? [a-z]{2,4}t$|:\d\d [ecmp]t$", text):
        return (
            "names a time zone, and such names are not unique; give the offset, as in 2024-02-01T13:00+01:00"
        )
    return f"is not a date and time; {_FIX}"
