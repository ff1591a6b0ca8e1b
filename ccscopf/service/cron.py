"""Cron schedules in a time zone.

Clock changes follow classic cron. A job at fixed hours runs once: at the end of a gap if its time is skipped,
and the first time if its time comes twice. A job that runs in every hour follows the real hours.

croniter finds the wall times, but ranges and steps are written out as lists before it sees them. It would
read `10-10` as the whole field, and draw `R` anew at every call.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from croniter import CroniterBadDateError, CroniterError, croniter

_SHIFT = timedelta(hours=3)  # no clock change is larger
_MALFORMED = "should be five cron fields that can match, such as '*/15 * * * *'"
_RANDOM = re.compile(r"[rh](\(.*\))?(/.*)?")
_RANGE = re.compile(r"(\*|(?P<first>\w+)(-(?P<last>\w+))?)(/(?P<step>\d+))?", re.ASCII)
_DAY_BY_RULE = re.compile(r"l|\d+w|w\d+", re.ASCII)  # the month's last day, or the working day nearest a date
_LAST_SUCH_WEEKDAY = re.compile(r"l\d+", re.ASCII)


@dataclass(frozen=True)
class _Field:
    """The values of one cron field. They form a circle, so the hours `22-2` pass through midnight."""

    lowest: int
    highest: int
    names: tuple[str, ...] = ()  # of the values from the lowest on
    closes: bool = False  # whether the number after the highest is the lowest again, as 7 is Sunday

    def values(self, item: str) -> list[int]:
        """Of `*`, `a` or `a-b`, each with or without a `/step`."""
        parts = _RANGE.fullmatch(item)
        if not parts or (step := int(parts["step"] or 1)) == 0:
            raise ValueError(_MALFORMED)
        first = self._value(parts["first"]) if parts["first"] else self.lowest
        if parts["last"]:
            last = self._value(parts["last"])
        elif parts["step"] or item == "*":
            last = self.highest
        else:
            last = first
        turn = self.highest - self.lowest + 1
        if last < first:
            last += turn
        return [self.lowest + (value - self.lowest) % turn for value in range(first, last + 1, step)]

    def _value(self, word: str) -> int:
        if word in self.names:
            return self.lowest + self.names.index(word)
        largest = self.highest + 1 if self.closes else self.highest
        if not (word.isdigit() and self.lowest <= int(word) <= largest):
            raise ValueError(_MALFORMED)
        return int(word)


_MINUTE = _Field(0, 59)
_HOUR = _Field(0, 23)
_DAY = _Field(1, 31)
_MONTH = _Field(1, 12, ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"))
_WEEKDAY = _Field(0, 6, ("sun", "mon", "tue", "wed", "thu", "fri", "sat"), closes=True)


def _without_ranges(cron: str) -> str:
    """The same schedule, with each field a `*` or a list of single values."""
    if cron.startswith("@"):
        return cron
    texts = cron.lower().split()
    if len(texts) != 5:
        raise ValueError(_MALFORMED)
    minute, hour, day, month, weekday = texts
    day, weekday = ("*" if text == "?" else text for text in (day, weekday))
    fields = [(minute, _MINUTE), (hour, _HOUR), (day, _DAY), (month, _MONTH), (weekday, _WEEKDAY)]
    return " ".join(_as_list(text, field) for text, field in fields)


def _as_list(text: str, field: _Field) -> str:
    if text == "*":
        return text
    return ",".join(single for item in text.split(",") for single in _singles(item, field))


def _singles(item: str, field: _Field) -> list[str]:
    """Days that move from month to month (`L`, `15W`, `L5`, `5#2`) are left for croniter to find."""
    if _RANDOM.fullmatch(item):
        raise ValueError("should name fixed times, not random (R) or hashed (H) ones")
    if field is _DAY:
        if _DAY_BY_RULE.fullmatch(item):
            return [item]
        item = item.replace("-l", f"-{_DAY.highest}")
    if field is _WEEKDAY:
        if _LAST_SUCH_WEEKDAY.fullmatch(item):
            return [item]
        if "#" in item:
            weekdays, _, week = item.partition("#")
            return [f"{weekday}#{week}" for weekday in field.values(weekdays)]
    return [str(value) for value in field.values(item)]


def _alternatives(lists: str) -> list[str]:
    """Either day field may match. croniter sees to that only for plain numbers, so each day that moves from
    month to month gets a schedule of its own.
    """
    if lists.startswith("@"):
        return [lists]
    minute, hour, days, month, weekdays = lists.split()
    if not re.search("[lw#]", days + weekdays):
        return [lists]
    either = [(day, "*") for day in days.split(",") if day != "*"]
    either += [("*", weekday) for weekday in weekdays.split(",") if weekday != "*"]
    return [f"{minute} {hour} {day} {month} {weekday}" for day, weekday in either]


def _can_match(lists: str) -> bool:
    try:
        croniter(lists, datetime(2020, 1, 1)).get_next()
    except CroniterBadDateError:
        return False
    return True


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("should be a time zone such as 'UTC' or 'Europe/Berlin'") from None


class Schedule:
    def __init__(self, cron: str, zone: str) -> None:
        self.cron, self.zone = cron, time_zone(zone)
        alternatives = _alternatives(_without_ranges(cron))
        try:
            hours = croniter.expand(alternatives[0])[0][1]
            self._alternatives = list(filter(_can_match, alternatives))
        except (CroniterError, ValueError):
            raise ValueError(_MALFORMED) from None
        if not self._alternatives:
            raise ValueError(_MALFORMED)
        self._hourly = hours == ["*"] or len(hours) == 24

    def after(self, time: datetime) -> datetime:
        """The first firing later than `time`."""
        return min(firing for firing in self._around(time, forwards=True) if firing > time)

    def latest(self, time: datetime) -> datetime:
        """The last firing up to and including `time`."""
        return max(firing for firing in self._around(time, forwards=False) if firing <= time)

    def _around(self, time: datetime, forwards: bool) -> Iterator[datetime]:
        for lists in self._alternatives:
            yield from self._firings(lists, time, forwards)

    def _firings(self, lists: str, time: datetime, forwards: bool) -> Iterator[datetime]:
        """Near a clock change, wall times are out of order; so a margin of them is tried on both sides."""
        steady = len({(time + shift).astimezone(self.zone).utcoffset() for shift in (-_SHIFT, _SHIFT)}) == 1
        margin = (timedelta(minutes=1) if steady else _SHIFT) * (1 if forwards else -1)
        here = time.astimezone(self.zone).replace(tzinfo=None)
        walls, found = croniter(lists, here - margin), False
        while True:
            wall = walls.get_next(datetime) if forwards else walls.get_prev(datetime)
            for firing in self._instants(wall):
                found |= (firing > time) == forwards
                yield firing
            if found and (wall > here + margin) == forwards:
                return

    def _instants(self, wall: datetime) -> list[datetime]:
        readings = sorted({wall.replace(tzinfo=self.zone, fold=fold).astimezone(UTC) for fold in (0, 1)})
        real = [each for each in readings if each.astimezone(self.zone).replace(tzinfo=None) == wall]
        if self._hourly:
            return real
        return real[:1] or self._instants(wall + timedelta(minutes=1))
