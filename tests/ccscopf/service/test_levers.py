"""Controls and actions in the served dispatch and the console."""

import pandas as pd
import pytest
from pytest import approx

from tests.ccscopf.service.live import CLOCK, as_text, put, served
from tests.ccscopf.service.operating import Console
from tests.support.corridor import SHIFTER, WEAK, corridor, corridor_study, scheme
from tests.support.server import Server, job

pytestmark = pytest.mark.slow
INSTRUCTION = 'If bus 1 – bus 3, circuit 1 trips: the scheme "open 5" will open bus 1 – bus 4, circuit 1.'


def test_the_service_serves_them_and_follows_their_branch_into_another_case(browser, tmp_path):
    times = pd.date_range("2021-03-01", periods=4, freq="h", tz="UTC")
    pd.DataFrame({"time": times, "load": 330}).to_csv(tmp_path / "load.csv", index=False)
    keys = {"series": {"forecast": "load.csv"}, "horizon": {"lookahead": 2}}
    study = corridor_study(tmp_path, [SHIFTER | {"price": 2, "max": 4}], [scheme("open", WEAK)], **keys)
    config = CLOCK + job("day", study, "roll", window="step")
    with Server(tmp_path, config, environment={"CCSCOPF_TOKEN": ""}) as server:
        (step, *_) = served(server, "day")["steps"]
        (shifter,) = step["controls"]
        assert step["status"] == "secure" and shifter["element"] == WEAK and shifter["value"] > 0
        assert INSTRUCTION in step["instructions"] and {line["kind"] for line in step["actions"]} == {"open"}

        console = Console(browser, server)
        console.shows("#levers", INSTRUCTION)
        console.shows("#levers", f"({shifter['value']:g}°)")
        console.assert_clean()

        case = corridor()
        case["branch"] = case["branch"][[4, 0, 1, 2, 3, 5, 6, 7]]
        put(server, "day", "case?format=m", as_text(case, tmp_path))
        (moved, *_) = served(server, "day")["steps"]
        assert (moved["controls"][0]["element"], moved["controls"][0]["value"]) == (1, shifter["value"])
        assert INSTRUCTION in moved["instructions"] and moved["cost"] == approx(step["cost"], rel=2e-4)
