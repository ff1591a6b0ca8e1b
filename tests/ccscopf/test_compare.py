"""`compare`, and what a roll's summary and a notebook show."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ccscopf
from ccscopf import InputError, load_study
from tests.ccscopf.test_roll import LOADS, WIND, rolling
from tests.support.browsing import NASTY


def solved(study, changes=None, out=None):
    return ccscopf.solve(load_study(study, changes), out, workers=0)


def test_a_case_with_its_rows_in_another_order_is_the_same(tiny):
    tables = load_study(tiny).case_tables()
    for name in ("gen", "gencost", "branch", "gen_name"):
        tables |= {name: tables[name][::-1]} if name in tables else {}
    tight = {"rating_factors": dict.fromkeys(range(1, 9), 0.75)}
    before, after = solved(tiny, tight), solved(tiny, tight | {"case": tables})
    assert before.status == "insecure" and before.generators["p_mw"].tolist() != approx(
        after.generators["p_mw"].tolist(), abs=1
    )
    found = ccscopf.compare(before, after)
    assert found.set_points["change"].abs().max() < 0.2 and found.outages.empty
    assert len(found.limits) and (found.limits["before"] == found.limits["after"]).all()


def test_it_says_what_an_outage_request_changes(tiny, tmp_path, run):
    units = pd.DataFrame({"row": [3], "name": [NASTY]})
    before = solved(tiny, {"units": units}, tmp_path / "a")
    after = solved(tiny, {"units": units, "out_of_service": ["branch:1", "generator:3"]}, tmp_path / "b")
    assert (before.status, after.status) == ("secure", "insecure")
    code, printed, _ = run("compare", tmp_path / "a", tmp_path / "b")
    found = ccscopf.compare(before, after)
    assert code == 0 and printed.startswith(found.summary())
    assert found.steps["cost_change"].item() == approx(after.cost - before.cost)
    moved = found.set_points.query("kind == 'unit'").set_index("label")["change"]
    assert moved[NASTY] == approx(-before.generators["p_mw"][2])
    assert found.prices["change"].tolist() == approx((after.buses["price"] - before.buses["price"]).tolist())
    failing = {*after.outages["id"][after.outages["status"] != "secure"]}
    assert {*found.outages.query("after not in ('secure', 'absent')")["id"]} - {""} == failing
    for words in (
        "It was secure, and is now insecure",
        "The key out_of_service",
        "newly fail",
        "hold the penalty",
    ):
        assert words in printed
    page = (tmp_path / "b/comparison/comparison.html").read_text()
    assert NASTY not in page and NASTY not in found._repr_html_() and "Limits that newly fail" in page
    assert len(pd.read_csv(tmp_path / "b/comparison/set_points.csv")) == len(found.set_points)
    assert run("compare", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "a")[0] == 2


def test_a_result_with_no_dispatch_has_only_its_verdict_compared(tiny):
    none = solved(tiny, {"out_of_service": ["generator:1", "generator:2", "generator:3"]})
    found = ccscopf.compare(solved(tiny), none)
    assert found.summary().startswith("It was secure, and is now infeasible") and found.set_points.empty
    assert "infeasible" in found.page() and "That much load cannot be supplied" in none.summary()


def test_rolls_are_compared_over_their_common_steps(tiny, tmp_path):
    study, start = rolling(tiny, steps=3, lookahead=1, coupled=False), pd.Timestamp("2021-03-01 01:00Z")
    first = ccscopf.roll(study, tmp_path / "a", workers=0)
    later = ccscopf.roll(load_study(study, {"risk.budget": 1e-6}), tmp_path / "b", start=start, workers=0)
    found = ccscopf.compare(tmp_path / "a", later)
    changes = later.steps["cost"][:2].to_numpy() - first.steps["cost"][1:].to_numpy()
    assert found.steps["time"].iloc[0] == start and found.steps["cost_change"].tolist() == approx(changes)
    assert "Of 2 steps in common" in found.summary() and f"by {changes.sum():+,.2f}" in found.summary()
    assert len(ccscopf.compare(first, later.step(0)).steps) == 1
    with pytest.raises(InputError, match="no step in common"):
        ccscopf.compare(first, later.step(2))


def test_a_replay_names_its_violations_and_the_summary_what_bound(tiny, tmp_path):
    study = rolling(tiny, steps=2, lookahead=1, coupled=False)
    forecast = pd.read_csv(study.with_name("forecast.csv"))
    actual = forecast.assign(load=np.multiply(LOADS, 1.35), wind=WIND)
    roll = ccscopf.roll(load_study(study, {"series.actual": actual}), tmp_path / "out", workers=0)
    named, summary = roll.violations, roll.summary()
    counts = named.assign(is_intact=named["outage"] == "").groupby("time")["is_intact"].agg(["sum", "size"])
    assert counts["sum"].tolist() == roll.replay["violations"].tolist()
    assert (counts["size"] - counts["sum"]).tolist() == roll.replay["insecure_outages"].tolist() != [0, 0]
    assert (named["value"] - named["bound"]).abs().tolist() == approx(named["excess"].tolist())
    assert roll.replay["worst_outage"].str.contains("loading of .*, after losing .* MVA over").all()

    results = [roll.step(k) for k in range(2)]
    dearest = results[0].limits.query("kind == 'thermal'").nlargest(1, "shadow_price")["label"].item()
    assert re.search(
        f"\n  loading of {dearest}, after losing .*: in 2 steps from .*; up to .* per MVA", summary
    )
    supplied = [
        own.generators["p_mw"].sum() + own.sources.eval("forecast_mw * utilisation").sum() for own in results
    ]
    assert roll.steps["losses_mw"].tolist() == approx(
        [mw - own.load_mw for mw, own in zip(supplied, results, strict=True)], abs=1e-3
    )
    assert "The least upward reserve is" in summary and "What the replay found violated" in summary


def test_a_result_shows_in_a_notebook_and_its_names_stay_text(tiny):
    result = solved(tiny, {"units": pd.DataFrame({"row": [1], "name": [NASTY]})})
    page = result._repr_html_()
    assert "SECURE: every limit" in page and "<code>generators</code> (4)" in page and NASTY not in page
