"""Cron schedules in a time zone.

Clock changes follow classic cron. A job at fixed hours runs once: at the end of a gap if its time is skipped,
and the first time if its time comes twice. A job that runs in every hour follows the real hours.
"""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from croniter import CroniterError, croniter

_SHIFT = timedelta(hours=3)  # no clock change is larger


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("should be a time zone such as 'UTC' or 'Europe/Berlin'") from None


class Schedule:
    def __init__(self, cron: str, zone: str) -> None:
        self.cron, self.zone = cron, time_zone(zone)
        try:
            if len(cron.split()) != 5 and not cron.startswith("@"):
                raise CroniterError
            hours = croniter.expand(cron)[0][1]
            croniter(cron, datetime(2020, 1, 1)).get_next()
        except (CroniterError, ValueError):
            raise ValueError("should be five cron fields that can match, such as '*/15 * * * *'") from None
        self._hourly = hours == ["*"] or len(hours) == 24

    def after(self, time: datetime) -> datetime:
        """The first firing later than `time`."""
        return min(firing for firing in self._around(time, forwards=True) if firing > time)

    def latest(self, time: datetime) -> datetime:
        """The last firing up to and including `time`."""
        return max(firing for firing in self._around(time, forwards=False) if firing <= time)

    def _around(self, time: datetime, forwards: bool) -> Iterator[datetime]:
        """Near a clock change, wall times are out of order; so a margin of them is tried on both sides."""
        steady = len({(time + shift).astimezone(self.zone).utcoffset() for shift in (-_SHIFT, _SHIFT)}) == 1
        margin = (timedelta(minutes=1) if steady else _SHIFT) * (1 if forwards else -1)
        here = time.astimezone(self.zone).replace(tzinfo=None)
        walls, found = croniter(self.cron, here - margin), False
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
