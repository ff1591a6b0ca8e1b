import random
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


@pytest.mark.parametrize(
    ("cron", "plain"),
    [
        ("0 10-10 * * *", "0 10 * * *"),
        ("10-10/2 * * * *", "10 * * * *"),
        ("5,10-010,20 * * * *", "5,10,20 * * * *"),
        ("0 0 3-3 FEB-2 *", "0 0 3 2 *"),
        ("0 0 * * MON-MON", "0 0 * * 1"),
        ("0 0 * * mon-1", "0 0 * * 1"),
        ("0 0 * * mon-mon#2", "0 0 * * 1#2"),
        ("0 0 * * 7-7", "0 0 * * 0"),
        ("0 0 * * 7-sun", "0 0 * * 0"),
        ("0 0 * * 0-7", "0 0 * * *"),
        ("5/15 * * * *", "5,20,35,50 * * * *"),
        ("59/15 * * * *", "59 * * * *"),
        ("0 0 * * 1/2", "0 0 * * 1,3,5"),
        ("0 22-2 * * *", "0 22,23,0,1,2 * * *"),
        ("0 21-4/3 * * *", "0 21,0,3 * * *"),
        ("0 0 * * sat-tue/2", "0 0 * * 6,1"),
        ("0 0 * nov-feb *", "0 0 * 11,12,1,2 *"),
        ("0 0 ? * fri-sun", "0 0 * * 5,6,0"),
        ("0 0 30-L * ?", "0 0 30,31 * *"),
        ("0 0 31 2 mon", "0 0 * 2 1"),
        ("@weekly", "0 0 * * 0"),
    ],
)
def test_a_spelling_means_its_plain_list(cron, plain):
    start = "2026-01-01T00:00Z"
    assert firings(cron, "UTC", start, 40) == firings(plain, "UTC", start, 40)


@pytest.mark.parametrize(
    ("cron", "days"),
    [
        ("0 0 L * *", [31, 28, 31]),
        ("0 0 15,L * *", [15, 31, 15]),
        ("0 0 15W * *", [15, 16, 16]),
        ("0 0 * * fri#2", [9, 13, 13]),
        ("0 0 * * 1-2#1", [5, 6, 2]),
        ("0 0 * * L5", [30, 27, 27]),
    ],
)
def test_days_that_move_from_month_to_month(cron, days):
    assert firings(cron, "UTC", "2026-01-01T00:00Z", 3) == [f"{day:02} 00:00+00" for day in days]


def test_a_range_of_one_hour_fires_once_when_that_hour_comes_twice():
    assert firings("30 2-2 * * *", "Europe/Berlin", "2026-10-24T12:00Z", 2) == ["25 02:30+02", "26 02:30+01"]


MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
WEEKDAYS = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"]
FIELDS = [(0, 59, []), (0, 23, []), (1, 31, []), (1, 12, MONTHS), (0, 7, WEEKDAYS)]


def draw_field(draw, lowest, highest, names):
    """The text of a field, and the numbers that classic cron takes it for."""

    def number():
        return draw.choice([lowest, highest, highest - 1, *draw.choices(range(lowest, highest + 1), k=4)])

    def spelled(value):
        name = dict(enumerate(names, lowest)).get(value, str(value))
        return draw.choice([str(value), f"{value:02}", name, name.upper()])

    def item():
        first, last = sorted([number(), number()])
        step = draw.choice([1, 2, 3, 7, 15, 90])
        return draw.choice(
            [
                (spelled(first), [first]),
                (f"{spelled(first)}-{spelled(first)}", [first]),
                (f"{spelled(last)}-{spelled(last)}/{step}", [last]),
                (f"{spelled(first)}-{spelled(last)}", range(first, last + 1)),
                (f"{spelled(first)}-{spelled(last)}/{step}", range(first, last + 1, step)),
                (f"*/{step}", range(lowest, highest + 1, step)),
            ]
        )

    if draw.random() < 0.3:
        return "*", set(range(lowest, highest + 1))
    texts, numbers = zip(*(item() for _ in range(draw.choice([1, 1, 2, 3]))), strict=True)
    return ",".join(texts), set().union(*numbers)


def classic_firing(texts, numbers, time, forwards):
    """Tries day after day, and each time of a matching day. Nine years hold a 29 February."""
    minutes, hours, days, months, weekdays = numbers
    both_must_match = "*" in (texts[2], texts[4])
    for distance in range(9 * 366):
        day = time + timedelta(days=distance if forwards else -distance)
        matches = [day.day in days, day.isoweekday() in weekdays or day.isoweekday() % 7 in weekdays]
        if day.month in months and (all(matches) if both_must_match else any(matches)):
            times = [day.replace(hour=hour, minute=minute, second=0) for hour in hours for minute in minutes]
            if on_that_side := [firing for firing in times if (firing > time) == forwards]:
                return min(on_that_side) if forwards else max(on_that_side)
    return None


@pytest.mark.parametrize("seed", range(4))
def test_schedules_agree_with_a_brute_force_classic_cron(seed):
    draw = random.Random(seed)
    for _ in range(100):
        texts, numbers = zip(*(draw_field(draw, *field) for field in FIELDS), strict=True)
        cron = " ".join(texts)
        time = datetime(2027, 1, 1, tzinfo=UTC) + timedelta(seconds=30 * draw.randrange(2 * 365 * 2880))
        following = classic_firing(texts, numbers, time, forwards=True)
        if following is None:
            with pytest.raises(ValueError, match="that can match"):
                Schedule(cron, "UTC")
            continue
        schedule = Schedule(cron, "UTC")
        for moment in (time, following, following - timedelta(seconds=1)):
            expected = [classic_firing(texts, numbers, moment, forwards) for forwards in (False, True)]
            assert [schedule.latest(moment), schedule.after(moment)] == expected, (cron, moment)


@pytest.mark.parametrize(
    "cron", ["R * * * *", "r(0-30) * * * *", "R/15 * * * *", "0 H * * *", "0 0 1,H(2-9)/2 * *", "0 0 * * R"]
)
def test_random_and_hashed_fields_are_refused(cron):
    with pytest.raises(ValueError, match=r"not random \(R\) or hashed \(H\)"):
        Schedule(cron, "UTC")


@pytest.mark.parametrize(
    "cron",
    [
        *["* * *", "* * * * * *", "@never", "0 0 31 2 *"],
        *["61 * * * *", "60-60 * * * *", "0 0 0-0 * *", "0 0 * 13 *", "0 0 * * 8-8", "0 0 * * 1#6"],
        *["*/0 * * * *", "1,,2 * * * *", "1-2-3 * * * *", "-1 * * * *", "*-5 * * * *", "? * * * *"],
        *["mon * * * *", "0 0 * * jan", "0 L * * *"],
    ],
)
def test_bad_expressions_are_refused(cron):
    with pytest.raises(ValueError, match="five cron fields"):
        Schedule(cron, "UTC")


@pytest.mark.parametrize("days", ["1W", "15", "L", "31W,3"])
@pytest.mark.parametrize("weekdays", ["1", "5#2", "L3", "0,2#1"])
def test_either_day_field_may_match_also_where_a_day_moves(days, weekdays):
    def dates(day, weekday):
        schedule, time = Schedule(f"0 6 {day} * {weekday}", "UTC"), datetime(2027, 1, 1, tzinfo=UTC)
        while (time := schedule.after(time)).month < 8:
            yield time

    alone = [*((day, "*") for day in days.split(",")), *(("*", weekday) for weekday in weekdays.split(","))]
    assert list(dates(days, weekdays)) == sorted({time for fields in alone for time in dates(*fields)})
