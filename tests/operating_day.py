"""A day of RTS-GMLC through a real service, with this module in the part of the control room.

A day-ahead job plans the day, and an hourly job follows it. Before each hour the control room sends what it has
measured: the last set points, missed by a seeded error. One line has a planned outage, and at noon a case comes
with a new unit in its first row.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import ccscopf
from tests import oracle
from tests.server import Server, job, until

DAY, HOUR = pd.Timestamp("2020-07-15T00:00Z"), pd.Timedelta(hours=1)
LINE, OUT = 28, range(9, 15)  # a branch row, and the hours of its outage
NOON = 12
NEW_UNIT = [118, 0, 0, 40, -20, 1.02, 100, 1, 80, 0], [1, 0, 0, 4, 0, 0, 20, 300, 50, 800, 80, 1400]
MISSED_BY, ENERGY_ERROR_MWH = 0.05, 3.0  # standard deviations; the first of a unit's Pmax


@dataclass
class Hour:
    time: pd.Timestamp
    status: str
    seconds: float
    warm: bool
    units: int
    line_is_out: bool
    ramp_used: float  # the largest move from a measured output, over the unit's ramp limit
    energy_error_mwh: float  # against the measured energy less what the step takes out
    departure_mwh: float
    mismatch_mva: float  # in the oracle
    notes: list


def replay(folder, hours, seconds_per_hour, edit_study=lambda path: None):
    """`hours` is a range of the day's. The clock starts on the eve, and is set to the first of them once there
    is a plan.
    """
    study = ccscopf.example("rts-gmlc", folder, (DAY - 24 * HOUR).date(), days=2)
    for path in (study, folder / "day-ahead.toml"):
        edit_study(path)
    forecast = pd.read_csv(folder / "forecast.csv")
    hour_of_day = (pd.to_datetime(forecast["time"]) - DAY) // HOUR
    forecast.assign(**{f"branch:{LINE}": 1 - hour_of_day.isin(OUT)}).to_csv(
        folder / "forecast.csv", index=False
    )

    def config(start, speed):
        jobs = job("day-ahead", folder / "day-ahead.toml", "roll", cron="0 12 14 7 *")
        keys = {"cron": "0 * 15 7 *", "follows": "day-ahead", "deadline_seconds": 600}
        return f"[clock]\nstart = {start.isoformat()}\nspeed = {speed}\n{jobs}{job('intraday', study, 'roll', **keys)}"

    with Server(folder, config(DAY - 12 * HOUR, 1)) as server:
        run = server.submit("day-ahead")
        until(lambda: server.get(f"/v1/runs/{run}")["finished"], 3600)
        plan = server.get("/v1/jobs/day-ahead/dispatch")
    with Server(folder, config(DAY + (hours[0] - 0.5) * HOUR, 3600 / seconds_per_hour)) as server:
        room, served = ControlRoom(server, folder, plan["steps"][max(hours[0] - 1, 0)]), []
        for hour in hours:
            served.append(room.operate(hour))
    return plan, served


class ControlRoom:
    def __init__(self, server, folder, step):
        self._server, self._folder, self._step = server, folder, step
        self._rng, self._case = np.random.default_rng(15), oracle.read_case(folder / "rts_gmlc.m")
        units = pd.read_csv(folder / "units.csv", index_col="name")
        self._ramp_mw, self._rows = 60 * units["ramp_mw_per_min"], units["row"]
        self._efficiency = pd.read_csv(folder / "storage.csv")["charge_efficiency"][0]
