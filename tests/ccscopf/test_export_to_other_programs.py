"""pypowsybl and pandapower find an exported state, and a pandapower net in memory is a case."""

import copy

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ccscopf
from acgrid.formats.matpower import read_matpower
from ccscopf import load_study

pytestmark = pytest.mark.importers
OUTAGES = {"contingencies.branches": [3, 9], "contingencies.generators": [1, 2]}


def wanted_voltages(study, result, outage, folder):
    bus = read_matpower(ccscopf.export(study, result, folder / "state.m", outage)).bus
    return pd.Series(bus[:, 7], bus[:, 0].astype(int))[bus[:, 1] != 4]


def voltages_by_powsybl(path):
    import pypowsybl

    network, flows = pypowsybl.network.load(str(path)), pypowsybl.loadflow
    settings = flows.Parameters(
        distributed_slack=False, use_reactive_limits=False, voltage_init_mode=flows.VoltageInitMode.DC_VALUES
    )
    settings.provider_parameters = {"newtonRaphsonConvEpsPerEq": "1e-8"}
    flows.run_ac(network, settings)
    buses = network.get_bus_breaker_view_buses().filter(regex=r"^B\d+$", axis=0).dropna(subset="v_mag")
    nominal = network.get_voltage_levels()["nominal_v"][buses["voltage_level_id"]].to_numpy()
    return (buses["v_mag"] / nominal).rename(lambda name: int(name[1:]))


@pytest.mark.parametrize(
    "name",
    [
        "rts-gmlc/RTS-GMLC.RAW",
        "public/psb-IEEE_14_bus_rev35.raw",
        "public/andes-wscc9_3wxfr.raw",
        "go-c1/network_01/case.raw",
    ],
)
def test_pypowsybl_reproduces_a_raw_file(data, tmp_path, name):
    case = data / "data/psse" / name
    bus = load_study(case).case.bus[-2, 0]
    sources = pd.DataFrame({"name": ["wind"], "bus": [bus], "forecast_mw": [5]})
    study = load_study(
        case,
        OUTAGES
        | {"contingencies.file": None, "contingencies.branches": [3, 5], "uncertainty.sources": sources},
    )
    result = ccscopf.solve(study, workers=0)
    solvable = result.outages["id"][result.outages["status"] != "diverged"]
    assert len(solvable) >= 2
    for outage in (None, *solvable):
        found = voltages_by_powsybl(ccscopf.export(study, result, tmp_path / "state.raw", outage))
        assert found.to_numpy() == approx(
            wanted_voltages(study, result, outage, tmp_path)[found.index].to_numpy(), abs=1e-5
        )


def net_with_levers():
    import pandapower
    from pandapower import networks

    net = networks.case14()
    net.trafo[["tap_min", "tap_max", "tap_neutral", "tap_step_percent", "tap_pos"]] = [-4, 4, 0, 1.25, 1]
    net.trafo[["tap_side", "tap_changer_type"]] = ["hv", "Ratio"]
    net.shunt[["q_mvar", "max_step"]] = [-5.0, 6]
    pandapower.create_sgen(net, 9, 5, controllable=True, min_p_mw=0, max_p_mw=9, min_q_mvar=-4, max_q_mvar=4)
    pandapower.create_dcline(net, 1, 12, 8, 1, 0.1, 1.045, 1.04, max_p_mw=20)
    return net


def test_pandapower_reproduces_its_own_file_and_no_other_table_changes(tmp_path):
    import pandapower

    pandapower.to_json(net := net_with_levers(), str(tmp_path / "net.json"))
    study = load_study(ccscopf.init(tmp_path / "net.json", tmp_path), OUTAGES)
    result = ccscopf.solve(study, workers=0)
    assert (result.controls["value"] != result.controls["stored"]).sum() >= 2
    for outage in (None, *result.outages["id"]):
        path = ccscopf.export(study, result, tmp_path / "state.json", outage)
        pandapower.runpp(exported := pandapower.from_json(str(path)), numba=False)
        wanted = wanted_voltages(study, result, outage, tmp_path)
        assert exported.res_bus["vm_pu"][wanted.index].to_numpy() == approx(wanted.to_numpy(), abs=1e-6)
        differing = {
            (table, column)
            for table, frame in net.items()
            if isinstance(frame, pd.DataFrame) and not table.startswith("res_")
            for column in frame.select_dtypes(["number", "bool"])
            if not np.allclose(
                frame[column].astype(float), exported[table][column].astype(float), equal_nan=True
            )
        }
        set_points = {"p_mw", "q_mvar", "vm_pu", "vm_from_pu", "vm_to_pu", "va_degree", "tap_pos", "step"}
        assert {column for _, column in differing} <= {*set_points, "in_service", "slack"}
        assert not {"load", "bus"} & {table for table, _ in differing}
        lines = zip(*(own.read_text().splitlines() for own in (path, tmp_path / "net.json")), strict=True)
        assert sum(new != old for new, old in lines) <= len({table for table, _ in differing}) + 1


def test_a_source_becomes_a_load_of_the_net(tmp_path):
    import pandapower

    sources = pd.DataFrame({"name": ["wind"], "bus": [6], "forecast_mw": [12]})
    study = load_study({"case": net_with_levers(), "uncertainty.sources": sources} | OUTAGES)
    result = ccscopf.solve(study, workers=0)
    net = pandapower.from_json(str(ccscopf.export(study, result, tmp_path / "state.json")))
    pandapower.runpp(net, numba=False)
    assert net.res_bus["vm_pu"].tolist() == approx(result.buses["vm_pu"].tolist(), abs=1e-6)
    assert net.load.iloc[-1][["name", "bus", "p_mw"]].tolist() == ["ccscopf", 6, approx(-12)]


def test_a_net_in_memory_is_read_as_its_file_and_stays_untouched(tmp_path):
    import pandapower

    net = net_with_levers()
    kept = copy.deepcopy(net)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    costs = [
        ccscopf.solve(load_study({"case": case} | OUTAGES), workers=0).cost
        for case in (net, tmp_path / "net.json")
    ]
    assert costs[0] == costs[1] and pandapower.toolbox.nets_equal(net, kept)
