"""CGMES, UCTE and XIIDM networks flow as they do in pypowsybl, and their files reach nothing else."""

import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ccscopf
from acgrid.formats.powsybl import files, reader
from acgrid.formats.powsybl.comparison import comparison_note
from acgrid.formats.powsybl.network import read_copy
from acgrid.network.case import Branch, Bus, Gen
from tests.support.importer_samples import UCTE, saved, study_of, zipped

ENTITY = '<!DOCTYPE network [<!ENTITY name SYSTEM "neighbour.txt">]><network id="a">&name;</network>'
RDF = '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"/>'


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("grid.xiidm", ENTITY.encode(), "DOCTYPE"),
        ("grid.xml", ENTITY.encode("utf-16"), "DOCTYPE"),
        ("grid.xml", b'<?xml version="1.0" encoding="cp037"?><network/>', "encoding cp037"),
        ("grid.xml", b"<network><substation></network>", "not valid XML: mismatched tag: line 1"),
        ("grid.xml", b"<html/>", "neither CGMES nor XIIDM"),
        ("grid.zip", b"PK\x03\x04 and no more", "not a zip archive"),
        ("grid.zip", {"EQ.xml": RDF, "SSH.xml": ENTITY}, "SSH.xml: XML with a DOCTYPE"),
        ("grid.zip", {"a.uct": UCTE, "b.uct": UCTE}, "one XIIDM or UCTE file"),
        ("grid.zip", {"notes.txt": "none"}, "must hold"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_is_refused_before_pypowsybl_sees_it(tmp_path, name, content, cause):
    path = tmp_path / name
    zipped(path, content) if isinstance(content, dict) else path.write_bytes(content)
    with pytest.raises(ccscopf.InputError, match=cause):
        ccscopf.load_study(path)


def test_archives_within_an_archive_share_the_size_limit(tmp_path, monkeypatch):
    inner = zipped(tmp_path / "inner.zip", {"../../EQ.xml": RDF + " " * 3000}).read_bytes()
    path = zipped(tmp_path / "grid.zip", {"a.zip": inner, "b.zip": inner})
    with zipfile.ZipFile(files.vetted_copy(str(path), tmp_path)) as copy:
        assert copy.namelist() == ["0_EQ.xml", "1_EQ.xml"]
    monkeypatch.setattr(files, "MAX_BYTES", 5000)
    with pytest.raises(ccscopf.InputError, match="unpacks to more than the limit"):
        ccscopf.load_study(path)


def test_a_missing_library_and_a_crash_are_input_errors(tmp_path, monkeypatch):
    (tmp_path / "grid.uct").write_text(UCTE)
    monkeypatch.setattr(reader, "find_spec", lambda name: None)
    with pytest.raises(ccscopf.InputError, match=r"pip install 'ccscopf\[pypowsybl\]'"):
        ccscopf.load_study(tmp_path / "grid.uct")
    (tmp_path / "dying.py").write_text("import os; os._exit(139)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(reader, "find_spec", lambda name: True)
    monkeypatch.setattr(reader, "_CHILD", "dying")
    with pytest.raises(ccscopf.InputError, match="pypowsybl crashed"):
        ccscopf.load_study(tmp_path / "grid.uct")


@pytest.fixture
def pb():
    return pytest.importorskip("pypowsybl", reason="`make test` runs this where pypowsybl is installed")


@pytest.fixture
def in_this_process(monkeypatch):
    """Saves the second that a child takes to start."""
    monkeypatch.setattr(reader, "_ask_child", read_copy)


def screen_as_pypowsybl(pb, path):
    study, network = study_of(path), pb.network.load(path)
    result = ccscopf.screen(study, workers=0)
    with_dc_grid = {"acDcNetwork": str(len(network.get_dc_nodes()) > 0).lower()}
    pb.loadflow.run_ac(network, pb.loadflow.Parameters(provider_parameters=with_dc_grid))
    buses = network.get_buses().reset_index().dropna(subset="v_mag")
    nominal = network.get_voltage_levels().nominal_v[buses.voltage_level_id].to_numpy()
    own = result.buses.set_index("bus").loc[buses.index + 1]
    assert own.vm_pu.to_numpy() == approx(buses.v_mag.to_numpy() / nominal, abs=1e-4)
    assert own.va_deg.to_numpy() == approx(buses.v_angle.to_numpy(), abs=0.03)
    assert "The import agrees" in study.case.notes[0]
    assert float(study.case.notes[0].split()[-2]) < 0.05
    assert not any("does not balance" in note for note in result.notes)
    return study


@pytest.mark.slow
@pytest.mark.importers
@pytest.mark.filterwarnings("ignore:.*deprecated")  # columns that come with a table, and are not read
class TestWithPypowsybl:
    @pytest.mark.parametrize(
        ("name", "suffix"),
        [
            ("ieee57", ".xiidm"),
            ("micro_grid_be_network", ".xml"),
            ("ac_dc_monopolar_network", ".xiidm"),
            ("four_substations_node_breaker_network", ".zip"),
            ("eurostag_tutorial_example1_with_tie_lines_and_areas", ".zip"),
        ],
    )
    def test_its_own_networks(self, pb, in_this_process, tmp_path, name, suffix):
        screen_as_pypowsybl(pb, saved(getattr(pb.network, f"create_{name}")(), tmp_path / f"grid{suffix}"))

    def test_ucte_with_its_names_and_ratings(self, pb, tmp_path):
        (tmp_path / "grid.uct").write_text(UCTE)
        study = screen_as_pypowsybl(pb, tmp_path / "grid.uct")
        case = study.case
        assert {"FNORTH11", "FSOUTH21", "XTIE  11"} <= set(case.names["bus"])
        rows = dict(zip(case.names["branch"], case.branch, strict=True))
        assert rows["FNORTH12 FSOUTH11 2"][Branch.RATE_A] == approx(np.sqrt(3) * 380 * 1.2)
        assert rows["FNORTH11 FSOUTH11 3"][Branch.STATUS] == 0
        assert ccscopf.solve(study, workers=0).status == "secure"

    def test_open_ends_a_short_a_battery_and_coordinates(self, pb, in_this_process, tmp_path):
        network = pb.network.create_ieee14()
        network.update_lines(id="L1-5-1", connected2=False)
        network.update_lines(id="L12-13-1", r=0.0, x=0.0)
        network.update_generators(id="B8-G", connected=False)
        network.update_2_windings_transformers(id="T4-9-1", g=1e-3, b=-5e-3)
        limits = {"min_p": -9, "max_p": 9, "target_p": 4, "target_q": 1}
        network.create_batteries(id="Cell", voltage_level_id="VL4", bus_id="B4", **limits)
        network.create_extensions("substationPosition", id="S1", latitude=48.5, longitude=2.25)
        case = screen_as_pypowsybl(pb, saved(network, tmp_path / "grid.xiidm")).case
        assert case.coordinates[0].tolist() == [2.25, 48.5] and np.isnan(case.coordinates[1]).all()
        assert case.names["gen"][4:] == ("B8-G", "Cell")
        assert case.gen[4:, [Gen.BUS, Gen.STATUS]].tolist() == [
            [case.names["bus"].index("Bus 8 TV") + 1, 0],
            [4, 1],
        ]
        for words in ("Open at one end", "no impedance", "Batteries"):
            assert any(words in note for note in case.notes)

    @pytest.mark.parametrize("regulates", [False, True])
    def test_generation_at_a_boundary(self, pb, in_this_process, tmp_path, regulates):
        network, index = pb.network.create_ieee14(), pd.Index(["Away"], name="id")
        line = {
            "voltage_level_id": "VL4",
            "bus_id": "B4",
            "p0": 5.0,
            "q0": 2.0,
            "r": 1.0,
            "x": 20.0,
            "g": 0.0,
            "b": 1e-4,
        }
        unit = {"min_p": 0.0, "max_p": 50.0, "target_p": 20.0, "target_q": 3.0, "target_v": 140.0}
        generation = pd.DataFrame(unit | {"voltage_regulator_on": regulates}, index)
        network.create_boundary_lines(pd.DataFrame(line, index), generation)
        case = screen_as_pypowsybl(pb, saved(network, tmp_path / "grid.xiidm")).case
        assert case.gen[-1, Gen.PG] == 20

    def test_a_line_between_nominal_voltages_leaves_no_shunt_behind(self, pb, in_this_process, tmp_path):
        case = study_of(saved(pb.network.create_ieee14(), tmp_path / "grid.xiidm")).case
        assert np.abs(case.bus[:, [Bus.GS, Bus.BS]]).sum() == approx(19)

    def test_the_longest_temporary_limit_holds_after_an_outage(self, pb, in_this_process, tmp_path):
        network = pb.network.create_ieee9()
        network.create_loading_limits(
            element_id=["L7-8-0"] * 4,
            name=["always", "20 min", "1 min", "always"],
            side=["ONE", "ONE", "ONE", "TWO"],
            type=["APPARENT_POWER"] * 4,
            value=[100.0, 120.0, 150.0, 130.0],
            acceptable_duration=[-1, 1200, 60, -1],
        )
        case = study_of(saved(network, tmp_path / "grid.xiidm")).case
        row = case.branch[case.names["branch"].index("L7-8-0")]
        assert row[[Branch.RATE_A, Branch.RATE_C]].tolist() == [100, 120]

    def test_a_misread_and_a_failed_power_flow_are_said_plainly(self, pb, in_this_process, tmp_path):
        network = pb.network.create_ieee9()
        case = study_of(saved(network, tmp_path / "grid.xiidm")).case
        bus = case.bus.copy()
        bus[4, Bus.PD] += 25
        assert "does NOT agree" in (note := comparison_note(replace(case, bus=bus), [], {}))
        assert "bus 5 " in note and "25 MVA" in note
        network.update_loads(id="B5-L", p0=5000.0)
        assert "NOT checked" in study_of(saved(network, tmp_path / "grid.xiidm")).case.notes[0]

    def test_cgmes_without_its_other_files(self, pb, tmp_path):
        with zipfile.ZipFile(saved(pb.network.create_ieee9(), tmp_path / "grid.zip")) as archive:
            [name] = [name for name in archive.namelist() if "_EQ" in name]
            (tmp_path / "grid_EQ.xml").write_bytes(archive.read(name))
        with pytest.raises(ccscopf.InputError, match=r"grid_EQ.xml: .*CGMES"):
            ccscopf.load_study(tmp_path / "grid_EQ.xml")
