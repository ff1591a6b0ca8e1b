"""With the decided positions, the file's own program finds the result's voltages."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ccscopf
from tests.support.importer_samples import NO_OUTAGES, saved, study_of
from tests.support.random_networks import in_pandapower, in_pypowsybl

pytestmark = [pytest.mark.importers, pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
ELSEWHERE = "`make test` runs this where it is installed"


def decided(path):
    study = study_of(path, f'controls = "case"\n{NO_OUTAGES}')
    result = ccscopf.solve(study, workers=0)
    assert result.status == "secure" and not result.doubts
    assert ((result.controls["value"] - result.controls["stored"]).abs() > 1e-3).sum() >= 2
    return study, result


@pytest.mark.parametrize("seed", range(3))
def test_pandapowers_tap_changers_and_shunt_steps(tmp_path, seed):
    pp = pytest.importorskip("pandapower", reason=ELSEWHERE)
    net = in_pandapower(pp, seed)
    net.line["max_i_ka"], net.bus["min_vm_pu"] = 1.0, 0.99
    net.trafo[["tap_min", "tap_pos", "tap_max", "sn_mva"]] = -6, 5, 6, 40.0
    net.trafo.loc[1, ["tap_side", "tap_step_degree"]] = "lv", 60.0 * seed
    tap = {"side": "mv", "pos": 1, "neutral": 0, "min": -4, "max": 4, "step_percent": 1.25}
    for name, value in (tap | {"changer_type": "Ratio"}).items():
        net.trafo3w.loc[0, f"tap_{name}"] = value
    net.trafo3w[["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"]] = 40.0
    pp.create_shunt(net, 7, -2.0, vn_kv=10.5, step=0, max_step=4)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.to_json(net, tmp_path / "net.json")
    study, result = decided(tmp_path / "net.json")

    assert len(result.controls) == 4
    for control in result.controls.itertuples():
        if control.kind == "shunt":
            net.shunt["step"] = round(control.value / (2 * (10 / 10.5) ** 2))
        else:
            table, _, index = study.case.origin("branch", control.element - 1)[1].split()[:3]
            net[table.removeprefix("net.")].loc[int(index.strip(",")), "tap_pos"] = control.position
    voltage = result.buses.set_index("bus")["vm_pu"]
    net.ext_grid["vm_pu"], net.gen["vm_pu"] = voltage[0], voltage[3]
    net.gen["p_mw"] = result.generators.query("bus == 3")["p_mw"].sum()
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    assert net.res_bus["vm_pu"].to_numpy() == approx(voltage[net.bus.index].to_numpy(), abs=1e-6)
    assert net.res_ext_grid["p_mw"][0] == approx(result.generators.query("bus == 0")["p_mw"].sum(), abs=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_the_tap_changers_and_sections_of_iidm(tmp_path, seed):
    pb = pytest.importorskip("pypowsybl", reason=ELSEWHERE)
    network = in_pypowsybl(pb, seed)
    for name, sort, side in (("T0", "ratio", {}), ("T1", "phase", {}), ("W", "ratio", {"side": "TWO"})):
        changer = {"id": name, "low_tap": -3, "tap": -3, "regulating": False} | side
        changer |= {"regulation_mode": "CURRENT_LIMITER"} if sort == "phase" else {"oltc": True}
        steps = [
            {"id": name, "r": 0.0, "x": 3.0 * k, "g": 0.0, "b": 0.0}
            | ({"rho": 1.0, "alpha": 1.5 * k} if sort == "phase" else {"rho": 1 + k / 100})
            for k in range(-3, 4)
        ]
        tables = (pd.DataFrame(rows).set_index("id") for rows in ([changer], steps))
        getattr(network, f"create_{sort}_tap_changers")(*tables)
    bank = {"id": "C", "model_type": "LINEAR", "section_count": 0, "voltage_level_id": "V7", "bus_id": "BV7"}
    sections = {"id": "C", "g_per_section": 0.0, "b_per_section": 10 / 63**2, "max_section_count": 4}
    network.create_shunt_compensators(*(pd.DataFrame([row]).set_index("id") for row in (bank, sections)))
    kv = network.get_voltage_levels()["nominal_v"]
    band = np.array([[0.99, 1.03]] * 6 + [[1.05, 1.08]] * 2) * kv.to_numpy()[:, None]
    network.update_voltage_levels(pd.DataFrame(band, kv.index, ["low_voltage_limit", "high_voltage_limit"]))
    limits = network.get_operational_limits()
    network.update_operational_limits(limits[["value"]] * 3)
    study, result = decided(saved(network, tmp_path / "grid.xiidm"))

    assert sorted(result.controls["kind"]) == ["shift", "shunt", "tap", "tap"]
    for control in result.controls.itertuples():
        if control.kind == "shunt":
            network.update_shunt_compensators(id="C", section_count=round(control.value / 10))
            continue
        name = next(
            own for own in ("T0", "T1", "W") if own in study.case.origin("branch", control.element - 1)[1]
        )
        update = network.update_phase_tap_changers if name == "T1" else network.update_ratio_tap_changers
        index = pd.MultiIndex.from_tuples([("W", "TWO")], names=["id", "side"]) if name == "W" else [name]
        update(pd.DataFrame({"tap": int(control.position)}, index))
    ours = result.buses.set_index("name")["vm_pu"][[f"BV{k}" for k in range(8)]].to_numpy()
    network.update_generators(id=["G0", "G3"], target_v=400 * ours[[0, 3]])
    exactly = {"slackBusPMaxMismatch": "1e-4", "newtonRaphsonConvEpsPerEq": "1e-9"}
    pb.loadflow.run_ac(network, pb.loadflow.Parameters(provider_parameters=exactly))
    assert network.get_buses()["v_mag"].to_numpy() / np.r_[[400] * 6, 225, 63] == approx(ours, abs=1e-6)
