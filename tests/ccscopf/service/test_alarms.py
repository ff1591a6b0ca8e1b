from dataclasses import replace
from types import SimpleNamespace

import pytest

from ccscopf.service.alarms import Condition, alarms
from ccscopf.service.dispatch import Freshness

GOOD = {"state": "done", "status": "secure", "submitted": 0, "finished": 20, "figures": {}}
FAILED = {"state": "failed", "status": None, "error": "no forecast"}
INSECURE = GOOD | {"status": "insecure"}
CALM = Condition(SimpleNamespace(name="job"), Freshness(GOOD, 5, 0, None), GOOD, 5, 120, 60, 60)


@pytest.mark.parametrize(
    ("change", "kinds"),
    [
        ({}, []),
        ({"last": None, "fresh": Freshness(None, 5, 0, "there is none yet")}, []),
        ({"fresh": Freshness(GOOD, 5, 0, "its last step has ended")}, []),
        ({"fresh": Freshness(GOOD, 5, 1, "its last step has ended")}, ["stale"]),
        ({"last": FAILED}, ["run failed"]),
        (
            {"last": FAILED, "fresh": Freshness(INSECURE, 5, 0, "a later run failed")},
            ["run failed", "not secure"],
        ),
        ({"last": GOOD | {"status": "stopped", "finished": 61}}, ["not secure", "deadline missed"]),
        ({"last": GOOD | {"figures": {"realised_risk_ratio": 3.0, "realised_risk_ratio_low": 0.9}}}, []),
        (
            {"last": GOOD | {"figures": {"realised_risk_ratio": 3.0, "realised_risk_ratio_low": 1.1}}},
            ["risk over promise"],
        ),
        ({"measurement_age": 121, "queued": 6}, ["measurements old", "backlog"]),
        ({"measurement_age": 1e6, "period": None}, []),
    ],
)
def test_what_raises_an_alarm(change, kinds):
    assert [alarm.kind for alarm in alarms(None, [replace(CALM, **change)])] == kinds


def test_the_service_not_being_ready_comes_after_what_is_critical():
    raised = alarms("the disk is full", [replace(CALM, last=FAILED)])
    assert [(alarm.job, alarm.severity) for alarm in raised] == [("job", "critical"), (None, "warning")]
