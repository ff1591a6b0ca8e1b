"""Named outages, and `check`: every problem at once, and what was assumed."""

from pathlib import Path

import pytest

import ccscopf
from acgrid.network import checks
from problem.outages import Outage
from tests.support import samples
from tests.support.samples import edit


@pytest.fixture
def study(tmp_path):
    return samples.write(tmp_path) / "study.toml"


def places(study):
    return sorted((Path(problem.file).name, problem.place) for problem in ccscopf.check(study).problems)


def test_named_outages(study):
    read = ccscopf.load_study(study)
    assert read.outages == (Outage("Tower 7/a", (2,), (2,)), Outage("Both", (1, 2)))
    assert read.risk.overrides[0].outage == "Tower 7/a"
    edit(study, "exclude", "generators = [1]\nexclude")
    edit(study.with_name("outages.csv"), "Tower 7/a,2,", 'Tower 7/a,"3, 1",')
    assert ccscopf.load_study(study).outages[:2] == (
        Outage("generator:1", (), (1,)),
        Outage("Tower 7/a", (1, 3), (2,)),
    )


def test_a_contingency_table(study):
    outages = ccscopf.load_study(study.with_name("contab.toml")).outages
    assert outages == (Outage("contingency:1", (2,), (2,)), Outage("contingency:7", (3,)))
    edit(study.with_name("contab.m"), "BR_STATUS", "RATE_A")
    assert places(study.with_name("contab.toml")) == [("contab.m", "line 4 (chgtab)")]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.toml", '"Both"', '"T-23"', "outage.1: the name 'T-23' is used twice"),
        ("study.toml", '"Both"', '"Intact"', "not 'intact'"),
        ("study.toml", '"Both"', '"branch:1"', "id of another outage"),
        ("study.toml", "[1, 2]", "[]", "needs from 1 to"),
        ("study.toml", '["T-23"]', '["t-23"]', "did you mean 'T-23'"),
        ("outages.csv", "T-23,3", "T-23,4", "line 3: there is no branch row 4"),
        ("outages.csv", "T-23,3", 'T-23,"1,234"', "line 3, column 'branches'"),
    ],
)
def test_faulty_outages(study, file, old, new, message):
    edit(study.with_name(file), old, new)
    with pytest.raises(ccscopf.InputError, match=message):
        ccscopf.load_study(study)


def test_all_problems_are_listed_at_once(study):
    edit(study, "emergency_factor", "emergency_facter")
    edit(study, "0.05", "-1\ncorrelation = 2")
    edit(study, "storage.csv", "absent.csv")
    edit(study.with_name("units.csv"), "2.5,1\n2,Gas,,3", "fast,-1\n9,Gas,slow,3")
    edit(study.with_name("forecast.csv"), "110,12.5", "x,y")
    edit(study.with_name("actual.csv"), "Wind", "Wnd")
    assert places(study) == [
        ("actual.csv", "column 'Wnd'"),
        ("forecast.csv", "line 3, column 'Wind'"),
        ("forecast.csv", "line 3, column 'load'"),
        ("study.toml", "line 10, key uncertainty.load_std"),
        ("study.toml", "line 11, key uncertainty.correlation"),
        ("study.toml", "line 3, key storage"),
        ("study.toml", "line 6, key limits.emergency_facter"),
        ("units.csv", "line 2, column 'participation'"),
        ("units.csv", "line 2, column 'ramp_mw_per_min'"),
        ("units.csv", "line 3, column 'ramp_mw_per_min'"),
        ("units.csv", "line 3, column 'row'"),
    ]


def test_a_case_lists_its_faulty_rows_up_to_the_cap(study):
    case = edit(study.with_name("ring.m"), "1 200 0;", "1 200 300;")
    edit(case, "1 3 0.01", "1 9 0.01")
    assert [place[:7] for _, place in places(case)] == ["line 10", "line 15"]
    edit(case, "branch = [", "branch = [" + "\n1 9 0 1 0 0 0 0 0 0 1 0 0" * 50)
    assert len(places(case)) == 20 and "Only the first 20" in ccscopf.check(case).summary()


def test_what_only_a_step_or_the_horizon_refuses(study):
    edit(study, "steps = 2", "steps = 3")
    edit(study, "load_std", "correlation = -0.9\nload_std")
    assert places(study) == [("forecast.csv", ""), ("study.toml", "line 10, key uncertainty.correlation")]


def test_assumptions(study):
    case = edit(study.with_name("ring.m"), "2 2 20", "8 4 0 0 0 0 1 1 0 20 1 1.1 0.9;\n2 3 20")
    edit(case, "0.02 150", "0.02 0")
    edit(case, "0.01 10 5", "0 0 0")
    edit(study.with_name("actual.csv"), "Wind", "Sun")
    found = ccscopf.check(study)
    assert not found.problems
    for text in (
        "every load and unit: bus 8.",
        "count as type 2: bus 2.",
        "intact grid: branch row 1.",
        "no cost: unit row 1.",
        "A branch is lost only in listed outages;",
        "ramp_mw_per_min: 1 of the 2",
        "lack 'Wind'",
    ):
        assert text in found.summary()


def test_text_pasted_from_elsewhere(study):
    edit(study.with_name("sources.csv"), "Sun", "Sole\u0301")
    edit(study.with_name("errors.csv"), "Wind", "Sol\u00e9")
    assert ccscopf.load_study(study).uncertainty.history.source.tolist() == [1]
    assert "no-break space" in ccscopf.check(edit(study, "case = ", "case =\u00a0")).summary()


def test_size_limits(study, monkeypatch):
    study.with_name("sources.csv").write_text("name,bus\n" + "a,1\n" * 20_001)
    assert "limit of 20,000" in ccscopf.check(study).summary()
    monkeypatch.setattr("ccscopf.study.inputs.outages.MAX_OUTAGES", 2)
    assert "more outages than the limit of 2" in ccscopf.check(study).summary()
    monkeypatch.setitem(checks.MAX_ROWS, "bus", 2)
    for name in ("ring.m", "ring.mat", "ring.raw"):
        assert "more bus rows than the limit of 2" in ccscopf.check(study.with_name(name)).summary()
