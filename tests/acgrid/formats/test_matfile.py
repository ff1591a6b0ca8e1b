"""What a MAT-file holds besides its tables."""

import numpy as np
import pytest

import ccscopf
from acgrid.formats.matfile import read_mat
from tests.support import samples


def read(tmp_path, **fields):
    (tmp_path / "ring.mat").write_bytes(samples.mat(**fields))
    return read_mat(tmp_path / "ring.mat")


def test_names_and_coordinates_are_kept(tmp_path):
    case = read(
        tmp_path,
        gen_name=np.array(
            [["Köln 1", "ST"], ["Gas", "CT"]], object
        ),  # cells, of which the first column counts
        branch_name=np.array(["North", "Tie", "Süd"]),  # a matrix of characters
        bus_coords=np.array([[7, 51], [8, 52.5], [np.inf, 0]]),
    )
    assert case.names == {"bus": ("a", "b", "c"), "gen": ("Köln 1", "Gas"), "branch": ("North", "Tie", "Süd")}
    np.testing.assert_array_equal(case.coordinates, [[7, 51], [8, 52.5], [np.nan, np.nan]])


def test_lists_of_another_length_are_left_with_a_note(tmp_path):
    case = read(tmp_path, gen_name=np.array(["x"] * 20_000, object), bus_coords=np.ones((2, 2)))
    assert "gen" not in case.names and case.coordinates is None
    assert "20,000 names for 2 rows" in case.notes[0] and "coordinates" in case.notes[1]


@pytest.mark.parametrize(("field", "cause"), [("svc", "FACTS"), ("branch_g", "not supported")])
def test_pandapowers_fields_are_not_passed_over(tmp_path, field, cause):
    with pytest.raises(ccscopf.InputError, match=f"mpc.{field}: .*{cause}"):
        read(tmp_path, **{field: np.ones((1, 3))})
