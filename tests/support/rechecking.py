"""Holds a written result against the oracle."""

import pytest

import ccscopf
from tests.support import oracle
from tests.support.oracle_levers import LeverOracle


def assert_rechecks(study, folder):
    """The written result holds in the independent model."""
    report, result = oracle.recheck(study, folder), ccscopf.load_result(folder)
    assert report.mismatch_mva < 1e-4
    assert report.hard_violation < 1e-5
    assert result.status in (report.status, "stopped")
    assert result.cost == pytest.approx(report.cost, rel=1e-9)
    assert result.objective == pytest.approx(report.objective, rel=1e-5)
    assert dict(zip(result.outages["id"], result.outages["status"], strict=True)) == report.outages
    for outage in result.outages.itertuples():
        assert outage.lost_load_mw == pytest.approx(report.oracle.state(outage.id).lost_load_mw)
    theirs = {(x["outage"], x["kind"], x["element"], x["side"]): x for x in report.limits}
    ours = {(x["outage"], x["kind"], x["element"], x["side"]): x for x in result.limits.to_dict("records")}
    assert {key for key, x in theirs.items() if x["excess"] > 1.1e-4 * x["scale"]} <= ours.keys()
    for key, limit in ours.items():
        for name in ("value", "bound", "std", "margin", "excess"):
            assert limit[name] == pytest.approx(theirs[key][name], abs=1e-4), (key, name)
    return result


def assert_levers_recheck(study, folder):
    """At the rounded values and with the chosen actions, of which none is needless."""
    result, judge = ccscopf.load_result(folder), LeverOracle(study, folder)
    assert judge.statuses() == dict(zip(result.outages["id"], result.outages["status"], strict=True))
    if result.status == "secure":
        assert judge.intact.state(None).status == "secure"
        chosen = result.actions.dropna(subset="name")
        for outage, name in set(zip(chosen["outage"], chosen["name"], strict=True)):
            assert judge.status(outage, without=name) != "secure", (outage, name)
    return result
