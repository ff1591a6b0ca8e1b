"""The reference studies for reserves, against the values of an independent program."""

import shutil

import pytest

import ccscopf

pytestmark = pytest.mark.slow


def assert_meets(cost, objective, load_share, reference):
    assert reference[0] is None or cost == pytest.approx(reference[0], rel=1e-3)
    assert objective == pytest.approx(reference[1], rel=5e-4)
    assert load_share == pytest.approx(reference[2], abs=0.01)


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("flexible-day/n1", (4347.7, 5325.2, 0.102)),
        ("shares-n1/study", (4322.7, 5209.8, 0)),
        ("two-sided/study", (None, 3815.2, 0)),
        ("two-sided/curtail", (3788.0, 3788.0, 0)),
    ],
)
def test_solves(data, name, reference):
    result = ccscopf.solve(data / "studies" / f"{name}.toml", workers=0)
    assert result.status == "secure"
    assert_meets(result.cost, result.objective, result.flexible["participation"].sum(), reference)


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("lossless", (93_852.3, 108_309.3, 0.466)),
        ("lossless-fixed", (93_762.7, 93_762.7, 0.15)),
        ("study", (96_088.1, 112_702.4, 0.401)),
    ],
)
def test_days(data, tmp_path, name, reference):
    roll = ccscopf.roll(data / "studies/flexible-day" / f"{name}.toml", tmp_path, workers=0)
    assert roll.status == "secure"
    cost, objective = roll.steps[["cost", "objective"]].sum()
    assert_meets(cost, objective, roll.flexible["participation"].sum() / 24, reference)


def test_the_conic_form_is_a_little_more_cautious(data, tmp_path):
    shutil.copytree(data / "studies/two-sided", tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    study = tmp_path / "study.toml"
    chords = ccscopf.solve(study, workers=0)
    study.write_text(study.read_text().replace("[risk]", '[risk]\ntwo_sided_form = "conic"'))
    conic = ccscopf.solve(study, workers=0)
    assert conic.status == "secure" and conic.objective > chords.objective + 0.5
    assert conic.objective == pytest.approx(3817.7, rel=5e-4)
