"""Jobs on the tiny grid under a clock that stands still, at half past midnight."""

import numpy as np
import pandas as pd

import ccscopf
from tests.ccscopf.test_roll import RAMPS, rolling
from tests.support import grids, oracle

CLOCK = "[clock]\nstart = 2021-03-01T00:30:00Z\nspeed = 1e-9\n"
RAMP_MW = 60 * np.array(list(RAMPS.values()))
NAMES = ["North 1", "North 2", "River", "City"]


def live_study(folder, names=NAMES, **columns):
    """With a case of its own, which a test may change."""
    study = rolling(ccscopf.example("tiny", folder), lookahead=2, **columns)
    write_units(study, names, RAMPS.values())
    return study


def write_units(study, names, ramps):
    listed = enumerate(zip(names, ramps, strict=True), 1)
    rows = [{"row": row, "name": name, "ramp_mw_per_min": ramp} for row, (name, ramp) in listed]
    grids.write_rows(study.parent / "ramps.csv", rows)


def case_of(study):
    return oracle.read_case(study.parent.parent / "tiny.m")


def with_units(case, order):
    """By their old positions; "new" is a cheap unit at bus 3."""
    gen, cost = [3, 0, 0, 50, -50, 1.04, 100, 1, 60, 0], [2, 0, 0, 3, 0.01, 5, 0]
    return case | {
        "gen": np.array([gen if k == "new" else case["gen"][k, :10] for k in order], float),
        "gencost": np.array([cost if k == "new" else case["gencost"][k] for k in order], float),
    }


def as_text(case, folder):
    return grids.write_case(folder / "today.m", case).read_text()


def forecast_of(study):
    return pd.read_csv(study.parent / "forecast.csv")


def put(server, job, kind, content, code=200):
    content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    answer = server.http.put(f"/v1/jobs/{job}/{kind}", content=content)
    assert answer.status_code == code, answer.text
    return answer.json() if code == 200 else answer.json()["detail"]


def served(server, job):
    """The dispatch of a new run."""
    run = server.run(job)
    dispatch = server.get(f"/v1/jobs/{job}/dispatch")
    assert dispatch["run"] == run["id"], run
    return dispatch


def outputs(dispatch):
    return np.array([unit["p_mw"] for unit in dispatch["steps"][0]["generators"]])


def notes(dispatch):
    return " ".join(dispatch["notes"])
