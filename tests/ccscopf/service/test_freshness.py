import time
from datetime import datetime

import pytest

from ccscopf.service.clock import Clock
from ccscopf.service.config import load_config
from ccscopf.service.dispatch import freshness
from ccscopf.service.store import Store
from tests.support.server import job

FRIDAY = "2026-03-06T12:00:01Z"


@pytest.mark.parametrize(
    ("now", "overdue"),
    [
        ("2026-03-08T18:00Z", 0),
        ("2026-03-09T12:05Z", 0),
        ("2026-03-09T12:12Z", 120),
        ("2026-03-10T12:10Z", 86400),
    ],
)
def test_a_weekday_job_is_overdue_only_after_mondays_deadline(tiny, tmp_path, now, overdue):
    (tmp_path / "service.toml").write_text(job("weekdays", tiny, cron="0 12 * * 1-5"))
    weekdays, store = load_config(tmp_path / "service.toml").jobs["weekdays"], Store(tmp_path / "state")
    store.begin(run := store.submit("weekdays", None, 1))
    (tmp_path / "result").mkdir()
    store.commit(
        run, tmp_path / "result", "secure", {"clock": datetime.fromisoformat(FRIDAY).timestamp()}, []
    )
    clock = Clock(datetime.fromisoformat(now).timestamp(), time.time())
    found = freshness(weekdays, store, clock, 600, time.time())
    store.close()
    assert found.overdue_seconds == pytest.approx(overdue, abs=30)
    assert found.stale_because == ("the next scheduled run is overdue" if overdue else None)
