"""PSS/E's contingency, subsystem and monitored-element files."""

import numpy as np
import pytest
from pytest import approx

import ccscopf
from acgrid.formats.acc.contingencies import read_con
from acgrid.formats.acc.subsystems import Subsystems
from acgrid.network.case import Branch, Bus
from acgrid.network.changes import LoadChange, OutputChange
from tests.support import grids, oracle, samples
from tests.support.samples import edit

SUB = """/PSS(R)E 35
SUBSYSTEM 'ALL'
  AREA 1
END
subsystem High
  JOIN 'only 230'
    AREAS 1 9
    KVRANGE 200 400
  END
END
SYSTEM South BUS 3 END
SUBSYSTEM 'Owned'
  OWNER 7
END
END
"""


@pytest.fixture
def raw(tmp_path):
    raw = samples.write(tmp_path) / "ring.raw"
    raw.with_suffix(".sub").write_text(SUB)
    return raw


def listed(raw, text):
    raw.with_suffix(".con").write_text(text, encoding="utf-8")
    return ccscopf.load_study(raw)


def one(raw, statement):
    (outage,) = listed(raw, f"CONTINGENCY x\n{statement}\nEND\n").outages
    return outage


@pytest.mark.parametrize(
    ("statement", "branches", "units"),
    [
        ("OPEN BRANCH FROM BUS 1 TO 2 CIRCUT 1", (1,), ()),
        ("\ttrip line from bus 2 to bus 1 /* the default circuit", (1,), ()),
        ("DISCONNECT BRANCH FROM BUS 3, TO BUS 1, CKT 'A '", (2,), ()),
        ("OPEN 'TRANSFORMER' FROM BUS 'City 115.00' TO BUS 'East' CK t1", (3,), ()),
        ("REMOVE UNIT FROM BUS 1", (), (1,)),
        ("TRIP GENERATOR 'g' AT BUS 2", (), (2,)),
        ("DISCONNECT BUS 2", (1, 3), (2,)),
    ],
)
def test_statements_as_people_write_them(raw, statement, branches, units):
    outage = one(raw, statement)
    assert (outage.branch_rows, outage.unit_rows, outage.unmodelled) == (branches, units, "")


@pytest.mark.parametrize(
    ("statement", "change"),
    [
        ("SET BUS 3 LOAD TO 0 MW", LoadChange(3, 0, 0)),
        ("INCREASE BUS 3 LOAD BY 50 PERCENT", LoadChange(3, 1.5, 0)),
        ("DECREASE BUS 3 LOAD BY 12.5MW", LoadChange(3, 1, -12.5)),
        ("REMOVE LOAD 2 FROM BUS 3", LoadChange(3, 1 - 30 / 90, 0, 1 - 20 / 30)),
        ("SET BUS 2 GENERATION TO 25 MW", OutputChange(2, 0, 25)),
        ("REDUCE BUS 2 GENERATION BY 50%", OutputChange(2, 0.5, 0)),
    ],
)
def test_changes_of_load_and_generation(raw, statement, change):
    assert one(raw, statement).changes == (change,)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("SINGLE BRANCH IN SUBSYSTEM 'ALL'", ["SINGLE 1-2(1)", "SINGLE 1-3(A)", "SINGLE 2-3(T1)"]),
        ("single line in system high\nSINGLE BRANCH IN KV 230", ["SINGLE 1-2(1)"]),
        ("SINGLE TIE FROM SUBSYSTEM 'South'\nSKIP\n 3 TO 1 CKT A\nEND", ["SINGLE 2-3(T1)"]),
        ("SINGLE UNIT IN AREA 1", ["UNIT 1(1)", "UNIT 2(G)"]),
        ("SINGLE BUS IN SUBSYSTEM South", ["BUS 3"]),
        ("DOUBLE TIE FROM SUBSYSTEM High", ["DOUBLE 1-3(A) 2-3(T1)"]),
        ("CONTINGENCY 'O'HARA-1' / it's his\nDISCONNECT BUS 3\nEND", ["O'HARA-1"]),
        ("CONTINGENCY a\nDISCONNECT BUS 3\nEND\n" * 2 + "CONTINGENCY retired\nEND", ["a", "a (2)"]),
    ],
)
def test_lists_and_their_names(raw, text, names):
    assert [outage.id for outage in listed(raw, f"COM a list\n{text}\nEND\n").outages] == names


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("CONTINGENCY b\nOPEN LINE FROM BUS 1 TO BUS 3 CKT B\nEND", "line 5: the case has no circuit 'B'"),
        ("CONTINGENCY b\nDISCONNECT BUS 3\nBLOCK DCLINE SEA\nEND", "`BLOCK DCLINE SEA"),
        ("CONTINGENCY b\nREMOVE UNIT 1 FROM BUS 1 DISPATCH\nBUS 2 100\nEND\nEND", "a DISPATCH list"),
        ("SINGLE BRANCH IN SUBSYSTEM 'WEST'", "does not define the subsystem 'WEST'"),
        ("SINGLE BRANCH IN SUBSYSTEM 'Owned'", "`OWNER 7` does not select"),
        ("OPEN LINE FROM BUS 1 TO BUS 2", "outside CONTINGENCY and END"),
    ],
)
def test_what_cannot_be_modelled_is_named_and_blocks_no_other_but_is_not_secure(raw, text, cause):
    study = listed(raw, f"CONTINGENCY a\nOPEN LINE FROM BUS 1 TO BUS 2\nEND\n{text}\nEND\n")
    result = ccscopf.solve(study, raw.parent / "out", workers=0)
    assert (result.status, result.outages["status"].tolist()) == ("insecure", ["secure", "unmodelled"])
    assert "1 outage could not be modelled" in result.summary() and cause in result.summary()
    assert "could not be modelled" in ccscopf.report(raw.parent / "out").read_text()
    found = ccscopf.check(raw)
    assert not found.problems and cause in found.summary()

    keys = {"contingencies": {"file": "ring.con", "exclude": [study.outages[1].id]}}
    assert ccscopf.solve(grids.write_study(raw.parent, raw, keys), workers=0).status == "secure"


def test_a_bus_outage_loses_its_load(raw):
    result = ccscopf.screen(listed(raw, "CONTINGENCY city\nDISCONNECT BUS 3\nEND"), workers=0)
    assert result.outages["lost_load_mw"].tolist() == approx([90])


CHANGES = "CONTINGENCY up\nINCREASE BUS 3 LOAD BY 40 PERCENT\nSET BUS 2 GENERATION TO 10 MW\nEND\n"


def test_a_changed_state_is_the_power_flow_of_the_changed_case(raw):
    edit(raw, "1, -3, 'A', 1.0E-2, 0.1, 0, 150, 160, 170", "1, -3, 'A', 1.0E-2, 0.1, 0, 150, 60, 60")
    result = ccscopf.screen(listed(raw, CHANGES), raw.parent / "out", workers=0)
    case = oracle.read_case(raw.parent / "out/solved.m")
    case["bus"][2, 2:4] *= 1.4
    case["gen"][1, 1] = 10
    limits = oracle.Oracle(case, {}, participation=[1, 3]).state().limits
    expected = next(own for own in limits if (own["kind"], own["element"]) == ("thermal", 2))
    (found,) = result.limits[result.limits["outage"] == "up"].to_dict("records")
    assert (found["element"], found["value"]) == (2, approx(expected["value"], abs=1e-5))


def test_a_solve_secures_changes_at_the_least_cost(raw):
    """The change halves unit 2, so its output counts half. A sweep of screens has no cheaper secure point."""
    edit(raw, "1, -3, 'A', 1.0E-2, 0.1, 0, 150, 160, 170", "1, -3, 'A', 1.0E-2, 0.1, 0, 150, 62, 62")
    text = "CONTINGENCY half\nINCREASE BUS 3 LOAD BY 10 MW\nDECREASE BUS 2 GENERATION BY 50 PERCENT\nEND\n"
    edit(raw.with_suffix(".rop"), "150, 2000", "150, 20000")
    study = listed(raw, text)
    result = ccscopf.solve(study, workers=0)
    binding = result.limits[(result.limits["outage"] == "half") & (result.limits["kind"] == "thermal")]
    assert result.status == "secure" and binding["value"].tolist() == approx([62], abs=0.01)

    def capped(model):
        model.p_mw[0, 2].setub(result.generators["p_mw"][1] - 1)

    assert ccscopf.solve(study, workers=0, extend=capped).objective > result.objective


@pytest.mark.parametrize(
    ("text", "rated", "remark"),
    [
        ("MONITOR BRANCHES IN SUBSYSTEM 'High'", [1], "with no limit: 2 of 3 branches"),
        ("MONITOR TIES FROM SUBSYSTEM 'South'", [2, 3], "1 of 3"),
        ("MONITOR BRANCHES\n 1 3 CKT A\nEND\nMONITOR LINE FROM BUS 1 TO BUS 2", [1, 2], "1 of 3"),
        ("MONITOR ALL BRANCHES\nMONITOR INTERFACE x RATING 5 MW\n1 2\nEND", [1, 2, 3], "Not checked"),
        ("MONITOR BRANCHES IN SUBSYSTEM 'High'\nMONITOR FLOWGATE 7", [1, 2, 3], "not wholly understood"),
    ],
)
def test_only_monitored_branches_have_limits(raw, text, rated, remark):
    raw.with_suffix(".mon").write_text(f"{text}\nMONITOR VOLTAGE RANGE SUBSYSTEM 'High' 0.950 1.050\nEND\n")
    case = ccscopf.load_study(raw).case
    assert (np.flatnonzero(case.branch[:, Branch.RATE_A]) + 1).tolist() == rated
    assert case.bus[:, [Bus.VMIN, Bus.VMAX]].tolist() == [[0.95, 1.05], [0.95, 1.05], [0.9, 1.1]]
    assert remark in " ".join(case.notes)


@pytest.mark.parametrize(
    ("study", "file", "text", "reader"),
    [
        ("ring.raw", "ring.con", "CONTINGENCY {}\nEND\n", "acgrid.formats.acc.contingencies.read_statements"),
        ("study.toml", "outages.csv", "{},1\n", "ccscopf.study.inputs.outages.read_table"),
        ("contab.toml", "contab.m", "{} 0 3 1 11 1 0;\n", "acgrid.formats.outage_lists.fields"),
    ],
)
def test_a_list_past_the_limit_is_refused_before_it_is_parsed(raw, monkeypatch, study, file, text, reader):
    head = {"outages.csv": "name,branches\n", "contab.m": "chgtab = [\n"}.get(file, "")
    raw.with_name(file).write_text(head + "".join(map(text.format, range(600_001))))
    monkeypatch.setattr(reader, None)
    with pytest.raises(ccscopf.InputError, match=f"{file}: there are more outages than the limit of 600,000"):
        ccscopf.load_study(raw.with_name(study))


def test_every_public_list_parses(data, raw):
    public, ring = data / "data/psse/public", ccscopf.load_study(raw).case
    counts = {path.name: len(read_con(path, ring, Subsystems(ring, None))) for path in public.glob("*.con")}
    assert counts == {
        "exago-case9.con": 9,
        "exago-case9_pw.con": 9,
        "ieee14.con": 7,
        "ieee30.con": 1,
        "woa.con": 1,
    }
    assert len(read_con(public / "woa.con", ring, Subsystems(ring, public / "woa.sub"))) == 3
    ieee14 = ccscopf.load_study(public / "psb-IEEE_14_bus.raw").case
    outages = read_con(public / "ieee14.con", ieee14, Subsystems(ieee14, None))
    assert [own.branch_rows for own in outages] == [[k] for k in range(1, 8)]


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{}, {"corrective_minutes": 10}, {"post_outage_reactive": "switch"}])
def test_a_raised_unit_keeps_its_budget_by_monte_carlo(raw, limits):
    raw.with_suffix(".con").write_text("CONTINGENCY up\nINCREASE BUS 2 GENERATION BY 160 MW\nEND\n")
    edit(raw.with_suffix(".rop"), "2, 150, 0, 2.0,", "2, 150, 0, 0.2,")
    keys = {"costs": "ring.rop", "contingencies": {"file": "ring.con"}, "uncertainty": {"load_std": 0.05}}
    study = grids.write_study(raw.parent, raw, keys | {"limits": limits})
    result = ccscopf.solve(study, workers=0)
    at_limit = result.limits[(result.limits["outage"] == "up") & (result.limits["kind"] == "active")]
    assert result.status == "secure" and len(at_limit) > 0
    measured = ccscopf.validate(study, result, samples=20_000, workers=0).limits
    assert measured["risk_ratio"].max() == approx(1, abs=0.25)

    edit(raw.with_suffix(".con"), "160 MW", "250 MW")
    exceeded = ccscopf.screen(study, workers=0).limits.query(
        "outage == 'up' and kind == 'active' and excess > 1"
    )
    assert set(zip(exceeded["element"], exceeded["side"], strict=True)) == {(1, "lower"), (2, "upper")}


def test_a_named_transformer_also_goes_by_its_buses_and_circuit(raw):
    case = ccscopf.load_study(raw).case
    name = case.names["branch"][2]
    keys = [
        {"contingencies": {"branches": [each], "generators": "none"}} for each in (name, "2-3 circuit t1")
    ]
    found = [ccscopf.load_study(grids.write_study(raw.parent, raw, own)).outages for own in keys]
    assert name and [[outage.id for outage in own] for own in found] == [["branch:3"]] * 2
