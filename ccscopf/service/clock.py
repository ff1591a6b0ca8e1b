"""The time that schedules and windows follow."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime


@dataclass(frozen=True)
class Clock:
    """It read `start` at the real time `origin`, both in seconds since 1970. By default it is real."""

    start: float = 0.0
    origin: float = 0.0
    speed: float = 1.0

    def now(self) -> datetime:
        return self.at(time.time())

    def at(self, real: float) -> datetime:
        return datetime.fromtimestamp(self.start + (real - self.origin) * self.speed, UTC)
