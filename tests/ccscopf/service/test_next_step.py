"""What a run takes over from the step before it. The service runs every job once, and restarts an hour on."""

from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx

from tests.ccscopf.service.live import (
    CLOCK,
    NAMES,
    RAMP_MW,
    as_text,
    case_of,
    forecast_of,
    live_study,
    notes,
    outputs,
    put,
    served,
    with_units,
    write_units,
)
from tests.support import grids
from tests.support.server import Server, job

pytestmark = pytest.mark.slow

JOBS = ["named", "unnamed", "twins", "left-behind", "uploaded", "typo", "measured", "late"]
RAMPS = RAMP_MW / 60
ORDER = [3, "new", 1, 2, 0]
OLD_UNITS = [4, 2, 3, 0]  # where they are in that order


@dataclass
class Later:
    server: Server
    studies: dict
    before: dict


@pytest.fixture(scope="module")
def later(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    studies = {
        name: live_study(folder / name, [""] * 4 if name in ("unnamed", "twins") else NAMES) for name in JOBS
    }

    def config(lead):
        jobs = (job(name, study, "roll", window="step", lead_minutes=lead) for name, study in studies.items())
        return CLOCK + "".join(jobs)

    with Server(folder, config(0)) as server:
        put(server, "late", "state", "time,name,p_mw\n2021-03-01T00:20Z,City,170\n")
        before = {name: served(server, name) for name in JOBS}
        typo = forecast_of(studies["typo"])
        typo.loc[0, "load"] = 2700
        put(server, "typo", "forecast", typo)
        assert server.run("typo")["status"] == "infeasible"
    with Server(folder, config(60)) as server:
        yield Later(server, studies, before)


def changed_on_disk(later, name, order, names):
    study = later.studies[name]
    grids.write_case(study.parent.parent / "tiny.m", with_units(case_of(study), order))
    write_units(study, names, [9 if k == "new" else RAMPS[k] for k in order])
    return served(later.server, name)


def assert_ramps_bind_and_hold(after, before):
    assert (np.abs(after - before) / RAMP_MW).max() == approx(1, abs=1e-4)


@pytest.mark.parametrize("name", ["named", "unnamed"])
def test_units_keep_their_ramps_when_rows_are_inserted_and_reordered(later, name):
    names = ["" if name == "unnamed" else "Hill" if k == "new" else NAMES[k] for k in ORDER]
    dispatch = changed_on_disk(later, name, ORDER, names)
    assert_ramps_bind_and_hold(outputs(dispatch)[OLD_UNITS], outputs(later.before[name]))
    new = "'Hill'" if name == "named" else "row 2 at bus 3"
    assert dispatch["notes"] == [
        f"New since the last step, so no ramp limit holds for its first step: unit {new}."
    ]


def test_a_twin_among_twins_is_not_guessed_at(later):
    dispatch = changed_on_disk(later, "twins", [0, 1, 1, 2, 3], [""] * 5)
    assert "unclear which earlier unit" in notes(dispatch) and "row 2 at bus 1, row 3 at bus 1" in notes(
        dispatch
    )
    moved = outputs(dispatch)[[0, 3, 4]] - outputs(later.before["twins"])[[0, 2, 3]]
    assert (np.abs(moved) <= RAMP_MW[[0, 2, 3]] + 1e-4).all()


def test_names_that_did_not_move_with_their_rows_are_not_trusted(later):
    dispatch = changed_on_disk(later, "left-behind", [0, 1, 3, 2], NAMES)
    assert "unclear which earlier unit" in notes(dispatch) and "'River', 'City'" in notes(dispatch)


def test_the_studys_tables_and_the_last_step_find_their_units_in_an_uploaded_case(later, tmp_path):
    case = with_units(case_of(later.studies["uploaded"]), ORDER)
    answer = put(later.server, "uploaded", "case?format=m", as_text(case, tmp_path))
    dispatch = served(later.server, "uploaded")
    units = dispatch["steps"][0]["generators"]
    assert [unit["name"] for unit in units] == ["City", "", "North 2", "River", "North 1"]
    assert_ramps_bind_and_hold(outputs(dispatch)[OLD_UNITS], outputs(later.before["uploaded"]))
    assert "New in today's case" in notes(answer) and "New in today's case" in notes(dispatch)


def test_an_infeasible_step_is_not_ramped_from_and_makes_the_dispatch_stale(later):
    server, before = later.server, later.before["typo"]
    kept = server.get("/v1/jobs/typo/dispatch")
    assert (kept["run"], kept["stale"], before["stale"]) == (before["run"], True, False)
    assert (
        kept["age_seconds"] > before["age_seconds"] >= 0 and server.metric("dispatch_stale", job="typo") == 1
    )
    dispatch = served(server, "typo")
    assert_ramps_bind_and_hold(outputs(dispatch), outputs(before))
    assert not dispatch["stale"] and server.metric("dispatch_stale", job="typo") == 0


def test_a_measurement_replaces_what_was_committed_before_it(later):
    server, before = later.server, later.before["measured"]
    state = "time,name,p_mw,energy_mwh\n2021-03-01T00:29Z,City,120,\n2021-03-01T00:29Z,cell,,3\n"
    assert put(server, "measured", "state", state)["measurements"] == 2
    dispatch = served(server, "measured")
    (cell,), moved = dispatch["steps"][0]["storage"], outputs(dispatch) - outputs(before)
    assert outputs(dispatch)[3] == approx(120 - RAMP_MW[3], abs=1e-3) and moved[3] > RAMP_MW[3]
    assert (np.abs(moved[:3]) <= RAMP_MW[:3] + 1e-4).all()
    assert cell["energy_mwh"] == approx(3 - cell["p_mw"] * (1 / 0.9 if cell["p_mw"] > 0 else 0.95), abs=1e-3)
    assert 1e-9 * server.metric("measurement_age_seconds", job="measured") == approx(60, abs=0.01)

    assert server.http.delete("/v1/jobs/measured/state").status_code == 204
    assert_ramps_bind_and_hold(outputs(served(server, "measured")), outputs(before))
    assert server.metric("measurement_age_seconds", job="measured") == 0


def test_a_step_that_was_made_from_a_measurement_comes_after_it(later):
    before, dispatch = outputs(later.before["late"]), served(later.server, "late")
    assert before[3] == approx(170 - RAMP_MW[3], abs=1e-3)
    assert before[3] - RAMP_MW[3] - 1e-3 <= outputs(dispatch)[3] < before[3] - 1 and not dispatch["notes"]
