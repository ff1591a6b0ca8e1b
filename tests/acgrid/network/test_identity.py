import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ccscopf
from acgrid.formats.matpower import read_matpower
from acgrid.network.identity import Element, case_names, match
from ccscopf.study.loading.today import on_case


def listed(text):
    """Each word is a bus, a letter for the unit's data, and perhaps a name after a colon."""
    words = (word.partition(":") for word in text.split())
    return [Element(k, name, (int(unit[0]),), unit[1:]) for k, (unit, _, name) in enumerate(words, 1)]


@pytest.mark.parametrize(
    ("old", "new", "rows", "unclear"),
    [
        ("1a 1b 2c", "3d 1a 1b 2c", [2, 3, 4], []),
        ("1a 1b 2c", "2c 1b 1a", [3, 2, 1], []),
        ("1a 1b 2c", "1a 1x 1b 2c", [1, 3, 4], []),
        ("1a 1b 2c", "2x 1b", [None, 2, 1], []),  # one is gone, and one is derated
        ("1a 1a 2c", "1x 1y 2c", [1, 2, 3], []),  # new limits in the same rows
        ("1a 1a 2c", "1a 1a 2c 1a", [1, 2, 3], []),
        ("2c 1a 1a 3d", "1a 2c 1a 1a 3d", [2, 3, 4, 5], []),
        ("2c 1a 1a 3d", "2c 1a 1a 1a 3d", [1, None, None, 5], [2, 3]),
        ("2c 1a 1a 3d", "2c 1a 3d", [1, None, None, 3], [2, 3]),
        ("1a 1b 2c", "2c 1x 1y", [None, None, 1], [1, 2]),
        ("1a:A 1a:B", "1a:B 1a:C 1a:A", [3, 1], []),
        ("1a:A 2b:B", "7a:A 2x:B", [1, 2], []),  # a bus was split, and a unit derated
        ("1a:A 2b:B", "2b:A 1a:B", [None, None], [1, 2]),  # the rows moved, and the table of names did not
        ("1a 2b", "2b:B 1a:A", [2, 1], []),
    ],
)
def test_units_are_known_again_or_said_to_be_unclear(old, new, rows, unclear):
    found = match(listed(old), listed(new))
    assert [found.rows.get(unit.row) for unit in listed(old)] == rows
    assert [unit.row for unit in found.unclear] == unclear


@given(st.lists(st.tuples(st.integers(1, 3), st.sampled_from("abcd")), max_size=9), st.data())
def test_no_unit_is_taken_for_one_that_the_case_tells_apart_from_it(units, data):
    order = data.draw(st.permutations([*range(len(units)), *[None] * data.draw(st.integers(0, 2))]))
    added = iter([(1, "x"), (2, "y")])
    shuffled = [next(added) if k is None else units[k] for k in order]
    old, new = (listed(" ".join(f"{bus}{mark}" for bus, mark in own)) for own in (units, shuffled))
    found = match(old, new)
    assert [shuffled[found.rows[unit.row] - 1] for unit in old] == units
    assert len(set(found.rows.values())) == len(units) and not found.unclear


@pytest.mark.parametrize(
    "literal",
    [
        "{'North 1'; 'O''Hare [2]'; \"Süd\"; '50%; }'}",
        "{'North 1', 'O''Hare [2]', 'Süd', '50%; }'}",
        "{\n'North 1 ' 'CT' 'Oil';\n'O''Hare [2]' 'CT' '';  % a remark\n'Süd' 'ST' 'Coal'\n'50%; }' '' ''\n}",
    ],
)
def test_a_matpower_case_names_its_units(tiny, literal):
    path = tiny.parent / "tiny.m"
    path.write_text(f"{path.read_text()}\nmpc.gen_name = {literal};\n", encoding="utf-8")
    assert case_names(read_matpower(path), "gen") == ["North 1", "O'Hare [2]", "Süd", "50%; }"]


def test_a_list_of_names_that_was_left_behind_is_not_used(tiny):
    path = tiny.parent / "tiny.m"
    path.write_text(path.read_text() + "mpc.gen_name = {'a'; 'b'; 'c'};\n")
    case = read_matpower(path)
    assert case_names(case, "gen") == [""] * 4
    assert case.notes == ("mpc.gen_name has 3 names for 4 rows, so it is not used.",)


def test_names_and_coordinates_reach_the_result_and_its_solved_case(tiny, tmp_path):
    path, names = tiny.parent / "tiny.m", ["Nörth", "O'Hare", "=1+1", "", "a; b %", "]}"]
    quoted = "; ".join("'" + name.replace("'", "''") + "'" for name in names)
    places = "mpc.bus_coords = [0 1; 2 3; 4 5; NaN NaN; 8 9; 10 -11.5];"
    path.write_text(f"{path.read_text()}mpc.bus_name = {{{quoted}}};\n{places}\n", encoding="utf-8")
    ccscopf.screen(tiny, tmp_path / "out", workers=0)
    solved = read_matpower(tmp_path / "out/solved.m")
    assert ccscopf.load_result(tmp_path / "out").buses["name"].tolist() == list(solved.names["bus"]) == names
    assert solved.coordinates[5].tolist() == [10, -11.5] and np.isnan(solved.coordinates[3]).all()


def test_todays_case_must_keep_the_bus_numbers_that_the_study_goes_by(tiny):
    path, today = tiny.parent / "tiny.m", tiny.parent / "today.m"
    text = path.read_text() + "mpc.bus_name = {'a'; 'b'; 'c'; 'd'; 'e'; 'f'};\n"
    path.write_text(text)
    today.write_text(text.replace("'c'", "'renamed'"))
    assert on_case(ccscopf.load_study(tiny), today).case.names["bus"][2] == "renamed"
    today.write_text(text.replace("'b'; 'c'", "'c'; 'b'"))
    with pytest.raises(ccscopf.InputError, match="bus 'c' has the number 2, but 3 in the study's own case"):
        on_case(ccscopf.load_study(tiny), today)
