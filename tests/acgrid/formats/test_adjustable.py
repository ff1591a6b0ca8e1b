"""What a PSS/E case marks as adjustable: each position is the case as if the file had it."""

import numpy as np
import pytest
from pytest import approx

from tests.support.importer_samples import NO_OUTAGES, study_of
from tests.support.raw_samples import RAW_30, RAW_35

OF_THE_CASE = f'controls = "case"\n{NO_OUTAGES}'
WINDING, SHUNT = (
    "1, 3, 0, 1.1, 0.9, 1.1, 0.9, 33, 7",
    "3, '1', 1, 0, 1, 1.05, 0.95, 0, 0, 100, ' ', 6, 1, 2, 6",
)


def levers(folder, text):
    (folder / "case.raw").write_text(text)
    return {own.kind: own for own in study_of(folder / "case.raw", OF_THE_CASE).step().network.levers.listed}


@pytest.mark.parametrize("text", [RAW_30, RAW_35], ids=["30", "35"])
def test_a_winding_has_its_taps_and_a_switched_shunt_its_blocks(tmp_path, text):
    found = levers(tmp_path, text)
    assert found["tap"].positions == approx([0.9 + k / 160 for k in range(33)])
    assert found["shunt"].positions.tolist() == [4, 10, 16] and found["shunt"].stored == 10


@pytest.mark.parametrize(
    ("record", "positions"),
    [
        ("3, '1', 1, 0, 1, 1.05, 0.95, 0, 0, 100, ' ', 0, 1, 1, -5, 1, 1, 3, 1, 1, 10", [-1, 4, 7, 17]),
        ("3, '1', 1, 1, 1, 1.05, 0.95, 0, 0, 100, ' ', 0, 1, 1, 3, 1, 1, 10", [4, 7, 14, 17]),
        ("3, '1', 1, 0, 1, 1.05, 0.95, 0, 0, 100, ' ', 0, 0, 1, 3, 1, 1, 10", [4, 14]),
    ],
    ids=["in order", "in any order", "one block is out"],
)
def test_blocks_come_on_as_the_record_says(tmp_path, record, positions):
    assert levers(tmp_path, RAW_35.replace(SHUNT, record))["shunt"].positions.tolist() == positions


def test_what_is_locked_or_out_of_service_is_no_control(tmp_path):
    for record in ("3, '1', 0, 0, 1,", "3, '1', 1, 0, 0,"):
        text = RAW_35.replace("3, '1', 1, 0, 1,", record).replace(WINDING, "-" + WINDING)
        assert levers(tmp_path, text) == {}
        assert "decides nothing" in " ".join(study_of(tmp_path / "case.raw", OF_THE_CASE).case.notes)


@pytest.mark.parametrize(
    ("control", "value", "winding"),
    [
        (WINDING, 0.95, "0.95, 0, 2,"),
        (WINDING, 1.075, "1.075, 0, 2,"),
        ("3, 3, 0, 8, -8, 1.1, 0.9, 33, 0", np.radians(-5), "1.025, 0, -5,"),
    ],
)
def test_a_moved_winding_has_the_impedance_of_its_position(tmp_path, control, value, winding):
    text = RAW_35.replace(WINDING, control)
    (tmp_path / "case.raw").write_text(text)
    (tmp_path / "moved.raw").write_text(text.replace("1.025, 0, 2,", winding).replace("' ', 6,", "' ', 12,"))
    setting = np.array([value, 0.16])
    ours = study_of(tmp_path / "case.raw", OF_THE_CASE).step().within(setting, setting).network.grid.ends
    stored = study_of(tmp_path / "moved.raw").grid.ends
    assert ours.y_self == approx(stored.y_self) and ours.y_mutual == approx(stored.y_mutual)
