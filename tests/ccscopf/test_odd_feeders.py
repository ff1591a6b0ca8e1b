"""Feeders as utilities write them, against OpenDSS."""

import pytest
from dss import DSS
from pytest import approx

import ccscopf
from tests.support.samples import replaced

pytestmark = pytest.mark.slow
HEAD = """New Circuit.c basekv=12.47 pu=1.02 bus1=s
New Line.a bus1=s bus2=a length=2 units=km
New Line.b bus1=a bus2=b length=3 units=km
New Load.b bus1=b kv=12.47 kw=900 kvar=300 vminpu=0.5
"""
BASES = "Set VoltageBases=[12.47 0.48 0.24]\nCalcVoltageBases\n"


def study(folder, script, keys="", **tables):
    (folder / "f.dss").write_text(script)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    (folder / "study.toml").write_text(f'case = "f.dss"\n{keys}\n')
    return folder / "study.toml"


def import_mw(script):
    engine = DSS.NewContext()
    engine.Text.Commands(f"{script}\nSet Tolerance=1e-9 MaxIterations=200\nSolve")
    return -engine.ActiveCircuit.TotalPower[0] / 1000


def test_variables_stand_within_arithmetic_and_arrays(tmp_path):
    script = "var @km=2 @low=0.48 @twice=(@km 2 *)\n" + replaced(
        HEAD, "length=3", "length=(@km @twice + 0.5 *)"
    )
    script += replaced(BASES, "0.48", "@low")
    assert ccscopf.screen(study(tmp_path, script), workers=0).import_mw == approx(import_mw(HEAD + BASES))


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("Set DefaultBaseFrequency=50\n", "put Set DefaultBaseFrequency before New Circuit"),
        (
            "New GrowthShape.g npts=1 year=[1] mult=[2]\nLoad.b.growth=g vminpu=1.1 vmaxpu=1.2\nSet Year=2\n",
            "growth shape",
        ),
    ],
)
def test_what_is_not_modelled_is_refused_with_its_cause(tmp_path, more, cause):
    with pytest.raises(ccscopf.InputError, match=cause):
        ccscopf.load_study(study(tmp_path, HEAD + more + BASES))


def test_jumpers_of_almost_no_impedance_do_not_stall_the_power_flow(tmp_path):
    script, tiny = HEAD, "r1=1e-8 x1=1e-8 r0=1e-8 x0=1e-8 c1=0 c0=0 length=1"
    for k, before in enumerate(["b", *(f"n{k}" for k in range(11))]):
        script += (
            f"New Line.j{k} bus1={before} bus2=j{k} {tiny}\nNew Line.n{k} bus1=j{k} bus2=n{k} length=0.3\n"
        )
        script += f"New Load.n{k} bus1=n{k}.{k % 3 + 1} phases=1 kv=7.2 kw={100 + 17 * k} vminpu=0.5\n"
    result = ccscopf.screen(study(tmp_path, script + BASES), workers=0)
    assert result.import_mw == approx(import_mw(script + BASES), rel=1e-5)


CORNER = """New Transformer.t phases=3 buses=[b c.1.2.0] conns=[delta delta] kvs=[12.47 0.48] kvas=[300 300]
New Load.c bus1=c.1.2.0 conn=delta kv=0.48 kw=50
"""
HIGH_LEG = """New Transformer.light phases=1 windings=3 buses=[b.1 c.1.0 c.0.2]
~ kvs=[7.2 0.12 0.12] kvas=[50 50 50]
New Transformer.power phases=1 buses=[b.2 c.2.3] kvs=[7.2 0.24] kvas=[25 25]
New Load.motor bus1=c conn=delta kv=0.24 kw=9
New Load.lamp bus1=c.1 phases=1 kv=0.12 kw=2
"""


@pytest.mark.parametrize("secondary", [CORNER, HIGH_LEG], ids=["corner", "high leg"])
def test_the_ports_of_a_grounded_delta_are_near_one_per_unit(tmp_path, secondary):
    script = HEAD + secondary + BASES + f"SetkVBase bus=c kVLL={0.48 if secondary is CORNER else 0.24}\n"
    assert ccscopf.screen(study(tmp_path, script), workers=0).status == "secure"
    limits = ccscopf.screen(study(tmp_path, script, "feeder.voltage_pu = [1.04, 1.05]"), workers=0).limits
    assert limits["element"].str.startswith("c.").sum() >= 3 and limits["value"].between(0.98, 1.03).all()


def test_a_series_closes_a_tie_and_has_its_prices_as_a_spreadsheet_writes_them(tmp_path):
    script = HEAD + "New Line.tie bus1=s bus2=b length=9 units=km\n" + BASES
    series = (
        "Time,Branch:line.a,Branch:line.tie,Buy Price\n2024-03-15 00:00,1,0,$40\n2024-03-15 01:00,0,1,$50\n"
    )
    path = study(tmp_path, script + "Open Line.tie 2\n", 'series.forecast = "f.csv"', f=series)
    roll = ccscopf.roll(path, tmp_path / "out", workers=0)
    expected = [40 * import_mw(script + "Open Line.tie 2"), 50 * import_mw(script + "Disable Line.a")]
    assert roll.steps["cost"].tolist() == approx(expected)
    solved = (tmp_path / "out/steps/0001/solved.dss").read_text()
    assert import_mw(f"{script}Open Line.tie 2\n{solved}") == approx(expected[1] / 50)


def test_a_roll_names_the_storage_and_the_controls_that_it_freezes(tmp_path):
    script = HEAD + "New Storage.s bus1=b kv=12.47 kwrated=200 kwhrated=100 state=discharging\n"
    script += "New Capacitor.c bus1=b kv=12.47 kvar=100\nNew CapControl.k capacitor=c element=line.b\n"
    path = study(tmp_path, script + BASES, 'series.forecast = "f.csv"', f="time,load\n2024-03-15 00:00,1\n")
    summary = ccscopf.roll(path, tmp_path / "out", workers=0).summary()
    assert summary.count("however little energy it holds: storage.s") == summary.count("capcontrol.k") == 1
