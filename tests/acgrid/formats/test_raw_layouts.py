"""Each revision of RAW, and RAWX, gives the ring that the MATPOWER file gives."""

import re

import numpy as np
import pytest
from pytest import approx

import ccscopf
from acgrid.errors import InputError
from acgrid.formats.cases import read_case
from acgrid.formats.psse.stored_state import shortfall_by_bus
from acgrid.network import checks
from acgrid.network.case import Branch, Bus, Gen
from acgrid.network.identity import case_names, list_branches
from tests.support import samples
from tests.support.raw_samples import DEVICES, RATES, RAW_30, RAW_35, RAWX, with_records


def changed(text, *pairs):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


RAW_29 = changed(RAW_30, "E-30.3", "E-29.0", "0.95, 0, 100, ' '", "0.95, 0, ' '")
RAW_31 = changed(samples.RAW, " 33,", " 31,", "3, 1, 0, 1, 1.05", "3, 1, 1.05")
RAW_34 = changed(
    RAW_35,
    *(" 35,", " 34,"),
    *("1.02, 0, 0, 100", "1.02, 0, 100"),
    *("1.01, 2, 3, 100", "1.01, 2, 100"),
    *(", 0, 0, 1, 1.0\n", ", 0, 1, 1.0, 0, 1, 0, 1, 0, 1, 0, 1, 3\n"),
    *("1, 3, 0, 1.1, 0.9", "1, 3, 1.1, 0.9"),
    *(
        "3, '1', 1, 0, 1, 1.05, 0.95, 0, 0, 100, ' ', 6, 1, 2, 6",
        "3, 1, 0, 1, 1.05, 0.95, 0, 100, ' ', 6, 2, 6",
    ),
)
RAW_36_AS_35 = changed(
    RAW_35,
    *(" 35,", " 36,"),
    *("end of shunts\n", "end of shunts\n0 / end of droops\n"),
    *("end of units\n", "end of units\n'Heavy', 'text', 90, 95, 99\n0 / end of rating sets\n"),
    *("induction machines\n", "induction machines\n'Homes', ''\n0 / end of load types\n0\n0\n"),
)
RAW_36 = changed(RAW_36_AS_35, "0, 0, 0, 0, 1, 1, 0, 1, 1.0", "0, 0, 0, 0, 1, 0, 1, 0, 1, 1.0")
LAYOUTS = {
    "29.raw": RAW_29,
    "29 unstated.raw": changed(RAW_29, " / PSS/E-29.0", ""),
    "30.raw": RAW_30,
    "30 unstated.raw": changed(RAW_30, " / PSS/E-30.3", ""),
    "31.raw": RAW_31,
    "32.raw": changed(samples.RAW, " 33,", " 32,"),
    "34.raw": RAW_34,
    "34 early.raw": changed(
        re.sub("GENERAL.*WIDE DATA\n", "", RAW_34, flags=re.DOTALL),
        *("lines\n0 / end of switching devices", "lines, begin transformer data"),
    ),
    "35.raw": RAW_35,
    "36.raw": RAW_36,
    "36 as 35.raw": RAW_36_AS_35,
    "35.rawx": RAWX,
}


@pytest.fixture
def read(tmp_path):
    def read_text(text, name="case.raw"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_case(tmp_path / name)

    return read_text


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_ring(read, name):
    case, twin = read(LAYOUTS[name], name), read(samples.CASE, "ring.m")
    for table in ("bus", "gen", "branch"):
        assert getattr(case, table) == approx(getattr(twin, table))
    assert any("states no revision" in note for note in case.notes) == ("unstated" in name)
    assert case.identified[(1, 3), "A"] == (2,)


@pytest.mark.parametrize("name", ["30.raw", "34.raw", "35.raw", "36.raw", "35.rawx"])
def test_a_remote_regulator_holds_its_stored_voltage(read, name):
    case = read(changed(LAYOUTS[name], "1.01, 2,", "1.01, 3,"), name)
    assert case.gen[:, Gen.VG].tolist() == [1.02, 1.0]
    assert any("remote bus" in note for note in case.notes)


@pytest.mark.parametrize(
    ("text", "switch"),
    [(RAW_35, DEVICES["switching devices"]), (RAW_36, "1, 2, '@1', 0.0001, 'Heavy', 0, 1, 1, 2, 'Bypass'")],
    ids=["35", "36"],
)
def test_a_switching_device_is_a_branch_after_the_lines(read, text, switch):
    case = read(with_records(text, {"switching devices": switch}))
    columns = [Branch.X, Branch.RATE_A, Branch.RATE_B, Branch.RATE_C, Branch.STATUS]
    assert case.branch[2, columns] == approx([1e-4, 90, 95, 99, 0])
    assert case_names(case, "branch")[2] == "Bypass"


def test_a_bypassed_branch_has_no_impedance(read):
    case = read(changed(RAW_36, f"'Coast', {RATES}, 0, 0, 0, 0, 1, 0", f"'', {RATES}, 0, 0, 0, 0, 1, 1"))
    assert case.branch[:2, Branch.X] == approx([0, 0.1], abs=1e-5)


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("'O''Hara '", "O'Hara"),
        ("'O'Hara's'", "O'Hara's"),
        ("'James' Farm'", "James' Farm"),
        ("'James''", "James'"),
        ("''", ""),
        ('"O\'Hara, N"', "O'Hara, N"),
    ],
)
def test_apostrophes(read, written, name):
    case = read(changed(RAW_30, "'O'Hara'", written))
    assert (case.names["bus"], case.bus[0, Bus.BASE_KV]) == ((name, "East", "City"), 230)


def test_names_and_coordinates(read):
    case = read(RAWX, "case.rawx")
    assert case.names["gen"] == ("Coal", "Gas")
    assert case_names(case, "gen") == ["bus 1 unit 1", "bus 2 unit G"]
    assert case_names(case, "branch") == ["Coast", "1-3 circuit A", "2-3 circuit T1"]
    assert list_branches(case)[0].name == "1-2 circuit 1"
    np.testing.assert_equal(case.coordinates, [[np.nan, np.nan], [np.nan, np.nan], [9.25, 48.5]])
    shared = read(changed(RAWX, '0, "",', '0, "coast",'), "case.rawx")
    assert case_names(shared, "branch")[:2] == ["1-2 circuit 1", "1-3 circuit A"]


def test_repeated_identifiers_keep_their_rows(read):
    case = read(changed(RAW_30, "1, -3, 'A'", "2, 1, '1'", "2, 'G'", "1, '1'"))
    assert case.repeated == {((1, 2), "1"), ((1,), "1")}
    assert case_names(case, "branch")[:2] == ["1-2 circuit 1"] * 2
    assert any(note.endswith("only by row (RAW line 12, 15).") for note in case.notes)


def test_single_loads_also_at_an_isolated_bus(read):
    case = read(changed(RAW_35, "115, 1,", "115, 4,", "2, '1', 1, 1, 1, 20", "2, '1', 0, 1, 1, 20"))
    assert case.loads == {((3,), "1"): 60 + 10j, ((3,), "2"): 30 + 20j}
    assert case.bus[2, [Bus.PD, Bus.QD]].tolist() == [90, 30]


@pytest.mark.parametrize(("flags", "noted"), [("0, 0", []), ("1, 0", ["XFRRAT"]), ("0, 1", ["NXFRAT"])])
def test_ratings_that_are_currents_are_noted(read, flags, noted):
    notes = read(changed(RAW_35, "35, 0, 0", f"35, {flags}")).notes
    assert [note.split()[0] for note in notes if "currents" in note] == noted


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2, 230, 2, null],", "2, 230, 2, null]", "line 7: not valid RAWX: expected ,"),
        ('[1, 3, "A", 0.01', '[1, 9, "A", 0.01', r"line 17 \(branch data\): bus 9 is not"),
        ("230, 2, null", "230, [2], null", "line 6: a row may hold only"),
        ("230, 2, null", "230, NaN, null", "line 6 .*IDE.* should be a number"),
        ('"rpu", "xpu"', '"rpu", "x"', "line 16 .*XPU is missing"),
        ('"data": []', '"data": [["Box", 1]]', "line 25 .*GNE device"),
        ('"caseid"', '"other"', "not a RAWX case"),
        (RAWX[RAWX.index('"load"') :], "", "line 8: .*cut short"),
    ],
)
def test_faults_of_rawx_name_the_line(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(changed(RAWX, old, new), "case.rawx")


@pytest.mark.parametrize("name", ["35.raw", "35.rawx"])
def test_reading_ends_at_a_limit(read, monkeypatch, name):
    monkeypatch.setitem(checks.MAX_ROWS, "bus", 2)
    text = LAYOUTS[name]
    with pytest.raises(InputError, match="more bus rows than the limit of 2"):
        read(text[: text.index("\n", text.index("City"))] + "\n'broken", name)


# The others store no power flow of their own data.
SOLVED = """gc-ZIP_load_example.raw gc-ieee-14-bus_d_rename_lodf.raw mp-t_psse_case2.raw pm-case3.raw
    psb-IEEE_118_Bus.RAW psb-IEEE_14_bus.raw psb-IEEE_14_bus_rev35.raw psb-IEEE_14_bus_rev35.rawx
    psb-Illinois200.RAW psb-SouthCarolina500.RAW"""


def test_the_public_files(data, tmp_path):
    paths = [path for path in (data / "data/psse").rglob("*") if path.suffix.lower() in (".raw", ".rawx")]
    cases = {path.name: read_case(path) for path in paths}
    for name in SOLVED.split():
        case, study = cases[name], tmp_path / "study.toml"
        assert max(map(abs, shortfall_by_bus(case).values())) < 0.1, name
        study.write_text(f"case = '{case.file}'\ncontingencies = {{branches = [], generators = []}}")
        buses = ccscopf.screen(study, workers=0).buses
        assert buses.vm_pu.to_numpy() == approx(case.bus[:, Bus.VM], abs=1e-4), name
    lacking = shortfall_by_bus(cases["psb-IEEE300Bus.raw"])
    assert max(abs(lacking[119]), abs(lacking[120])) < 0.1  # the ends of its DC line
