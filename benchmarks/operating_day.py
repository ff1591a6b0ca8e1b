"""A replayed day through the service, with measurements, a planned outage and a new unit."""

from pathlib import Path

from benchmarks.measure import table
from tests.support import operating_day
from tests.support.operating_day import LINE, OUT, Hour

SECONDS_PER_HOUR = 30
TEXT = f"""## An operating day

`ccscopf serve --workers 0` on `ccscopf example rts-gmlc` for 15 July 2020, with an hour in
{SECONDS_PER_HOUR} s. A day-ahead job plans the day at noon on the eve, and an hourly job follows it.
Branch {LINE} has a planned outage from {OUT.start}:00 to {OUT.stop}:00. At noon an uploaded case has a
new unit of 80 MW in its first row, so every other unit's row moves. A state is uploaded before each hour.
It is made up: the last set points with errors of 5 %, and the stored energy with one of 3 MWh. As hourly
ramps seldom bind on this grid, every fourth state also has the most loaded slow unit at 0, as after a
trip. *Ramp used* is the largest move from a measured output, as a share of that unit's ramp limit. Only
the end of each four-hour window is held to the plan, so the steps within it depart. From 21:00 on,
windows end after the plan does."""


def run(folder: Path) -> str:
    planning, hours = operating_day.replay(folder, range(24), SECONDS_PER_HOUR)
    warm, ramp = sum(hour.warm for hour in hours), max(hour.ramp_used for hour in hours)
    energy, mismatch = max(hour.energy_error_mwh for hour in hours), max(hour.mismatch_mva for hour in hours)
    figures = (
        f"The plan took {planning['figures']['seconds']:.0f} s, and is `{planning['status']}`. "
        f"{warm} of the {len(hours)} hourly runs started warm. The largest move was {ramp:.6f} of its ramp "
        f"limit. Stored energy went on from its measurement to within {energy:.0e} MWh, and the oracle's "
        f"largest mismatch was {mismatch:.0e} MVA."
    )
    header = "hour|status|seconds|line|new unit, MW|ramp used|stored less planned, MWh"
    return f"{TEXT}\n\n{table(header, list(map(_row, hours)))}\n\n{figures}"


def _row(hour: Hour) -> list[str]:
    return [
        f"{hour.hour}:00",
        hour.status,
        f"{hour.seconds:.0f}",
        "out" if hour.line_is_out else "",
        "" if hour.new_unit_mw is None else f"{hour.new_unit_mw:.0f}",
        f"{100 * hour.ramp_used:.0f} %",
        f"{hour.departure_mwh:+.1f}",
    ]
