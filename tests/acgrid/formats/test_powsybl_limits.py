"""The limits of a network that pypowsybl reads are those that it checks, or are named as left out."""

import zipfile

import pytest
from pytest import approx

import ccscopf
from acgrid.formats.powsybl import coverage, reader
from acgrid.formats.powsybl import network as conversion
from acgrid.formats.powsybl.flow import Flow
from acgrid.formats.powsybl.source import read_source
from acgrid.network.case import Branch, Gen
from tests.support.importer_samples import UCTE, saved, study_of, zipped
from tests.support.random_networks import assert_same, in_pypowsybl, our_violations

pytestmark = [pytest.mark.importers, pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*deprecated")]
EXAMPLES = [
    "four_substations_node_breaker_network_with_extensions",
    "eurostag_tutorial_example1_with_tie_lines_and_areas",
    "ieee57",
    "metrix_tutorial_six_buses_network",
]


@pytest.fixture
def pb(monkeypatch):
    monkeypatch.setattr(reader, "_ask_child", conversion.read_copy)  # saves the start of a child
    return pytest.importorskip("pypowsybl", reason="`make test` runs this where pypowsybl is installed")


def written(network, folder, version):
    """As XIIDM, or as CGMES of that version of CIM."""
    if version == "xiidm":
        return saved(network, folder / "grid.xiidm")
    content = network.save_to_binary_buffer("CGMES", {"iidm.export.cgmes.cim-version": version})
    (folder / "grid.zip").write_bytes(content.getvalue())
    return folder / "grid.zip"


def their_violations(pb, network):
    """One analysis of all outages would leave out the violations that an outage does not make worse."""
    parameters = pb.loadflow.Parameters(provider_parameters={"slackBusPMaxMismatch": "1e-4"})
    found, states, text = {}, {}, network.save_to_string()
    for name in [None, *network.get_branches().index, "W"]:
        after = pb.network.load_from_string("grid.xiidm", text)
        if name:
            after.remove_elements(name)
        states[name] = pb.security.create_analysis().run_ac(after, parameters).pre_contingency_result
    for outage, state in states.items():
        for violation in state.limit_violations:
            key = outage, violation.subject_id
            found[key] = max(found.get(key, 0), abs(violation.value / violation.limit - 1))
    return found


@pytest.mark.parametrize("version", ["xiidm", "16", "100"])
@pytest.mark.parametrize("seed", range(3))
def test_violations_are_those_of_its_own_security_analysis(pb, tmp_path, seed, version):
    path = written(in_pypowsybl(pb, seed, only_currents=version == "16"), tmp_path, version)
    levels = pb.network.load(path).get_buses()["voltage_level_id"].tolist()
    ours = our_violations(
        path,
        '[limits]\nthermal = "case"',
        lambda study, row: study.case.origin("branch", row - 1)[1].split()[-1],
        lambda study, number: levels[number - 1],
    )
    assert_same(ours, their_violations(pb, pb.network.load(path)))


def test_every_table_and_extension_that_it_has_has_a_place(pb):
    assert set(pb.network.ElementType.__members__) == coverage.KNOWN_TABLES
    assert set(pb.network.get_extensions_names()) - coverage.KNOWN_RECORDS == set()


@pytest.mark.parametrize("version", ["xiidm", "16", "100"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_every_record_that_it_writes_has_a_place_and_raises_no_doubt(pb, tmp_path, name, version):
    path = written(getattr(pb.network, f"create_{name}")(), tmp_path, version)
    source = read_source(path)
    assert source.equipment and source.load_mw and source.records - coverage.KNOWN_RECORDS == set()
    notes = study_of(path).case.notes
    assert not [note for note in notes if "pypowsybl dropped" in note or "pypowsybl read" in note]


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    assert any(old in text for text in members.values())
    return zipped(path, {name: text.replace(old, new) for name, text in members.items()})


def screened(path):
    return ccscopf.screen(study_of(path), workers=0)


def test_unknown_records_and_those_that_are_not_modelled_are_named(pb, tmp_path):
    network = in_pypowsybl(pb, 0)
    network.create_voltage_angle_limits(
        id="Span", from_element_id="L0", from_side="ONE", to_element_id="L2", to_side="TWO", high_limit=1.0
    )
    network.create_extensions("activePowerControl", id="G0", participate=False, droop=4.0)
    path = saved(network, tmp_path / "grid.xiidm")
    path.write_text(
        path.read_text().replace("</iidm:extension>", '<x:runback xmlns:x="urn:x"/></iidm:extension>')
    )
    left_out = " ".join(screened(path).left_out)
    assert (
        "angle between two terminals are not checked: Span" in left_out and "(activePowerControl)" in left_out
    )
    assert "unknown, and are not read: runback" in left_out

    more = '<cim:Breaker rdf:ID="_Q"><cim:Switch.ratedCurrent>9</cim:Switch.ratedCurrent></cim:Breaker>'
    more += '<cim:StaticSynchronousSeriesCompensator rdf:ID="_X"/></rdf:RDF>'
    source = read_source(rewritten(written(network, tmp_path, "100"), "</rdf:RDF>", more))
    left_out = " ".join(coverage.left_out(network, source))
    assert (
        "couplers are not checked: Q" in left_out
        and "not read: StaticSynchronousSeriesCompensator" in left_out
    )


def test_a_ucte_file_names_its_couplers_ratings_and_blank_limits(pb, tmp_path):
    text = UCTE.replace("0.0000 0.0000 0.000000\n", "0.0000 0.0000 0.000000    200\n")
    (tmp_path / "grid.uct").write_text(text.replace(" 0.00000 -300.00 150.000 -150.00", ""))
    result = screened(tmp_path / "grid.uct")
    assert "couplers are not checked: FNORTH11 FNORTH12 1" in result.summary() and not result.doubts
    assert "any output: BPLANT11_generator" in result.summary()


def test_lost_load_shows_even_with_no_power_flow(pb, tmp_path, monkeypatch):
    path, load = written(in_pypowsybl(pb, 1), tmp_path, "100"), conversion._load

    def losing(*arguments):
        network = load(*arguments)
        network.update_loads(id="D1", p0=0.0)
        network.remove_elements("L7")
        return network

    monkeypatch.setattr(conversion, "_load", losing)
    monkeypatch.setattr(conversion, "run_flow", lambda network: Flow("none"))
    verdict = screened(path).summary().splitlines()[0]
    assert (
        "NOT checked" in verdict and "elements: L7" in verdict and "MW of load, and pypowsybl read" in verdict
    )


def test_cgmes_3_keeps_its_load_beside_its_coordinates(pb, tmp_path):
    network = in_pypowsybl(pb, 1)
    located = """<cim:CoordinateSystem rdf:ID="_C">
    <cim:IdentifiedObject.name>WGS84</cim:IdentifiedObject.name>
    <cim:CoordinateSystem.crsUrn>urn:ogc:def:crs:EPSG::4326</cim:CoordinateSystem.crsUrn>
    </cim:CoordinateSystem><cim:PositionPoint rdf:ID="_P"/></rdf:RDF>"""
    result = screened(rewritten(written(network, tmp_path, "100"), "</rdf:RDF>", located))
    assert result.load_mw == approx(network.get_loads()["p0"].sum()) and not result.doubts


def test_of_sets_of_limits_the_selected_holds_or_else_the_tightest(pb, tmp_path):
    network = pb.network.create_ieee14()
    for line in ("L1-2-1", "L2-3-1"):
        for group, mva in (("summer", 250.0), ("winter", 280.0)):
            limit = {"side": "ONE", "name": "permanent", "type": "APPARENT_POWER", "acceptable_duration": -1}
            network.create_loading_limits(element_id=line, value=mva, group_name=group, **limit)
    network.update_lines(id="L2-3-1", selected_limits_group_1="winter")
    case = study_of(saved(network, tmp_path / "grid.xiidm")).case
    assert case.branch[[0, 2], Branch.RATE_A].tolist() == [250, 280]


def test_a_unit_that_is_not_started_gives_nothing(pb, tmp_path):
    network = in_pypowsybl(pb, 2)
    network.update_generators(id="G3", target_p=0.0)
    study = study_of(saved(network, tmp_path / "grid.xiidm"))
    assert study.case.gen[:, Gen.STATUS].tolist() == [1, 0] and "The import agrees" in study.case.notes[0]


def test_an_angle_droop_stands_beside_the_verdict(pb, tmp_path):
    network = pb.network.create_four_substations_node_breaker_network()
    network.create_extensions(coverage.ANGLE_DROOP, id="HVDC1", droop=50.0, p0=10.0, enabled=True)
    result = screened(saved(network, tmp_path / "grid.xiidm"))
    assert "angle droop" in result.summary().splitlines()[0] and result.doubts[0] in result.left_out
