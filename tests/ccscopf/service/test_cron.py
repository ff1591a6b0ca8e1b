from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccscopf.service.cron import Schedule


def firings(cron, zone, start, count):
    schedule, times = Schedule(cron, zone), [datetime.fromisoformat(start)]
    for _ in range(count):
        times.append(schedule.after(times[-1]))
    return [time.astimezone(schedule.zone).strftime("%d %H:%M%z")[:-2] for time in times[1:]]


@pytest.mark.parametrize(
    ("cron", "start", "expected"),
    [
        ("30 2 * * *", "2026-03-28T00:00Z", ["28 02:30+01", "29 03:00+02", "30 02:30+02"]),
        ("30 2 * * *", "2026-10-24T00:00Z", ["24 02:30+02", "25 02:30+02", "26 02:30+01"]),
        ("0 12 * * *", "2026-03-28T00:00Z", ["28 12:00+01", "29 12:00+02"]),
        ("*/30 * * * *", "2026-03-29T00:00Z", ["29 01:30+01", "29 03:00+02", "29 03:30+02"]),
        (
            "*/30 * * * *",
            "2026-10-24T23:45Z",
            ["25 02:00+02", "25 02:30+02", "25 02:00+01", "25 02:30+01", "25 03:00+01"],
        ),
        ("0 2,3 * * *", "2026-03-29T00:00Z", ["29 03:00+02", "30 02:00+02"]),
    ],
)
def test_both_daylight_saving_days(cron, start, expected):
    assert firings(cron, "Europe/Berlin", start, len(expected)) == expected


@given(
    st.sampled_from(["Europe/Berlin", "America/New_York", "Australia/Lord_Howe"]),
    st.sampled_from(
        [
            "2026-03-08T07:00Z",
            "2026-03-29T01:00Z",
            "2026-04-04T15:00Z",
            "2026-10-25T01:00Z",
            "2026-11-01T06:00Z",
        ]
    ),
    st.integers(-20_000, 20_000),
)
def test_a_quarter_hourly_job_fires_every_quarter_of_a_real_hour(zone, change, seconds):
    schedule, time = (
        Schedule("*/15 * * * *", zone),
        datetime.fromisoformat(change) + timedelta(seconds=seconds),
    )
    last = datetime.fromtimestamp(time.timestamp() // 900 * 900, UTC)
    assert (schedule.latest(time), schedule.after(time)) == (last, last + timedelta(minutes=15))


@pytest.mark.parametrize("cron", ["* * *", "61 * * * *", "0 0 31 2 *", "* * * * * *", "@never"])
def test_bad_expressions_are_refused(cron):
    with pytest.raises(ValueError, match="five cron fields"):
        Schedule(cron, "UTC")
