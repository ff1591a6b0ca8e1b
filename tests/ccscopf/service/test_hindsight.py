"""A service that learns from uploaded actual values, through restarts, and scores its own promises."""

import pandas as pd
import pytest
from pytest import approx

import ccscopf
from tests.ccscopf.service.live import put, served
from tests.ccscopf.service.operating import Console
from tests.support.server import Server, job
from tests.support.weather import edit, windy_study

pytestmark = pytest.mark.slow
HOURS = 5


def test_uploads_of_one_hour_each_give_the_numbers_of_an_unbroken_roll(browser, tmp_path):
    study = windy_study(tmp_path / "study", hours=HOURS)
    edit(tmp_path / "study/actual.csv", lambda table: table.mul([1, 0, 0, 1, 1], axis=0))
    whole = ccscopf.roll(study, tmp_path / "whole", workers=0)
    scored = ccscopf.roll(study, tmp_path / "scored", workers=0, steps=HOURS - 1)
    forecast, actual = (pd.read_csv(tmp_path / f"study/{name}.csv") for name in ("forecast", "actual"))
    study.write_text(study.read_text().replace('actual = "actual.csv"', ""))

    for hour in range(HOURS):
        config = f"[clock]\nstart = 2021-03-01T0{hour}:30:00Z\nspeed = 1e-9\n" + job(
            "now", study, "roll", window="step"
        )
        with Server(tmp_path, config, environment={"CCSCOPF_TOKEN": ""}) as server:
            put(server, "now", "forecast", forecast[hour:])
            if hour:
                put(server, "now", "actual", actual[hour - 1 : hour])
            (step,) = served(server, "now")["steps"]
            assert step["cost"] == approx(whole.steps["cost"][hour], rel=1e-4)
            if hour == HOURS - 1:
                assert server.metric("risk_ratio", job="now") == approx(scored.risk_ratio, rel=0.05)
                assert (
                    server.metric("risk_ratio_high", job="now") > server.metric("risk_ratio", job="now") > 0.5
                )
                console = Console(browser, server)
                console.shows("#trust", "times the promise")
                console.shows("#trust", "came true")
                console.shows("#against-previous", f"{step['cost']:,.2f}")  # of the hour before, and of this
                console.assert_clean()
