"""The time that schedules and windows follow."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime

SLIGHT_CORRECTION = 60.0  # seconds by which the machine's clock may go back, with no consequence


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

    def is_ahead(self, reading: float) -> bool:
        """Whether an earlier reading, in seconds since 1970, is in the future, as the clock was set back."""
        return reading > self.now().timestamp() + SLIGHT_CORRECTION * max(self.speed, 1.0)
