"""The limits of a pandapower network are those that pandapower checks, or are named as left out."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ccscopf
from acgrid.formats.pandapower import comparison, coverage, flow
from tests.support.importer_samples import NO_OUTAGES, ring, study_of
from tests.support.random_networks import assert_same, in_pandapower, our_violations

pytestmark = [pytest.mark.importers, pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
AS_STATED = '[limits]\nthermal = "case"\n'
BRANCHES = ("line", "trafo", "trafo3w")


@pytest.fixture(scope="module")
def pp():
    return pytest.importorskip("pandapower", reason="`make test` runs this where pandapower is installed")


def screened(pp, net, folder, keys=AS_STATED + NO_OUTAGES):
    pp.to_json(net, folder / "net.json")
    return ccscopf.screen(study_of(folder / "net.json", keys), workers=0)


@pytest.mark.parametrize("seed", range(6))
def test_violations_are_those_of_its_own_contingency_analysis(pp, tmp_path, seed):
    from pandapower.contingency import run_contingency

    net, theirs = in_pandapower(pp, seed), {}
    pp.to_json(net, tmp_path / "net.json")

    def record(net, **options):
        pp.runpp(net, numba=False)
        out = [f"net.{kind} index {k}" for kind in BRANCHES for k in net[kind].index[~net[kind].in_service]]
        past = {
            f"net.{kind} index {k}": size / 100 - 1
            for kind in BRANCHES
            for k, size in net[f"res_{kind}"].loading_percent.items()
        }
        voltage = net.res_bus.vm_pu
        past |= np.maximum(voltage / net.bus.max_vm_pu - 1, 1 - voltage / net.bus.min_vm_pu).to_dict()
        theirs.update({(next(iter(out), None), element): size for element, size in past.items() if size > 0})

    for kind in BRANCHES:
        net[kind]["max_loading_percent"] = 100.0
    run_contingency(
        net, {kind: {"index": net[kind].index} for kind in BRANCHES}, contingency_evaluation_function=record
    )
    ours = our_violations(
        tmp_path / "net.json",
        f'[limits]\nthermal = "{["case", "current"][seed % 2]}"',
        lambda study, row: study.case.origin("branch", row - 1)[1],
        lambda study, number: number,
    )
    assert_same(ours, theirs)


def test_every_table_that_it_can_write_has_a_place(pp, tmp_path):
    from pandapower.network_structure import get_structure_dict

    tables = {name for name, table in pp.create_empty_network().items() if isinstance(table, pd.DataFrame)}
    tables |= {
        name for name, columns in get_structure_dict().items() if isinstance(columns, dict) and columns
    }
    assert {name for name in tables if not name.startswith(("_", "res_"))} - coverage.KNOWN == set()
    net = ring(pp)
    net["angle_limit"] = pd.DataFrame({"line": [0], "degrees": [1.0]})
    pp.create_switch(net, 2, pp.create_bus(net, 110), "b", in_ka=0.01)
    left_out = " ".join(screened(pp, net, tmp_path).left_out)
    assert "unknown, and are not read: net.angle_limit" in left_out and "net.switch index 0" in left_out


@pytest.mark.parametrize("kind", ["l", "b"])
def test_the_rating_of_a_switch_limits_its_branch(pp, tmp_path, kind):
    net = ring(pp)
    if kind == "l":
        pp.create_switch(net, 2, 2, "l", in_ka=0.15)
    else:
        pp.create_switch(net, 0, 2, "b", z_ohm=5, in_ka=0.15)
    pp.runpp(net, numba=False)
    result = screened(pp, net, tmp_path)
    assert result.status == "insecure"
    assert result.branches["loading_percent"].max() == approx(net.res_switch.loading_percent[0], rel=1e-4)


def test_a_capability_curve_limits_q_and_a_dispatch_outside_it_is_in_doubt(pp, tmp_path):
    from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

    net = ring(pp)
    curve = {"id_q_capability_characteristic": 4, "curve_style": "straightLineYValues"}
    pp.create_gen(net, 2, 10, 1.03, min_p_mw=0, max_p_mw=60, reactive_capability_curve=True, **curve)
    points = {"p_mw": [0.0, 60], "q_min_mvar": [-24.0, 0], "q_max_mvar": [24.0, 0]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 4, **points})
    create_q_capability_characteristics_object(net)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    pp.runpp(net, numba=False)
    result = screened(pp, net, tmp_path)
    assert result.generators["q_mvar"][1] == approx(20) and not result.doubts
    assert result.buses["vm_pu"].to_numpy() == approx(net.res_bus.vm_pu.to_numpy())
    solved = ccscopf.solve(tmp_path / "net.json.toml", workers=0)  # the unit is free, so it runs at 60 MW
    assert solved.summary().startswith("SECURE, BUT IN DOUBT") and "unit row 2" in solved.doubts[0]


def test_the_limits_after_an_outage_hold_on_request(pp, tmp_path):
    net = ring(pp)
    net.bus["min_vm_nminus1_pu"] = [np.nan, np.nan, 0.99]
    outage = '[contingencies]\nbranches = [3]\ngenerators = "none"\n'
    assert screened(pp, net, tmp_path, outage).status == "secure"
    limits = screened(pp, net, tmp_path, f'limits.emergency_voltage = "case"\n{outage}').limits
    assert limits[["element", "bound"]].to_numpy().tolist() == [[2, 0.99]]


def test_an_import_that_is_not_checked_or_loses_load_is_in_doubt(pp, tmp_path, monkeypatch):
    assert screened(pp, ring(pp), tmp_path).summary().startswith("SECURE:")
    monkeypatch.setattr(flow, "_MAX_ITERATIONS", 1)
    monkeypatch.setattr(comparison, "_DRAWN", [("load", "p_mw", 2)])
    verdict = screened(pp, ring(pp), tmp_path).summary().splitlines()[0]
    assert verdict.startswith("SECURE, BUT IN DOUBT") and "NOT checked" in verdict
    assert "draw 120 MW, and 60 were read" in verdict
