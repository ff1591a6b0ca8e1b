"""A day of RTS-GMLC through a real service, with this module in the part of the control room.

A day-ahead job plans the day, and an hourly job follows it. Before each hour the control room sends what it
has measured: the last set points, missed by a seeded error. Every fourth hour the most loaded of the slow
units has tripped, and is measured at 0. One line has a planned outage, and at noon a case comes with a new
unit in its first row.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.support import cases, grids, oracle
from tests.support.server import Server, job, until

DAY, HOUR = pd.Timestamp("2020-07-15T00:00Z"), pd.Timedelta(hours=1)
LINE, OUT = 28, range(9, 15)  # a branch row, and the hours of its outage
NOON = 12
NEW_UNIT, NEW_COST = [118, 0, 0, 40, -20, 1.02, 100, 1, 80, 0], [1, 0, 0, 4, 0, 0, 20, 200, 50, 550, 80, 950]
MISSED_BY, ENERGY_ERROR_MWH = 0.05, 3.0  # standard deviations; the first as a share of the set point


@dataclass
class Hour:
    hour: int
    status: str
    seconds: float
    warm: bool
    new_unit_mw: float | None
    line_is_out: bool
    ramp_used: float  # the largest move from a measured output, over that unit's ramp limit
    energy_error_mwh: float  # against the measured energy, less what the step takes out
    mismatch_mva: float  # in the oracle


def replay(folder, hours, seconds_per_hour, edit_study=lambda path: None):
    """The day-ahead run, and each of the `hours`. Once the plan is made, the clock is set on to the first."""
    study = cases.plain_rts_gmlc(folder, (DAY - 24 * HOUR).date(), days=2)
    for path in (study, folder / "day-ahead.toml"):
        edit_study(path)
    forecast = pd.read_csv(folder / "forecast.csv")
    is_out = ((pd.to_datetime(forecast["time"]) - DAY) // HOUR).isin(OUT)
    forecast.assign(**{f"branch:{LINE}": 1 - is_out}).to_csv(folder / "forecast.csv", index=False)

    def config(start, speed):
        text = f"[clock]\nstart = {start.isoformat()}\nspeed = {speed}\n"
        text += job("day-ahead", folder / "day-ahead.toml", "roll", cron="0 12 14 7 *")
        return text + job(
            "intraday", study, "roll", cron="0 * 15-16 7 *", follows="day-ahead", deadline_seconds=600
        )

    with Server(folder, config(DAY - 12 * HOUR - pd.Timedelta(seconds=8), 1)) as server:
        planning = ended(server, "day-ahead", DAY - 12 * HOUR)
        plan = server.get("/v1/jobs/day-ahead/dispatch")["steps"]
    with Server(folder, config(DAY + (hours[0] - 0.9) * HOUR, 3600 / seconds_per_hour)) as server:
        room = ControlRoom(server, folder, plan[max(hours[0] - 1, 0)])
        return planning, [room.operate(hour) for hour in hours]


def ended(server, name, firing):
    def of_firing():
        runs = server.get(f"/v1/runs?job={name}")
        return [run for run in runs if pd.Timestamp(run["scheduled_for"]) == firing and run["finished"]]

    (run,) = until(of_firing, 3600)
    assert run["state"] == "done" and run["status"] != "infeasible", run
    return run


class ControlRoom:
    def __init__(self, server, folder, step):
        self._server, self._folder, self._step = server, folder, step
        self._rng, self._case = np.random.default_rng(15), oracle.read_case(folder / "rts_gmlc.m")
        units = pd.read_csv(folder / "units.csv", index_col="name")
        self._ramp_mw = 60 * units["ramp_mw_per_min"]
        self._p_max = pd.Series(self._case["gen"][units["row"] - 1, 8], units.index)
        (self._storage,) = pd.read_csv(folder / "storage.csv").to_dict("records")

    def operate(self, hour):
        if hour == NOON:
            self._send_new_case()
        outputs, energy = self._send_measurements(hour)
        run = ended(self._server, "intraday", DAY + hour * HOUR)
        dispatch = self._server.get("/v1/jobs/intraday/dispatch")
        (self._step,) = dispatch["steps"]
        assert dispatch["run"] == run["id"] and pd.Timestamp(self._step["time"]) == DAY + hour * HOUR

        (cell,), set_points = self._step["storage"], self._set_points()
        efficiency = self._storage["charge_efficiency"]
        taken = cell["p_mw"] * (1 / efficiency if cell["p_mw"] > 0 else efficiency)
        solved = oracle.read_case(self._server.state / "runs" / run["id"] / "steps/0000/solved.m")
        return Hour(
            hour=hour,
            status=run["status"],
            seconds=run["figures"]["seconds"],
            warm=run["figures"]["warm"],
            new_unit_mw=set_points.get(""),
            line_is_out=solved["branch"][LINE - 1, 10] == 0,
            ramp_used=((set_points - outputs).abs() / self._ramp_mw).max(),
            energy_error_mwh=abs(cell["energy_mwh"] - (energy - taken)),
            mismatch_mva=oracle.Oracle(solved, {}).mismatch_mva(),
        )

    def _set_points(self):
        return pd.Series({unit["name"]: unit["p_mw"] for unit in self._step["generators"]})

    def _send_measurements(self, hour):
        planned = self._set_points().drop("", errors="ignore")
        outputs = (planned * self._rng.normal(1, MISSED_BY, len(planned))).clip(0, self._p_max).round(2)
        if hour % 4 == 0:  # the unit trips that takes longest to come back
            outputs[(planned / self._ramp_mw).idxmax()] = 0
        energy = self._step["storage"][0]["energy_mwh"] + self._rng.normal(0, ENERGY_ERROR_MWH)
        energy = round(float(np.clip(energy, 0, self._storage["energy_mwh"])), 2)
        lines = [{"name": name, "p_mw": p} for name, p in outputs.items()]
        state = pd.DataFrame([*lines, {"name": self._storage["name"], "energy_mwh": energy}])
        self._put("state", state.assign(time=DAY + hour * HOUR - pd.Timedelta(minutes=1)).to_csv(index=False))
        return outputs, energy

    def _send_new_case(self):
        case = self._case
        added = {
            "gen": np.vstack([NEW_UNIT, case["gen"][:, :10]]),
            "gencost": np.vstack([NEW_COST, case["gencost"]]),
        }
        self._put("case?format=m", grids.write_case(self._folder / "noon.m", case | added).read_text())

    def _put(self, kind, content):
        answer = self._server.http.put(f"/v1/jobs/intraday/{kind}", content=content)
        assert answer.status_code == 200, answer.text
