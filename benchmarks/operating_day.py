"""A replayed day through the service, with measurements, a planned outage and a new unit."""

from pathlib import Path
from statistics import median

from tests.support import operating_day

SECONDS_PER_HOUR = 20


def run(folder: Path) -> str:
    planning, hours = operating_day.replay(folder, range(24), SECONDS_PER_HOUR)
    seconds, secure = [hour.seconds for hour in hours], sum(hour.status == "secure" for hour in hours)
    return f"""## An operating day

The service plans 15 July 2020 of RTS-GMLC in [the papers' model](#rolling-steps), and an hourly job follows
that plan (`tests/support/operating_day.py`). Each hour starts from made-up measurements, and every fourth
from a tripped unit. A branch has a planned outage, and at noon a new case adds a unit. On one core, the plan
takes {planning["figures"]["seconds"]:.0f} s, and is `{planning["status"]}`. Of the {len(hours)} hourly runs,
{secure} are `secure`, and they take {median(seconds):.0f} s in the median and {max(seconds):.0f} s at most.
The largest move from a measurement is {max(hour.ramp_used for hour in hours):.4f} of its ramp limit, and an
independent power flow finds no mismatch above {max(hour.mismatch_mva for hour in hours):.0e} MVA."""
