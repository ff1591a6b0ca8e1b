"""pandapower's networks flow as they do in pandapower, and their files run no code."""

import copy
import json
import sys

import numpy as np
import pytest
from pytest import approx

import ccscopf
from acgrid.network.case import Bus, Gen
from acgrid.network.costs import read_curve
from tests.support.importer_samples import NO_OUTAGES, ring, study_of, with_every_kind

FOREIGN = {"_module": "collections", "_class": "Counter", "_object": "[]"}
FRAME = {"_module": "pandas.core.frame", "_class": "DataFrame"}
NETWORK = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet"}


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (FOREIGN, "collections.Counter is not a plain table"),
        (FRAME | {"_object": json.dumps({"data": [[FOREIGN]]})}, "collections.Counter"),
        (FRAME | {"_object": "/absent/table.json"}, "not valid JSON"),
        (FRAME | {"_object": "{}", "engine": "other"}, "not a plain table"),
        (FOREIGN | {"_module": "numpy", "_class": "load"}, "numpy.load"),
        ({"_module": "builtins", "_class": "tuple", "_object": [FOREIGN]}, "collections.Counter"),
    ],
)
def test_only_tables_are_loaded(tmp_path, entry, cause):
    entries = {"bus": entry}
    for document in (NETWORK | {"_object": entries}, NETWORK | {"_object": json.dumps(entries)}, entries):
        (tmp_path / "net.json").write_text(json.dumps(document))
        with pytest.raises(ccscopf.InputError, match=cause):
            ccscopf.load_study(tmp_path / "net.json")


@pytest.fixture(scope="module")
def pp():
    return pytest.importorskip("pandapower", reason="`make test` runs this where pandapower is installed")


@pytest.fixture(scope="module")
def plain_ring(pp):
    return ring(pp)


@pytest.mark.slow
@pytest.mark.importers
class TestWithPandapower:
    @pytest.fixture(autouse=True)
    def _setting(self, pp, plain_ring, tmp_path):
        self.pp, self.net, self.path = pp, copy.deepcopy(plain_ring), tmp_path / "net.json"

    def study(self, keys=NO_OUTAGES):
        self.pp.to_json(self.net, str(self.path))
        return study_of(self.path, keys)

    def screen_as_runpp(self, study=None):
        """The stored state is runpp's, so a misread shows as a move away from it, or as shared power."""
        result = ccscopf.screen(study or self.study(), workers=0)
        self.pp.runpp(self.net, numba=False)
        own = result.buses[result.buses.bus.isin(self.net.bus.index)]
        expected = self.net.res_bus.loc[own.bus, ["vm_pu", "va_degree"]].to_numpy()
        assert own[["vm_pu", "va_deg"]].to_numpy() == approx(expected, abs=1e-6)
        imports = self.net.res_ext_grid.p_mw.to_numpy()
        assert result.generators.p_mw[: len(imports)].to_numpy() == approx(imports, abs=1e-5)
        return result

    def solve_as_runopp(self):
        result = ccscopf.solve(self.study(), workers=0)
        self.pp.runopp(self.net, numba=False)
        assert result.cost == approx(self.net.res_cost, rel=1e-5)
        return result

    def test_rows_limits_costs_and_names(self, pp):
        net = self.net = pp.create_empty_network()
        for index, kv in (5, 110), (2, 110), (7, 20), (8, 20), (9, 20):
            pp.create_bus(net, kv, index=index, name=f"B{index}", geodata=(index, 50) if index > 2 else None)
        pp.create_ext_grid(net, 5, vm_pu=1.02)
        pp.create_line(net, 5, 2, 20, "149-AL1/24-ST1A 110.0", in_service=False)
        pp.create_line(net, 5, 2, 20, "149-AL1/24-ST1A 110.0", name="Tie")
        pp.create_line(net, 8, 9, 3, "NA2XS2Y 1x240 RM/25 12/20 kV")
        pp.create_transformer(net, 2, 7, "40 MVA 110/20 kV", tap_pos=-2, name="T1")
        pp.create_switch(net, 7, 8, "b")
        pp.create_load(net, 9, 8, 2, scaling=0.5)
        pp.create_load(net, 9, 1, controllable=True, name="Pump")
        pp.create_sgen(net, 8, 1)
        pp.create_sgen(net, 9, 2, 0.5, controllable=True, min_p_mw=0, max_p_mw=3)
        pp.create_gen(net, 2, 5, 1.01, min_p_mw=0, max_p_mw=20, name="Mill")
        pp.create_poly_cost(net, 0, "ext_grid", 30, cp0_eur=5)
        pp.create_pwl_cost(net, 0, "gen", [[0, 10, 20], [10, 20, 40]])
        pp.create_poly_cost(net, 1, "load", -7, cp2_eur_per_mw2=0.5)
        study = self.study()
        case = study.case
        assert case.gen[:, Gen.BUS].tolist() == [5, 2, 9, 9]
        assert study.grid.branch_row.tolist() == [2, 3, 4]
        assert case.base_mva * study.grid.rating[0] == approx([89.547, 14.584, 40], abs=1e-3)
        assert [read_curve(case, k)(15) for k in range(3)] == [455, 400, 0]
        assert read_curve(case, 3)(-2) == -12
        assert case.names["gen"] == ("", "Mill", "", "Pump")
        assert case.names["branch"] == ("", "Tie", "", "T1")
        row = case.bus[:, Bus.NUMBER].tolist().index
        assert case.names["bus"][row(7)] == "B7"
        assert case.coordinates[row(7)].tolist() == [7, 50] and np.isnan(case.coordinates[row(2)]).all()
        self.screen_as_runpp(study)

    @pytest.mark.parametrize("name", ["example_simple", "case39"])
    def test_its_own_examples(self, pp, name):
        self.net = getattr(pp.networks, name)()
        self.screen_as_runpp()

    def test_external_grids_keep_their_imports(self, pp):
        pp.create_ext_grid(self.net, 1, vm_pu=1.0, va_degree=-1)
        pp.create_gen(self.net, 2, 20, 0.99, min_p_mw=0, max_p_mw=100)
        assert self.screen_as_runpp().generators.p_mw[2] == approx(20)

    def test_each_equivalent_has_its_note(self, pp):
        with_every_kind(pp, self.net)
        notes = " ".join(self.screen_as_runpp().notes)
        for words in ("net.controller", "net.xward", "net.dcline", "net.storage", "Constant-impedance"):
            assert words in notes

    def test_voltage_dependent_load_at_the_slack_and_beside_generation(self, pp):
        pp.create_load(self.net, 1, 30, 10, const_z_p_percent=40, const_i_p_percent=30, const_z_q_percent=100)
        pp.create_sgen(self.net, 1, 5, controllable=True, min_p_mw=0, max_p_mw=9)
        pp.create_gen(self.net, 2, 20, 0.99, min_p_mw=0, max_p_mw=100)
        imported = self.screen_as_runpp().generators.p_mw[0]
        pp.create_load(self.net, 0, 10, 2, const_i_p_percent=100)  # which res_ext_grid counts at 1 p.u.
        assert ccscopf.screen(self.study(), workers=0).generators.p_mw[:2].tolist() == approx(
            [imported + 10.1, 20]
        )

    def test_a_dc_line_that_runs_backwards(self, pp):
        pp.create_dcline(self.net, 1, 0, -20, 3, 0.5, 1.0, 1.01, max_p_mw=30)
        pp.create_poly_cost(self.net, 0, "dcline", 2)
        study = self.study()
        assert self.screen_as_runpp(study).generators.p_mw[1:].tolist() == approx([-20, 18.9])
        assert read_curve(study.case, 1)(-20) == approx(2 * self.net.res_dcline.p_from_mw[0])

    def test_stored_options_and_a_part_without_supply(self, pp):
        pp.create_gen(self.net, 1, 10, 1.05, min_q_mvar=-5, max_q_mvar=5)
        pp.set_user_pf_options(self.net, enforce_q_lims=True)
        pp.create_buses(self.net, 2, 110)
        pp.create_line_from_parameters(self.net, 3, 4, 1, 0.1, 0.4, 9, 0.6)
        pp.create_load(self.net, 4, 7)
        study = self.study()
        assert self.screen_as_runpp(study).generators.q_mvar[1] == approx(5, abs=1e-4)
        assert study.grid.bus_number.tolist() == [0, 1, 2] and study.case.bus[:, Bus.PD].sum() == 67

    def test_a_network_with_no_solution_loads_with_a_note(self):
        self.net.load.p_mw = 6000.0
        assert any("does not converge" in note for note in self.study().case.notes)

    def test_a_line_with_no_reactance(self, pp):
        """runpp's usual start, a DC power flow, cannot take it."""
        self.net.line.loc[0, "x_ohm_per_km"] = 0.0
        pp.create_dcline(self.net, 0, 1, 10, 2, 0.5, 1.01, 1.0)
        case = self.study().case
        pp.runpp(self.net, init="flat", numba=False)
        assert case.bus[:, Bus.VM] == approx(self.net.res_bus.vm_pu.to_numpy()) and len(case.gen) == 3
        self.net.line.loc[0, "r_ohm_per_km"] = 0.0
        with pytest.raises(ccscopf.InputError, match=r"net.line index 0: R and X are both 0"):
            self.study()

    def test_unmodelled_elements_are_refused(self, pp):
        pp.create_svc(self.net, 1, 1, -10, 1.0, 145)
        with pytest.raises(ccscopf.InputError, match=r"net.svc index 0: .*not modelled"):
            self.study()

    def test_generators_voltage_limits_and_controllable_demand(self, pp):
        self.net.ext_grid["controllable"] = True
        limits = {"controllable": True, "min_p_mw": 0, "max_p_mw": 20, "min_q_mvar": 0, "max_q_mvar": 0}
        pp.create_gen(self.net, 1, 10, **limits | {"min_q_mvar": -50, "max_q_mvar": 50}, max_vm_pu=1.02)
        pp.create_load(self.net, 1, 10, **limits)
        pp.create_storage(self.net, 2, 0, 50, **limits | {"min_p_mw": -5})
        for element, kind, price in (0, "gen", 20), (1, "load", -80), (0, "storage", -10):
            pp.create_poly_cost(self.net, element, kind, price)
        result = self.solve_as_runopp()
        assert result.buses.vm_pu[1] == approx(1.02, abs=1e-5)
        assert result.generators.p_mw[1:].tolist() == approx([20, -20, 5], abs=1e-3)

    def test_set_points_that_are_not_controllable_stay_fixed(self, pp):
        pp.create_gen(self.net, 1, 10, 1.0, controllable=False, min_q_mvar=-99, max_q_mvar=99)
        assert ccscopf.solve(self.study(), workers=0).buses.vm_pu[:2].tolist() == approx([1.01, 1.0])
        freed = ccscopf.solve(self.study(f"limits.fixed_set_points = false\n{NO_OUTAGES}"), workers=0)
        assert freed.buses.vm_pu[0] == approx(1.1, abs=1e-5)

    def test_the_loading_limit_after_an_outage(self):
        self.net.line["max_loading_percent"] = 50.0
        self.net.line["max_loading_percent_nminus1"] = [100, 100, np.nan]
        study, full = self.study('contingencies.generators = "none"'), np.sqrt(3) * 110 * 0.6
        assert study.grid.rating[[0, 2]] == approx(full * np.array([[0.5, 0.5, 0.5], [1, 1, 0]]))
        outages = ccscopf.screen(study, workers=0).outages
        assert sorted(outages.id[outages.status != "secure"]) == ["branch:1", "branch:2"]

    def test_an_object_is_dropped_without_importing_what_it_names(self, tmp_path, monkeypatch):
        (tmp_path / "own_control.py").write_text("class Control: pass")
        monkeypatch.syspath_prepend(tmp_path)
        document = json.loads(self.pp.to_json(self.net))
        control = {"_module": "own_control", "_class": "Control", "_object": "{}"}
        document["_object"] |= {
            "controller": FRAME | {"_object": json.dumps({"data": [[control]]})}
        } | control
        self.path.write_text(json.dumps(document))
        assert any("net.controller" in note for note in study_of(self.path).case.notes)
        assert "own_control" not in sys.modules

    def test_a_file_of_version_1(self):
        """Bare tables, in kW."""
        net, common = self.net, ["name", "bus", "type", "scaling", "in_service"]
        load = net.load[common].assign(p_kw=60e3, q_kvar=15e3)
        tables = {"bus": net.bus, "line": net.line, "load": load, "sgen": load[:0]}
        tables["gen"] = net.gen[[*common, "vm_pu"]].assign(p_kw=0.0)
        tables["ext_grid"] = net.ext_grid[["name", "bus", "vm_pu", "va_degree", "in_service"]]
        old = {"version": 1.6, "sn_kva": 1000}
        for name, table in tables.items():
            old[name] = FRAME | {"orient": "split", "_object": table.to_json(orient="split")}
        self.path.write_text(json.dumps(old))
        self.screen_as_runpp(study_of(self.path))

    def test_a_tap_curve_of_version_2(self, pp):
        pp.create_bus(self.net, 20)
        pp.create_transformer(self.net, 2, 3, "40 MVA 110/20 kV", tap_pos=1)
        pp.create_load(self.net, 3, 20, 5)
        curve = pp.control.Characteristic(self.net, [-1, 1, 3], [10, 12, 20]).index
        self.net.trafo = self.net.trafo.assign(tap_dependent_impedance=True, vk_percent_characteristic=curve)
        study = self.study()
        self.net.trafo = self.net.trafo.assign(tap_dependent_impedance=False, vk_percent=12.0)
        self.screen_as_runpp(study)

    def test_the_output_of_to_mpc(self, pp):
        from pandapower.converter.matpower import to_mpc

        pp.create_line_from_parameters(self.net, 0, 1, 30, 0.1, 0.4, 9, 0.6, in_service=False)
        pp.create_bus(self.net, 20)
        pp.create_transformer(self.net, 2, 3, "40 MVA 110/20 kV")
        pp.create_load(self.net, 3, 20, 5, const_z_p_percent=50, const_i_q_percent=50)
        pp.create_gen(self.net, 1, 20, 1.0, min_p_mw=0, max_p_mw=100)
        pp.runpp(self.net, numba=False)
        to_mpc(self.net, str(self.path.with_suffix(".mat")), mode="pf", voltage_depend_loads=True)
        result = ccscopf.screen(study_of(self.path.with_suffix(".mat")), workers=0)
        assert result.buses.vm_pu.to_numpy() == approx(self.net.res_bus.vm_pu.to_numpy(), abs=1e-7)
        assert result.generators.p_mw.tolist() == approx([self.net.res_ext_grid.p_mw[0], 20], abs=1e-5)
