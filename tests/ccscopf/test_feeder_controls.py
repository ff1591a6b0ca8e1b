"""A feeder's regulators and capacitors as decisions, against OpenDSS itself."""

import numpy as np
import pytest
from pytest import approx

import ccscopf
from tests.support import grids
from tests.support.feeders import write_feeder
from tests.support.oracle_feeder import OpenDss

pytestmark = pytest.mark.slow
COMMON = "[feeder]\nbuy_price = 60.0\n[uncertainty]\nload_std = 0.05\n"


def study_of(folder, script, controls="case"):
    path = folder / "study.toml"
    path.write_text(
        f"case = '{script.as_posix()}'\n" + f"controls = '{controls}'\n" * bool(controls) + COMMON
    )
    return path


def in_opendss(script, result):
    """With each control set by hand."""
    engine = OpenDss.frozen(script)
    for control in result.controls.itertuples():
        if control.kind == "tap":
            engine.run(f"Edit {control.element} wdg=2 tap={control.value}")
        else:
            engine.run(f"Edit {control.element} states=[1] kvar={max(1000 * control.value, 1e-9)}")
    return engine.solve()


def test_ieee_13_with_its_regulators_decided(data, tmp_path):
    script = data / "data/ieee13/IEEE13Nodeckt.dss"
    frozen = ccscopf.solve(study_of(tmp_path, script, None), workers=0)
    result = ccscopf.solve(study_of(tmp_path, script), tmp_path / "out", workers=0)
    assert result.status == "secure" and result.objective < frozen.objective
    assert result.controls["value"].to_numpy() == approx(1 + result.controls["position"].to_numpy() / 160)
    assert in_opendss(script, result).largest_difference(result) < 1e-7
    assert OpenDss(script, tmp_path / "out/solved.dss").largest_difference(result) < 1e-7


@pytest.mark.parametrize("seed", range(5))
def test_feeders_of_every_make_have_opendss_voltages_at_their_settings(tmp_path, seed):
    script = write_feeder(tmp_path, seed)
    frozen = ccscopf.solve(study_of(tmp_path, script, None), workers=0)
    result = ccscopf.solve(study_of(tmp_path, script), tmp_path / "out", workers=0)
    assert len(result.controls) and result.objective <= frozen.objective * (1 + 1e-4)
    # With no ground, only OpenDSS's parts per million hold the neutral, and those do not follow a tap.
    allowed = 1e-5 if seed % 4 == 3 else 1e-7
    assert OpenDss(script, tmp_path / "out/solved.dss").largest_difference(result) < allowed
    if not len(result.sources) + len(result.storage):
        assert in_opendss(script, result).largest_difference(result) < allowed


def test_the_best_tap_and_bank_are_those_of_enumeration(tmp_path):
    script = ccscopf.example("feeder", tmp_path).with_name("feeder.dss")
    rows = [
        {"kind": "tap", "element": "regulator", "min": 0.975, "max": 1.05, "step": 0.0125},
        {"kind": "shunt", "element": "Capacitor.church", "min": 0, "max": 0.9, "step": 0.45},
    ]
    result = ccscopf.solve(study_of(tmp_path, script, grids.write_rows(tmp_path / "c.csv", rows)), workers=0)
    objectives = []
    for tap in np.arange(0.975, 1.051, 0.0125):
        for kvar in (1e-6, 450, 900):
            edits = f"Disable RegControl.regulator\nEdit Transformer.regulator wdg=2 tap={tap}\n"
            (tmp_path / "set.dss").write_text(
                f"Redirect feeder.dss\n{edits}Edit Capacitor.church kvar={kvar}\nSolve\n"
            )
            objectives.append(
                ccscopf.solve(study_of(tmp_path, tmp_path / "set.dss", None), workers=0).objective
            )
    assert result.objective == approx(min(objectives), rel=2e-4)


def test_a_control_that_the_feeder_lacks_is_named_with_its_line(tmp_path):
    script = ccscopf.example("feeder", tmp_path).with_name("feeder.dss")
    table = grids.write_rows(
        tmp_path / "c.csv", [{"kind": "tap", "element": "regulater", "min": 0.9, "max": 1.1}]
    )
    with pytest.raises(
        ccscopf.InputError, match=r"c.csv, line 2, column 'element': .*no transformer.*regulator"
    ):
        ccscopf.load_study(study_of(tmp_path, script, table))
