"""PSS/E's files give the case that the same grid gives in MATPOWER's."""

import numpy as np
import pytest
from pytest import approx

import ccscopf
from acgrid.errors import InputError
from acgrid.formats.raw import read_raw
from acgrid.network.case import Branch, Bus, Gen
from acgrid.network.costs import read_curve
from problem.outages import Outage
from tests.support import samples
from tests.support.samples import TRANSFORMER, edit


@pytest.fixture
def raw(tmp_path):
    return samples.write(tmp_path) / "ring.raw"


@pytest.mark.parametrize("command", [ccscopf.solve, ccscopf.screen])
def test_a_result_says_what_the_reader_assumed(raw, command):
    assert any(note.startswith("Taps and phase shifts") for note in command(raw, workers=0).notes)


def test_a_bare_raw_file_brings_its_siblings(raw):
    study, twin = ccscopf.load_study(raw), ccscopf.load_study(raw.with_suffix(".m")).case
    for table in ("bus", "gen", "branch"):
        assert getattr(study.case, table) == approx(getattr(twin, table))
    assert [read_curve(study.case, k) for k in (0, 1)] == [read_curve(twin, k) for k in (0, 1)]
    assert study.units.participation.tolist() == [1, 3]
    assert study.outages == (Outage("Tower 7/a", (2,), (2,)), Outage("T-23", (3,)))
    assert [note.split(" stay")[0] for note in study.case.notes] == [
        "Taps and phase shifts",
        "Switched shunts",
        "A bare case gets response.saturation = true: units stop at their limits of P and Q.",
    ]
    result = ccscopf.solve(study, workers=0)
    assert (result.status, result.outages.id.tolist()) == ("secure", ["Tower 7/a", "T-23"])


@pytest.mark.parametrize(
    ("codes", "series", "first", "second"),
    [
        ("2, 1", "0.002, 0.05", "235.75, 0", "115, 0"),
        ("3, 2", "0.001, 0.025, 50", "1, 235.75", "1.15, 100"),
        ("1, 3", f"50000, {np.hypot(0.001, 0.025)}, 50", "1.025, 0", "1"),
        ("1, 1", "0.0005, 0.0125", "2.05, 0", "2"),
    ],
)
def test_transformer_units(raw, codes, series, first, second):
    edit(raw, TRANSFORMER, f"2, 3, 0, 'T1', {codes}\n{series}\n{first}, 2\n{second}\n")
    row = read_raw(raw).branch[2]
    assert row[[Branch.R, Branch.X, Branch.TAP, Branch.SHIFT]] == approx([0.002, 0.05, 1.025, 2])


def test_three_windings_are_a_star(raw):
    edit(raw, TRANSFORMER, "1,2,3,'T1',1,1,1,0,0,2,'',3\n0,0.3,100,0,0.5,100,0,0.4,100\n1.1\n1,0,30\n1\n")
    study = ccscopf.load_study(edit(raw.with_suffix(".con"), "TO BUS 3", "TO BUS 3 TO BUS 1") and raw)
    columns = [Branch.FROM, Branch.TO, Branch.X, Branch.TAP, Branch.SHIFT, Branch.STATUS]
    expected = [[1, 4, 0.1, 1.1, 0, 1], [2, 4, 0.2, 1, 30, 1], [3, 4, 0.3, 1, 0, 0]]
    assert study.case.branch[2:, columns] == approx(np.array(expected))
    assert study.outages[1].branch_rows == (3, 4, 5)


def test_shunts_of_loads_lines_and_transformers(raw):
    edit(raw, "60, 10, 0, 0, 0, 0", "60, 10, 0, 0, 2, -3")
    edit(raw, "170, 0, 0, 0, 0, 1", "170, 0, 0.01, 0, 0.02, 1")
    edit(raw, "1, 1, 1, 0, 0, 2,", "1, 1, 2, 300000, 0.005, 2,")
    assert read_raw(raw).bus[:, [Bus.GS, Bus.BS]].ravel() == approx([0, 1, 0.3, -0.4, 2, 9])


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        (".raw", " 33,", " 37,", "line 1 .*revision 37 is not one of 29 to 36"),
        (".raw", "60, 10, 0", "60, 10, x", r"line 9 .*field 8 \(IP\) should be a number"),
        (".raw", "0 / end of DC", "'Link', 1\n1\n2\n0 /", "line 28 .*NBR.* is missing"),
        (".raw", "170, 1\n", "170, 1,0,0,0,0,0,0,4\n", "line 23 .*no impedance correction table 4"),
        (".raw", "'A', 1.0E-2,", "'A, 'B',", "line 19: a quote opens here"),
        (".raw", "shunts\nQ", "shunts\n'Box', 'model', 1, 3", r"line 39 .*GNE device is not modelled"),
        (".raw", "2, 'g'", "1, '1'", r"ring.rop, line 6 .*several units in service at bus 1"),
        (".raw", "100, 150, 0", "100, 150, 151", r"line 16 \(generator data\): PMIN 151"),
        (".raw", samples.RAW[samples.RAW.index("0 / end of lines") :], "", "line 19: .*cut short"),
        (".con", "END\nEND\n", "", "line 6: .*no END"),
        (".inl", "2, G", "2, H", "line 1 .*no unit 'H' at bus 2"),
        (".rop", "150, 2000", "150, 600", r"ring.rop, line 15 .*non-convex"),
        (".rop", "header\n", "header\n1, 1.05\n", "line 2 .*bus voltage constraint"),
    ],
)
def test_refusals_name_the_line(raw, suffix, old, new, message):
    edit(raw.with_suffix(suffix), old, new)
    with pytest.raises(InputError, match=message):
        ccscopf.load_study(raw)


def test_a_dispatch_fraction_is_noted(raw):
    edit(raw.with_suffix(".rop"), "2, G, 1.0, 2", "2, G, 0.5, 2")
    notes = [note for note in ccscopf.load_study(raw).case.notes if "DISP" in note]
    assert [note.rpartition(": ")[2] for note in notes] == ["unit row 2."]


@pytest.mark.slow
def test_the_go_competitions_samples(data):
    studies = [ccscopf.load_study(data / f"data/psse/go-c1/scenario_0{k}/case.raw") for k in (1, 2, 3)]
    assert [len(study.outages) for study in studies] == [2, 377, 2]
    assert ccscopf.solve(studies[0], workers=0).outages.id.tolist() == ["LINE-6-12-BL", "GEN-3-1"]
    assert studies[2].case.bus[:, Bus.PD].sum() > studies[2].case.gen[:, Gen.PMAX].sum()
    assert ccscopf.solve(studies[2], workers=0).status == "infeasible"


def test_the_voltages_stored_in_ieee14_are_a_power_flow(data, tmp_path):
    case = data / "data/psse/ieee14/case14.raw"
    (tmp_path / "s.toml").write_text(f"case = '{case}'\ncontingencies = {{branches = [], generators = []}}")
    buses = ccscopf.screen(tmp_path / "s.toml", workers=0).buses
    assert buses.vm_pu.to_numpy() == approx(read_raw(case).bus[:, Bus.VM], abs=2e-3)
