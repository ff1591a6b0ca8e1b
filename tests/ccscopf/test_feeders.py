"""Feeders from end to end, against OpenDSS itself."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize
from scipy.stats import norm

import ccscopf
from tests.support.feeders import write_feeder
from tests.support.oracle_feeder import OpenDss, frequencies, monte_carlo, read_rows

pytestmark = pytest.mark.slow

PUBLISHED = {  # nodes, import, largest VUF
    "ieee13/IEEE13Nodeckt.dss": (41, 3.567050, 1.9011),
    "ieee34/ieee34Mod1.dss": (95, 2.047058, 1.2161),
    "ieee37/ieee37.dss": (117, 2.588306, 3.4372),
    "ieee123/IEEE123Master.dss": (278, 3.615265, 1.0615),
    "european-lv/Master.dss": (2721, 0.055793, 0.1947),
    "ieee8500/Master-unbal.dss": (8531, 12.047632, 3.6397),
}


@pytest.fixture
def valley(tmp_path):
    return ccscopf.example("feeder", tmp_path / "valley")


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """The example's study, and its result in the folder `out` beside it."""
    study = ccscopf.load_study(ccscopf.example("feeder", tmp_path_factory.mktemp("solved")))
    return study, ccscopf.solve(study, study.path.parent / "out", workers=0)


def changed(study, *pairs):
    text = study.read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    study.write_text(text)
    return study


def screened_in_opendss(case, out):
    result = ccscopf.screen(case, out, workers=0)
    engine = OpenDss.frozen(case)
    assert engine.largest_difference(result) < 1e-7
    assert OpenDss(case, out / "solved.dss").largest_difference(result) < 1e-7
    assert result.import_mw == pytest.approx(engine.import_mw(), abs=1e-6)
    assert result.buses["vuf_percent"].to_numpy() == pytest.approx(
        result.buses["bus"].map(engine.vuf_percent), abs=1e-5
    )
    return result


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_public_feeders_have_opendss_voltages(name, data, tmp_path):
    result = screened_in_opendss(data / "data" / name, tmp_path)
    found = len(result.nodes), round(result.import_mw, 6), round(result.buses["vuf_percent"].max(), 4)
    assert found == PUBLISHED[name]


@pytest.mark.parametrize("seed", range(8))
def test_feeders_of_every_make_have_opendss_voltages(seed, tmp_path):
    screened_in_opendss(write_feeder(tmp_path, seed), tmp_path / "out")


def test_a_result_is_reproduced_stored_and_reported(solved):
    study, result = solved
    case, out = study.inputs["case"], study.path.parent / "out"
    assert result.status == "secure" and result.generators.empty
    assert OpenDss(case, out / "solved.dss").largest_difference(result) < 1e-7
    engine = OpenDss.frozen(case).dispatch(result)
    unbalance = sum(engine.vuf_percent(bus) ** 2 for bus in result.buses["bus"])
    assert result.cost == pytest.approx(60 * engine.import_mw() + 2 * unbalance, rel=1e-6)
    assert result.taps.query("transformer == 'regulator'")["ratio"].tolist() == [1.0, 1.03125]

    stored = ccscopf.load_result(out)
    assert stored.summary() == result.summary()
    pd.testing.assert_frame_equal(stored.nodes, result.nodes)
    assert result.nodes.set_index("node").loc["house.2", ["phase", "distance_km"]].tolist() == [1, 11.5]
    page = ccscopf.report(out).read_text()
    assert page.count("km from the source") == 2
    assert f'wood.3<td class="number">{abs(engine.voltages()["wood.3"]):.4f}' in page


def test_monte_carlo_in_opendss_confirms_the_default_margins(valley):
    """With ratings that bind, and a current that the errors reverse."""
    ratings = {"line.head_mill": 140, "line.farm_wood": 17}
    rows = "".join(f"{name},{amps}\n" for name, amps in ratings.items())
    (valley.parent / "ratings.csv").write_text(f"element,amps\n{rows}")
    changed(valley, ('"case"', '"ratings.csv"'), ('"weighted"\nbudget = 1e-4', '"chance"\nepsilon = 0.05'))
    study = ccscopf.load_study(valley)
    result = ccscopf.solve(study, workers=0)
    assert result.status == "secure" and "thermal" in set(result.limits["kind"])

    rng, count, sources = np.random.default_rng(5), 5000, read_rows(valley.parent / "sources.csv")
    engine = OpenDss.frozen(study.inputs["case"])
    errors = {row["name"]: rng.normal(0, float(row["std_mw"]), count) for row in sources}
    loads = {name: rng.normal(1, 0.08, count) for name in engine.nominal}
    passed = monte_carlo(engine, result, sources, errors, loads, study.wiring.port_names, ratings)
    measured = {key: (values > 0).mean(axis=0).max() for key, values in passed.items()}
    assert max(measured.values()) < 0.06
    own = ccscopf.validate(study, result, samples=20_000, workers=0).limits.set_index(
        ["kind", "element", "side"]
    )
    for row in result.limits.itertuples():
        key = row.kind, row.element, row.side
        assert row.probability == pytest.approx(measured[key], abs=0.01)
        assert own["probability"][key] == pytest.approx(measured[key], abs=0.01)


def test_the_optimum_is_that_of_a_search_in_opendss(valley):
    changed(valley, ('"weighted"\nbudget = 1e-4', '"none"'), ("ratings", "voltage_pu = [0.98, 1.04]\n# "))
    changed(valley, ('storage = "storage.csv"', ""))
    study = ccscopf.load_study(valley)
    result, engine = ccscopf.solve(study, workers=0), OpenDss.frozen(study.inputs["case"])
    assert result.status == "secure" and "voltage" in set(result.limits["kind"])
    mw, rating = result.sources["forecast_mw"].to_numpy(), study.sources.rating

    def solve_at(x):
        engine.dispatch(replace(result, sources=result.sources.assign(utilisation=x[:4], q_mvar=x[4:])))

    def cost(x):
        solve_at(x)
        return 60 * engine.import_mw() + 2 * sum(engine.vuf_percent(bus) ** 2 for bus in result.buses["bus"])

    def room(x):
        solve_at(x)
        ports = 100 * engine.ports(study.wiring.port_names)
        return np.concatenate([ports - 98, 104 - ports, rating - np.hypot(x[:4] * mw, x[4:])])

    bounds, constraint = [(0, 1)] * 4 + [(-1, 1)] * 4, {"type": "ineq", "fun": room}
    found = minimize(cost, [1] * 4 + [0] * 4, bounds=bounds, constraints=constraint, options={"eps": 1e-5})
    assert found.success and result.cost == pytest.approx(found.fun, rel=1e-4)
    assert result.deterministic_cost == result.cost


def test_outages_leave_what_opendss_leaves(valley):
    """A lateral, one side of a loop, one phase of a bank, and the whole supply."""
    more = """New Line.tie bus1=head bus2=bridge linecode=trunk length=9 units=km
    New Line.a phases=1 bus1=mill.1 bus2=yard.1 linecode=single length=1 units=km
    New Line.b phases=2 bus1=mill.2.3 bus2=yard.2.3 linecode=pair length=1 units=km
    New Load.yard bus1=yard kV=12.47 kW=300
    Set VoltageBases"""
    changed(valley.parent / "feeder.dss", ("Set VoltageBases", more))
    lost = {"line.church_hill": 0.492, "line.tie": 0.0, "line.a": 0.1, "transformer.substation": 3.082}
    listed = f"contingencies.branches = {json.dumps(list(lost))}"
    valley.write_text(f'case = "feeder.dss"\nfeeder.voltage_pu = [1.5, 1.6]\n{listed}')
    result = ccscopf.screen(valley, workers=0)  # every live port is in excess, so all are listed
    assert result.outages.set_index("id")["lost_load_mw"].to_dict() == pytest.approx(lost)
    dead = {
        "line.church_hill": ["Disable Load.hill", "Disable Load.house"],
        "line.tie": [],
        "line.a": ["Edit Load.yard phases=2 bus1=yard.2.3 kW=200"],
    }
    listed = result.limits.groupby("outage")
    assert set(listed.groups) == set(dead)
    for name, commands in dead.items():
        engine, own = OpenDss.frozen(valley.parent / "feeder.dss"), listed.get_group(name)
        engine.run(f"Open {name} 1", f"Open {name} 2", *commands).solve()
        assert own["value"].to_numpy() == pytest.approx(engine.ports(own["element"]), abs=1e-7)
        assert len(own) == result.limits["outage"].isna().sum() - {"line.tie": 0, "line.a": 1}.get(name, 2)


def test_outages_are_secured_alike_by_actors_and_from_a_warm_start(valley, actors):
    outages = """[limits]
    emergency_voltage_band = 0.035
    [contingencies]
    branches = ["line.church_hill", "line.mill_lake"]"""
    study = ccscopf.load_study(changed(valley, ("[risk]", f"{outages}\n[risk]")))
    alone = ccscopf.solve(study, workers=0)
    assert alone.status == "secure" and alone.limits["outage"].notna().any()
    assert ccscopf.solve(study, workers=actors).cost == pytest.approx(alone.cost, rel=1e-6)
    warm = ccscopf.solve(study, workers=0, warm_start=alone)
    assert warm.cost == pytest.approx(alone.cost, rel=1e-4) and len(warm.rounds) <= 2
    checked = ccscopf.validate(study, alone, samples=20_000, outages="all", workers=actors)
    assert len(checked.outages) == 2 and 0.5 < checked.limits["risk_ratio"].max() < 1.5


def test_a_roll_shifts_energy_and_replays_what_opendss_finds(valley):
    actual = "time,load,hill\n2026-06-01T00:00Z,2.0,0\n2026-06-01T04:00Z,2.3,0.05\n"
    (valley.parent / "actual.csv").write_text(actual)
    study, out = (
        ccscopf.load_study(changed(valley, ("[horizon]", 'actual = "actual.csv"\n[horizon]'))),
        valley.parent / "day",
    )
    roll = ccscopf.roll(study, out, workers=0)
    assert roll.status == "secure" and roll.storage["p_mw"].idxmax() == 4  # the dearest hours
    assert roll.step(1).time == "2026-06-01T04:00:00Z"
    step = roll.step(1)
    assert OpenDss(study.inputs["case"], out / "steps/0001/solved.dss").largest_difference(step) < 1e-7

    engine, real = OpenDss.frozen(study.inputs["case"]), step.sources.copy()
    real.loc[real["name"] == "hill", "forecast_mw"] = 0.05
    for name, kva in engine.nominal.items():
        engine.set_load(name, kva * 2.3 / 2.782)
    engine.dispatch(replace(step, sources=real))
    assert roll.replay["imbalance_mw"][1] == pytest.approx(engine.import_mw() - step.import_mw, abs=1e-6)
    assert ccscopf.validate(study, out / "steps/0001", samples=100, workers=0).mean_total_vuf_percent > 0
    assert '"name":"import"' in ccscopf.report(out).read_text()


def test_a_changed_script_is_noticed_behind_a_redirect(valley):
    (valley.parent / "feeder.dss").rename(valley.parent / "model.dss")
    (valley.parent / "feeder.dss").write_text("Redirect model.dss")
    ccscopf.roll(valley, valley.parent / "day", steps=1, workers=0)
    changed(valley.parent / "model.dss", ("length=3.5", "length=3.6"))
    study = ccscopf.load_study(valley)
    with pytest.raises(ccscopf.InputError, match="another study"):
        ccscopf.roll(study, valley.parent / "day", steps=2, workers=0)
    with pytest.raises(ccscopf.InputError, match="solve it again"):
        ccscopf.validate(study, valley.parent / "day/steps/0000", workers=0)


def weak_line(folder, kw, keys):
    """One phase behind 10 + 10j Ω, which can carry 7,200² / (20 + 20 √2) W at a power factor of 1."""
    (folder / "weak.dss").write_text(f"""New Circuit.c phases=1 basekv=7.2 bus1=a.1 R1=0 X1=1e-6 R0=0 X0=1e-6
    New Line.l phases=1 bus1=a.1 bus2=b.1 rmatrix=[10] xmatrix=[10] cmatrix=[0]
    New Load.d phases=1 bus1=b.1 kV=7.2 kW={kw} pf=1
    Set VoltageBases=[12.47]
    CalcVoltageBases""")
    (folder / "study.toml").write_text(f'case = "weak.dss"\n[feeder]\nvoltage_pu = [0.1, 1.9]\n{keys}')
    return folder / "study.toml"


MOST_MW = 7.2**2 / (20 + 20 * np.sqrt(2))


def test_errors_with_no_solution_make_a_feeder_insecure(tmp_path):
    result = ccscopf.screen(weak_line(tmp_path, 850, "[uncertainty]\nload_std = 0.08"), workers=0)
    (edge,) = result.collapse.itertuples()
    assert result.status == "insecure" and edge.distance_mw == pytest.approx(MOST_MW - 0.85, rel=2e-3)
    assert edge.probability == pytest.approx(norm.sf(MOST_MW, 0.85, 0.068), rel=0.03)


def test_an_inverter_keeps_a_feeder_from_collapse_or_no_dispatch_does(tmp_path):
    (tmp_path / "sources.csv").write_text("name,bus,inverter_mva\nsvc,b.1,0.5")
    helped = ccscopf.solve(weak_line(tmp_path, 1100, '[uncertainty]\nsources = "sources.csv"'), workers=0)
    q = helped.sources["q_mvar"][0]
    squared = brentq(lambda v: v**2 + (20 * (1.1 - q) - 7.2**2) * v + 200 * (1.1**2 + q**2), 20, 60)
    assert helped.status == "secure" and helped.nodes["vm_pu"][1] == pytest.approx(
        np.sqrt(squared) / 7.2, rel=1e-3
    )
    lost = ccscopf.solve(weak_line(tmp_path, 1100, ""), tmp_path / "out", workers=0)
    assert lost.status == "infeasible" and lost.import_mw is None and "no solution" in lost.summary()
    assert "INFEASIBLE" in ccscopf.report(tmp_path / "out").read_text()


@pytest.mark.parametrize(
    ("name", "cost", "voltage", "inverter", "joint"),
    [
        ("deterministic", 1.79153, 0.669, 0.379, 0.976),
        ("chance", 3.79672, 0.058, 0.046, 0.175),
        ("quantile", 3.83084, 0.053, 0.046, 0.171),
        ("weighted", 4.41186, 0.032, 0.036, 0.117),
    ],
)
def test_ieee13_unbalance(name, cost, voltage, inverter, joint, data):
    study = ccscopf.load_study(data / f"studies/ieee13-unbalance/{name}.toml")
    result = ccscopf.solve(study, workers=0)
    assert result.status == "secure" and result.cost == pytest.approx(cost, rel=1e-3)
    checked = ccscopf.validate(study, result, errors=study.path.parent / "held-out.csv", workers=0)
    worst = checked.limits.groupby("kind")["probability"].max()
    found = worst["voltage"], worst["inverter"], checked.intact["joint_probability"]
    assert found == pytest.approx((voltage, inverter, joint), abs=0.002)


@pytest.mark.parametrize("method", ["tuned", "allocated"])
def test_ieee13_keeps_a_joint_promise_in_opendss(method, data):
    study = ccscopf.load_study(data / "studies/ieee13-unbalance/joint.toml")
    result = ccscopf.solve(replace(study, risk=replace(study.risk, method=method)), workers=0)
    assert result.status == "secure" and result.verification["verified"]
    held_out, sources = (
        pd.read_csv(study.path.parent / "held-out.csv")[::4],
        read_rows(study.inputs["uncertainty.sources"]),
    )
    errors = {name: column.to_numpy() for name, column in held_out.items()}
    passed = monte_carlo(
        OpenDss.frozen(study.inputs["case"]), result, sources, errors, {}, study.wiring.port_names, {}
    )
    assert 0.05 < frequencies(passed)["joint"] < 0.15


def test_ieee13_day(data, tmp_path):
    study = ccscopf.load_study(data / "studies/ieee13-day/chance.toml")
    roll = ccscopf.roll(study, tmp_path, workers=0)
    assert roll.status == "secure" and roll.steps["cost"].sum() == pytest.approx(1088.60, rel=1e-4)
    checked = ccscopf.validate(
        study, tmp_path / "steps/0000", errors=study.path.parent / "held-out.csv", workers=0
    )
    found = checked.intact["max_probability"], checked.intact["joint_probability"]
    assert found == pytest.approx((0.072, 0.122), abs=0.002)


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
@pytest.mark.parametrize(("seed", "status"), [(0, "secure"), (9, "insecure")])
def test_with_nothing_to_decide_a_solve_is_a_screen(seed, status, solver, tmp_path):
    study = ccscopf.load_study(write_feeder(tmp_path, seed))
    solved, screened = ccscopf.solve(study, workers=0, solver=solver), ccscopf.screen(study, workers=0)
    assert solved.status == screened.status == status
    assert solved.objective == pytest.approx(screened.objective)


def test_switches_stay_as_the_snapshot_has_them(valley):
    ties = """New Line.shut bus1=head bus2=bridge linecode=trunk length=9 units=km
    New SwtControl.shut switchedobj=line.shut switchedterm=2 normal=open state=closed
    New Line.open bus1=head bus2=farm linecode=trunk length=9 units=km
    New SwtControl.open switchedobj=line.open switchedterm=1 normal=closed state=open
    New Line.island bus1=x bus2=y
    New Load.island bus1=y kV=12.47 kW=5
    Set VoltageBases"""
    case = changed(valley.parent / "feeder.dss", ("Set VoltageBases", ties))
    result = ccscopf.screen(case, valley.parent / "out", workers=0)
    engine = OpenDss(case, valley.parent / "out/solved.dss")
    assert engine.largest_difference(result) < 1e-7
    assert engine.amps("line.shut").min() > 10 and engine.amps("line.open").max() < 1e-3
    assert "drawing nothing there: load.island" in result.summary()


def test_a_dead_feeder_breaks_no_limit_under_samples(valley):
    changed(
        valley,
        ('ratings = "case"', ""),
        ("[risk]", '[contingencies]\nbranches = ["transformer.substation"]\n[risk]'),
    )
    study = ccscopf.load_study(valley)
    checked = ccscopf.validate(study, ccscopf.screen(study, workers=0), samples=50, outages="all", workers=0)
    assert checked.diverged == 0 and checked.outages["joint_probability"].tolist() == [0.0]
