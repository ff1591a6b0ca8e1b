"""A service that follows its plan's commitment, through a restart and a change of case."""

import pandas as pd
import pytest

from tests.ccscopf.service.live import CLOCK, as_text, put, served
from tests.ccscopf.service.operating import Console
from tests.support.server import Server, job
from tests.support.small_commitments import commitment_study, grid_with_peaker

pytestmark = pytest.mark.slow
UNITS = [
    {"row": 2, "name": "Slow", "committable": "true", "initial_hours": -4},
    {"row": 3, "name": "<b>Fast</b>", "committable": "true", "initial_hours": -4}
    | {"min_up_hours": 3, "start_minutes": 20, "start_cost": 100},
]


def test_a_fast_unit_starts_and_keeps_its_minimum_time(browser, tmp_path):
    case = grid_with_peaker()
    case["gen"][3, 7] = 0
    case["bus"][4, 3] = 20
    plan, intraday = (
        commitment_study(tmp_path / name, UNITS, [170] * 7, case, lookahead)
        for name, lookahead in (("plan", 7), ("now", 1))
    )

    def serving(hour):
        """A new clock would void what is committed, so the job looks further ahead instead."""
        config = CLOCK
        config += job("plan", plan, "roll", window="study") + job(
            "now", intraday, "roll", window="step", follows="plan", lead_minutes=60 * hour - 30
        )
        return Server(tmp_path, config, environment={"CCSCOPF_TOKEN": ""})

    def running(step):
        return [unit["label"] for unit in step["commitment"] if unit["on"]]

    with serving(1) as server:
        assert not any(map(running, served(server, "plan")["steps"]))
        forecast = pd.read_csv(tmp_path / "now/forecast.csv")
        put(server, "now", "forecast", forecast.assign(load=[170, 330, *[170] * 5]))
        (step,) = served(server, "now")["steps"]
        assert (step["status"], step["starts"], step["start_cost"]) == ("secure", ["<b>Fast</b>"], 100)
        console = Console(browser, server)
        console.click('[aria-label="now"] .name')
        console.shows("#commitment", "<b>Fast</b>")
        console.shows("#dispatch", "Units that start in this step")
        console.assert_clean()

    with serving(3) as server:
        moved = case | {name: case[name][[2, 0, 1, 3]] for name in ("gen", "gencost")}
        put(server, "now", "case?format=m", as_text(moved, tmp_path))
        (step,) = served(server, "now")["steps"]
        assert running(step) == ["<b>Fast</b>"] and step["starts"] == [] and step["commitment"][0]["row"] == 1
    with serving(4) as server:
        (step,) = served(server, "now")["steps"]
        assert step["stops"] == ["<b>Fast</b>"] and not running(step)
