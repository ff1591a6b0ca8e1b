"""pandapower's networks flow as they do in pandapower, and their files run no code."""

import json

import pytest
from pytest import approx

import ccscopf
from acgrid.network.case import Gen
from acgrid.network.costs import read_curve

FOREIGN = {"_module": "collections", "_class": "Counter", "_object": "[]"}
FRAME = {"_module": "pandas.core.frame", "_class": "DataFrame"}


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (FOREIGN, "collections.Counter is not a plain table"),
        (FRAME | {"_object": json.dumps({"data": [[FOREIGN]]})}, "collections.Counter"),
        (FRAME | {"_object": "/absent/table.json"}, "not valid JSON"),
        (FRAME | {"_object": "{}", "engine": "other"}, "not a plain table"),
        (FOREIGN | {"_module": "numpy", "_class": "load"}, "numpy.load"),
    ],
)
def test_only_tables_are_loaded(tmp_path, entry, cause):
    net = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": {"bus": entry}}
    (tmp_path / "net.json").write_text(json.dumps(net))
    with pytest.raises(ccscopf.InputError, match=cause):
        ccscopf.load_study(tmp_path / "net.json")


@pytest.mark.slow
@pytest.mark.pandapower
def test_a_network_flows_as_in_pandapower(tmp_path):
    pp = pytest.importorskip("pandapower", reason="`make test` runs this where pandapower is installed")
    net = pp.create_empty_network()
    for index, kv in (5, 110), (2, 110), (7, 20), (8, 20), (9, 20):
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 5, vm_pu=1.02)
    pp.create_line(net, 5, 2, 20, "149-AL1/24-ST1A 110.0", in_service=False)
    pp.create_line(net, 5, 2, 20, "149-AL1/24-ST1A 110.0")
    pp.create_line(net, 8, 9, 3, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_transformer(net, 2, 7, "40 MVA 110/20 kV", tap_pos=-2)
    pp.create_switch(net, 7, 8, "b")
    pp.create_load(net, 9, 8, 2, scaling=0.5)
    pp.create_sgen(net, 8, 1)
    pp.create_sgen(net, 9, 2, 0.5, controllable=True, min_p_mw=0, max_p_mw=3)
    pp.create_gen(net, 2, 5, 1.01, min_p_mw=0, max_p_mw=20)
    pp.create_poly_cost(net, 0, "ext_grid", 30, cp0_eur=5)
    pp.create_pwl_cost(net, 0, "gen", [[0, 10, 20], [10, 20, 40]])
    pp.to_json(net, str(tmp_path / "net.json"))
    (tmp_path / "units.csv").write_text("row,participation\n1,1\n")
    (tmp_path / "study.toml").write_text('case = "net.json"\nunits = "units.csv"')
    study = ccscopf.load_study(tmp_path / "study.toml")
    assert study.case.gen[:, Gen.BUS].tolist() == [5, 2, 9]
    assert study.grid.branch_row.tolist() == [2, 3, 4]
    assert study.case.base_mva * study.grid.rating[0] == approx([89.547, 14.584, 40], abs=1e-3)
    assert [read_curve(study.case, k)(15) for k in range(3)] == [455, 400, 0]

    pp.runpp(net, numba=False)
    result = ccscopf.screen(study, workers=0)
    expected = net.res_bus.loc[result.buses.bus, ["vm_pu", "va_degree"]].to_numpy()
    assert result.buses[["vm_pu", "va_deg"]].to_numpy() == approx(expected, abs=1e-6)
    assert result.generators.p_mw[0] == approx(net.res_ext_grid.p_mw[0], abs=1e-6)
    assert ccscopf.solve(tmp_path / "net.json", workers=0).status in ("secure", "insecure")

    pp.create_xward(net, 9, 1, 1, 1, 1, 1, 1, 1)
    pp.to_json(net, str(tmp_path / "net.json"))
    with pytest.raises(ccscopf.InputError, match=r"net.xward index 0: .*not modelled"):
        ccscopf.load_study(tmp_path / "net.json")
