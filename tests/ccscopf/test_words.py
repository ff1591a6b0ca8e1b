"""What a result calls things, what it says first, what it leaves out, and what it advises."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import ccscopf
from acgrid.formats.cases import read_case
from ccscopf.study.labels import Labels
from ccscopf.study.loading.today import on_case
from problem.outages import Outage
from tests.support import grids, oracle


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    return ccscopf.example("tutorial", tmp_path_factory.mktemp("valley"))


@pytest.fixture
def case(tiny):
    return oracle.read_case(tiny.parent / "tiny.m")


def test_every_table_has_the_cases_names(valley, tmp_path):
    units = grids.write_rows(tmp_path / "units.csv", [{"row": k, "ramp_mw_per_min": 3} for k in range(1, 5)])
    keys = {"units": units, "limits": {"corrective_minutes": 10}, "uncertainty": {"load_std": 0.04}}
    study = grids.write_study(tmp_path, valley, keys)
    solved = ccscopf.solve(study, tmp_path / "out")
    stored = ccscopf.load_result(tmp_path / "out")
    for name in ("branches", "outages", "limits", "actions", "generators", "buses", "outage_flows"):
        pd.testing.assert_frame_equal(getattr(stored, name), getattr(solved, name))

    labels = solved.outages.set_index("id")["label"]
    assert (labels["branch:2"], labels["generator:4"]) == (
        "Northfield 230 – City West 230, circuit 1",
        "Harbour GT",
    )
    validation = ccscopf.validate(study, tmp_path / "out", samples=500)
    for table in (solved.limits, validation.limits, solved.actions):
        after = table.dropna(subset="outage")
        assert len(after) and after["outage_label"].tolist() == labels[after["outage"]].tolist()
    thermal = solved.limits.query("kind == 'thermal'")
    assert thermal["label"].tolist() == [labels[f"branch:{row}"] for row in thermal["element"]]
    for text in (solved.summary(), validation.summary(), ccscopf.check(study).summary()):
        assert not re.search(r"(bus|unit|branch) \d", text), text


def test_circuits_identifiers_and_names_of_their_own(valley):
    plain = read_case(valley)
    named = replace(
        plain,
        branch=np.vstack([plain.branch[:2], plain.branch[0, [1, 0, *range(2, 13)]]]),
        names={"bus": ("North  1", "River 230", "3", "77"), "branch": ("", "West tie", "")},
        identified={((1, 4), "A"): (2,), ((1,), "G2"): (2,)},
    )
    labels = Labels.of(named, ["", "bus 1 unit G2", "Twin", "Twin"], ())
    assert list(labels.buses.values())[:5] == ["North 1 230 kV", "River 230", "bus 3", "bus 4 (77)", "bus 5"]
    assert list(labels.branches.values()) == [
        "North 1 230 kV – River 230, circuit 1",
        "North 1 230 kV – bus 4 (77), circuit A (West tie)",
        "River 230 – North 1 230 kV, circuit 2",
    ]
    assert list(labels.units.values()) == [
        "unit 1 at North 1 230 kV",
        "North 1 230 kV, unit G2",
        "Twin (unit 3)",
        "Twin (unit 4)",
    ]


@settings(max_examples=40)
@given(st.lists(st.sampled_from(["", "A", "A 230", "2", "bus 2", " A", "Ä"]), min_size=18, max_size=18))
def test_no_two_elements_share_a_label(valley, names):
    named = replace(read_case(valley), names={"bus": tuple(names[:6]), "branch": tuple(names[6:14])})
    labels = Labels.of(named, names[14:], ())
    assert [len(set(own.values())) for own in (labels.buses, labels.branches, labels.units)] == [6, 8, 4]


def test_names_that_look_like_numbers_or_formulas_stay_text(valley, tmp_path):
    outages = [{"name": name, "branches": row} for row, name in enumerate(["12", "007", "=x"], 1)]
    keys = {"contingencies": {"file": grids.write_rows(tmp_path / "outages.csv", outages)}}
    ccscopf.screen(grids.write_study(tmp_path, valley, keys), tmp_path / "out")
    assert set(ccscopf.load_result(tmp_path / "out").outage_flows["outage"]) == {"12", "007", "=x"}


def test_twins_at_their_minimum_take_one_line_after_the_congestion(case, tmp_path):
    twin, cost = [2, 5, 0, 5, -5, 1.04, 100, 1, 8, 2], [2, 0, 0, 3, 0, 150, 0]
    case["gen"], case["gencost"] = (
        np.vstack([case["gen"], [twin] * 9]),
        np.vstack([case["gencost"], [cost] * 9]),
    )
    summary = ccscopf.solve(
        grids.write_study(tmp_path, case, {"limits": {"emergency_voltage_band": 0.03}})
    ).summary()
    assert summary.split("What binds, dearest first:\n")[1].startswith("  loading of bus ")
    assert len(re.findall(r"output of unit ([5-9]|1\d) at bus 2", summary)) == 1
    assert "at bus 2 and 8 units like it" in summary


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"contingencies": {"exclude": ["branch:1"]}},
            "excludes 1 outage: bus 1 – bus 2, circuit 1 [branch:1]",
        ),
        ({"contingencies": {"branches": [8], "generators": [1]}}, "no outage of 7 branches and 3 units"),
        ({"limits": {"post_outage_reactive": "ignore"}}, "Reactive limits are ignored after an outage"),
        ({"uncertainty": {"load_std": 0.0}}, "states no forecast errors"),
        ({"risk": {"model": "none"}}, "All limits are checked at the forecast alone"),
        ({"risk": {"voltage": {"model": "none"}}}, "Some limits are checked at the forecast alone"),
    ],
)
def test_the_verdict_says_what_it_leaves_out(case, tmp_path, keys, words):
    result = ccscopf.screen(grids.write_study(tmp_path, case, {"uncertainty": {"load_std": 0.02}} | keys))
    load, others = ([line for line in result.left_out if ("cut off" in line) == own] for own in (True, False))
    assert load == [
        "Load is cut off by 1 secure outage; at most 15.0 MW, by bus 5 – bus 6, circuit 1 [branch:8]."
    ]
    assert len(others) == 1 and words in others[0] and others[0] in result.summary()


def test_an_advised_band_of_voltage_is_just_enough(case, tmp_path):
    case["bus"][:, 12], case["branch"][:, 5:8] = 1.035, 0
    study = grids.write_study(tmp_path, case, {"response": {"saturation": True}})
    remedies = ccscopf.advise(study, ccscopf.solve(study)).remedies
    (band,) = (
        own["limits.emergency_voltage_band"] for own in remedies["changes"][remedies["status"] == "secure"]
    )
    narrower = ccscopf.load_study(study, {"limits.emergency_voltage_band": band - 0.002})
    assert ccscopf.solve(narrower).status == "insecure"


def test_what_no_dispatch_can_mend_is_secure_once_excluded(case, tmp_path):
    """The village hangs on two lines, of which the second cannot carry it alone."""
    case["branch"] = np.vstack([case["branch"], [4, 6, 0.05, 0.9, 0, 12, 12, 12, 0, 0, 1, -30, 30]])
    keys = {"limits": {"emergency_voltage_band": 0.03}}
    result = ccscopf.solve(grids.write_study(tmp_path, case, keys))
    assert result.advice[0].startswith("No dispatch can mend the loading of bus 4 – bus 6, circuit 1")
    assert 'adding ["branch:8"] to contingencies.exclude' in result.advice[0]
    today = case | {"branch": case["branch"][::-1]}  # its branch:2 is another line in the study's files
    moved = on_case(
        ccscopf.load_study(tmp_path / "study.toml"), grids.write_case(tmp_path / "today.m", today)
    )
    assert ccscopf.screen(moved).advice[0].endswith("the risk of 1 outage in contingencies.exclude.")
    keys["contingencies"] = {"exclude": ["branch:8"]}
    excluded = ccscopf.solve(grids.write_study(tmp_path, case, keys))
    assert excluded.status == "secure" and "No dispatch" not in excluded.summary()


def test_an_excess_that_is_only_too_dear_is_told_from_one_that_is_not(case, tmp_path):
    def solved(price, factor=1.0):
        limits = {"emergency_voltage_band": 0.03, "excess_price": price, "emergency_factor": factor}
        settings = {"limits": limits, "response": {"saturation": True}}
        return ccscopf.solve(grids.write_study(tmp_path, case, settings))

    cheap = solved(5.0)
    assert cheap.status == "insecure" and "No dispatch" not in cheap.summary()
    best = ccscopf.advise(tmp_path / "study.toml", cheap).remedies.iloc[0]
    assert (best["status"], best["changes"]) == ("secure", {"limits.excess_price": 100})
    assert solved(5000.0, 0.72).advice[0].startswith("No dispatch of the running units secures all of these")
    assert solved(5e6, 0.72).status == "insecure"


@pytest.mark.parametrize("seed", range(3))
def test_the_reach_is_what_the_oracle_gives_each_set_point_in_turn(tmp_path, seed):
    study = grids.write_study(tmp_path, grids.awkward(seed))
    result = ccscopf.screen(study, tmp_path / "out")
    model = oracle.recheck(study, tmp_path / "out").oracle
    limit = result.limits.query("kind == 'thermal'").dropna(subset="reach").iloc[0]

    def value(case):
        state = oracle.Oracle(case, model.settings).state(limit["outage"])
        return next(
            x["value"] for x in state.limits if (x["kind"], x["element"]) == ("thermal", limit["element"])
        )

    def gain(table, row, column, low, high):
        moved = {name: np.array(own, float) for name, own in model.case.items()}
        at, moved["baseMVA"] = moved[table][row, column], model.base
        moved[table][row, column] += 1e-5
        slope = (value(moved) - value(model.case)) / 1e-5
        return max(slope * (at - low), slope * (at - high), 0) if low < high else 0

    holds, total = oracle.Flow(model, None).holds, 0
    for row in np.flatnonzero(model.running):
        total += gain("gen", row, 1, *model.gen[row, [9, 8]])
        total += 0 if holds[model.unit_bus[row]] else gain("gen", row, 2, *model.gen[row, [4, 3]])
    total += sum(gain("bus", row, 7, *model.bus[row, [12, 11]]) for row in np.flatnonzero(holds))
    assert limit["reach"] == approx(total, rel=2e-3)


def test_control_characters_in_names_never_reach_the_terminal(valley, tmp_path):
    (case := tmp_path / "case.m").write_text(valley.read_text().replace("City West", "City\x1b[2JWest\x9b"))
    summary = ccscopf.screen(case).summary()
    assert "City [2JWest" in summary and summary.replace("\n", "").isprintable()
    assert str(ccscopf.InputError("a\x1b.m", "", "\x07")) == "a .m:  "


def test_a_numbered_contingency_goes_by_its_equipment(valley):
    outages = [Outage("contingency:1", (2,)), Outage("contingency:2", (2,), (4,)), Outage("West tie", (2,))]
    labels = Labels.of(read_case(valley), ["", "", "", "GT"], outages)
    line = "Northfield 230 – City West 230, circuit 1"
    assert [labels.outage(own.id) for own in outages] == [line, f"{line} with GT", "West tie"]


def test_the_excess_before_a_redispatch_is_told_from_that_after_it(case, tmp_path):
    case["branch"][:, 5:8] *= 0.6
    units = grids.write_rows(
        tmp_path / "units.csv", [{"row": k, "ramp_mw_per_min": 0.1} for k in range(1, 5)]
    )
    keys = {"units": units, "limits": {"corrective_minutes": 10, "emergency_factor": 1.2}}
    result = ccscopf.solve(grids.write_study(tmp_path, case, keys))
    thermal = result.limits.query("kind == 'thermal' and outage.notna()")
    before, after = thermal.groupby("corrected")["excess"].max()
    (admitting,) = (line for line in result.advice if "the emergency rating" in line)
    (corrected,) = (line for line in result.advice if "no emergency factor raises" in line)
    assert after > before + 1 and f"{before:,.2f} MVA" in admitting and f"{after:,.2f} MVA" in corrected
