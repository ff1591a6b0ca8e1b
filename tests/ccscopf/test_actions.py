"""Remedial actions, from end to end."""

import re

import pandas as pd
import pytest
from pytest import approx

import ccscopf
from tests.support import grids
from tests.support.corridor import CORRECTIVE, SHIFTER, SPARE, WEAK, corridor, corridor_study, scheme
from tests.support.oracle_levers import LeverOracle
from tests.support.rechecking import assert_levers_recheck

pytestmark = pytest.mark.slow
OPEN_WEAK = scheme("open", WEAK)


def solved(folder, *actions, **keys):
    study = corridor_study(folder, actions=actions, **keys)
    ccscopf.solve(study, folder / "out", workers=0)
    return assert_levers_recheck(study, folder / "out")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("plain"))


@pytest.mark.parametrize(
    "action",
    [OPEN_WEAK, scheme("close", SPARE), scheme("trip", 1), scheme("shed", 4, value=60, price=2)],
    ids=lambda action: action["kind"],
)
def test_each_kind_of_scheme_lowers_the_objective_and_the_oracle_agrees(tmp_path, plain, action):
    case = corridor()
    if action["kind"] == "trip":  # a part of the cheap plant
        for name in ("gen", "gencost"):
            case[name] = case[name][[0, 0, 1, 2]]
        case["gen"][:2, 8] = 70, 380
    result = solved(tmp_path, action, case=case)
    assert result.status == "secure" and result.objective < plain.objective - 50
    assert set(result.actions["kind"]) == {action["kind"]} and set(result.actions["timing"]) == {"automatic"}
    shed = result.actions["value"].max() if action["kind"] == "shed" else 0
    assert result.objective - result.cost == approx(2 * shed, abs=1.5) and shed <= 60 + 1e-6


def test_a_scheme_that_costs_more_than_it_gains_is_not_armed(tmp_path, plain):
    cheap, dear = (solved(tmp_path / str(price), OPEN_WEAK | {"price": price}) for price in (40, 1e5))
    assert len(cheap.actions) > 1 and cheap.objective - cheap.cost == approx(40, abs=1.5)
    assert dear.actions.empty and dear.objective == approx(plain.objective, rel=2e-4)


def test_an_action_serves_only_its_outages_and_none_gets_too_many(tmp_path):
    actions = OPEN_WEAK | {"outages": "branch:2"}, scheme("close", SPARE), scheme("shed", 4, price=1)
    used = solved(tmp_path, *actions, limits={"most_actions": 1}).actions
    assert used.groupby("outage")["name"].nunique().max() == 1
    assert set(used.query("kind == 'open'")["outage"]) <= {"branch:2"}


def test_an_opening_that_would_cut_off_load_is_never_used(tmp_path):
    """After losing one of its two lines, the town's voltage is too low; with no supply it would have none."""
    case = corridor()
    case["bus"][4, 2:4] = 100, 70
    result = solved(tmp_path, scheme("open", 6), scheme("open", 7), case=case)
    assert result.status == "insecure" and result.outages["lost_load_mw"].max() == 0


def test_a_manual_action_acts_in_the_corrected_state_and_reads_as_an_instruction(tmp_path):
    without = solved(tmp_path / "a", limits=CORRECTIVE)
    result = solved(tmp_path / "b", OPEN_WEAK | {"timing": "manual"}, limits=CORRECTIVE)
    automatic = solved(tmp_path / "c", OPEN_WEAK, limits=CORRECTIVE)
    assert automatic.cost - 1 <= result.cost < without.cost - 50
    sentence = "If bus 1 – bus 3, circuit 1 trips: open bus 1 – bus 4, circuit 1."
    assert sentence in result.summary()
    assert sentence in ccscopf.report(tmp_path / "b/out").read_text()


def test_find_switching_finds_the_opening_by_itself(tmp_path):
    stated = solved(tmp_path / "a", OPEN_WEAK | {"timing": "manual"}, limits=CORRECTIVE)
    found = solved(tmp_path / "b", limits=CORRECTIVE | {"find_switching": True})
    assert found.cost <= stated.cost * (1 + 2e-4) and WEAK in set(found.actions["element"])


@pytest.mark.parametrize("action", [OPEN_WEAK, scheme("shed", 4, value=60, price=2)], ids=["open", "shed"])
def test_screen_says_what_to_do_at_the_stored_dispatch(tmp_path, action):
    planned, case = solved(tmp_path, action), tmp_path / "out/solved.m"
    assert ccscopf.screen(corridor_study(tmp_path / "a", case=case), workers=0).status == "insecure"
    study = corridor_study(tmp_path / "b", actions=[action], case=case)
    result = ccscopf.screen(study, tmp_path / "b/out", workers=0)
    assert result.status == "secure" and set(result.actions["outage"]) == set(planned.actions["outage"])
    assert_levers_recheck(study, tmp_path / "b/out")


def test_screen_moves_a_control_after_an_outage(tmp_path):
    shifter = SHIFTER | {"corrective": 4, "price": 30}
    result = solved(tmp_path, controls=[shifter], limits=CORRECTIVE)
    study = corridor_study(tmp_path / "a", [shifter], limits=CORRECTIVE, case=tmp_path / "out/solved.m")
    screened = ccscopf.screen(study, tmp_path / "a/out", workers=0)
    assert screened.status == "secure" and set(screened.actions["outage"]) == set(result.actions["outage"])
    assert set(LeverOracle(study, tmp_path / "a/out").statuses().values()) == {"secure"}


def test_validate_and_the_replay_take_the_actions(tmp_path):
    times = pd.date_range("2021-03-01", periods=3, freq="h", tz="UTC")
    pd.DataFrame({"time": times, "load": [330, 120, 320]}).to_csv(tmp_path / "load.csv", index=False)
    keys = {"series": {"forecast": "load.csv", "actual": "load.csv"}, "horizon": {"lookahead": 2}}
    study = corridor_study(tmp_path, actions=[OPEN_WEAK | {"price": 20}], risk={"budget": 1e-3}, **keys)
    roll = ccscopf.roll(study, tmp_path / "out", workers=0)
    assert [len(roll.step(k).actions) > 0 for k in range(3)] == [True, False, True]
    assert set(roll.steps["status"]) == {"secure"} and roll.replay["insecure_outages"].sum() == 0
    risks = ccscopf.validate(study, tmp_path / "out/steps/0000", samples=20_000, outages="all", workers=0)
    assert risks.limits["risk_ratio"].max() == approx(1, abs=0.3)


def test_lines_of_one_name_are_one_action_in_a_table_as_a_spreadsheet_saves_it(tmp_path):
    both = [OPEN_WEAK | {"name": "Swap", "price": 5}, scheme("close", SPARE) | {"name": "Swap"}]
    clean = solved(tmp_path / "a", *both)
    assert set(clean.actions.groupby("outage")["kind"].agg(frozenset)) == {frozenset(["open", "close"])}
    study = corridor_study(tmp_path / "b", actions=both)
    saved = "Name;Kind;Element;Timing;Price\r\nSwap;Open;5,0;Automatic;5,0 €\r\nSwap;CLOSE;8;;\r\n;;;;\r\n"
    (tmp_path / "b/actions.csv").write_text(saved, encoding="utf-8-sig", newline="")
    assert ccscopf.solve(study, workers=0).objective == approx(clean.objective)


@pytest.mark.parametrize(
    ("change", "column", "cause"),
    [
        ({"kind": "shut"}, "kind", "'shut' is not one of"),
        ({"element": 99}, "element", "99"),
        ({"element": SPARE}, "element", "out of service, so this could never act"),
        ({"kind": "close"}, "element", "in service, so this could never act"),
        ({"value": 3}, "value", "takes no value"),
        ({"kind": "shunt"}, "value", "Bs afterwards is needed"),
        ({"kind": "shunt", "value": 0}, "value", "has this Bs already"),
        ({"kind": "shed", "element": 1}, "element", "has no load"),
        ({"kind": "shed", "value": 0}, "value", "above 0"),
        ({"outages": "generator:1"}, "outages", "not among the study's outages"),
        ({"outages": f"branch:{WEAK}"}, "outages", "could never act"),
        ({"timing": "manual"}, "timing", "needs limits.corrective_minutes"),
        ({"timing": "soon"}, "timing", "'soon' is not one of"),
        ({"name": "trip 2", "price": 3}, "price", "line 2 of the same action says otherwise"),
    ],
)
def test_a_bad_action_is_named_with_its_line(tmp_path, change, column, cause):
    with pytest.raises(
        ccscopf.InputError, match=f"actions.csv, line 3, column '{column}': .*{re.escape(cause)}"
    ):
        ccscopf.load_study(corridor_study(tmp_path, actions=[scheme("trip", 2, price=1), OPEN_WEAK | change]))


def test_find_switching_needs_time_to_act(tmp_path):
    study = grids.write_study(tmp_path, corridor(), {"limits": {"find_switching": True}})
    with pytest.raises(ccscopf.InputError, match=r"find_switching.*needs limits.corrective_minutes"):
        ccscopf.load_study(study)
