"""Islands that a DC line feeds or that have no solution, and DC lines and units with odd data."""

import numpy as np
import pytest
from pytest import approx

import ccscopf
from tests.support.samples import replaced

TWO_ISLANDS = """function mpc = grid
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9
2 1 30 5 0 0 1 1 0 230 1 1.1 0.9
3 2 0 0 0 0 1 1 0 230 1 1.1 0.9
4 1 40 5 0 0 1 1 0 230 1 1.1 0.9
];
mpc.gen = [
1 70 0 99 -99 1 100 1 200 0
3 40 0 99 -99 1 100 0 900 0
];
mpc.branch = [
1 2 0 0.1 0 0 0 0 0 0 1
3 4 0 0.1 0 50 0 0 0 0 1
3 4 0 0.1 0 35 0 0 0 0 1
];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 90 0];
mpc.dcline = [2 3 1 41 40 0 0 1 1 41 41 -50 50 -50 50 1 0];
"""
WITH_A_UNIT = replaced(TWO_ISLANDS, "100 0 900", "100 1 900")


def study(folder, case, keys='contingencies = {branches = [2, 3], generators = "none"}'):
    (folder / "grid.m").write_text(case)
    (folder / "study.toml").write_text(f'case = "grid.m"\n{keys}\n')
    return folder / "study.toml"


@pytest.mark.parametrize("saturation", ["false", "true"])
def test_an_island_that_only_a_dc_line_feeds_is_screened_like_any_other(tmp_path, saturation):
    keys = f'contingencies = {{branches = [2, 3], generators = "none"}}\nresponse.saturation = {saturation}'
    path = study(tmp_path, replaced(TWO_ISLANDS, "4 1 40", "4 1 45"), f"{keys}\nuncertainty.load_std = 0.01")
    result = ccscopf.solve(path, workers=0)
    assert result.outages["status"].tolist() == ["insecure", "secure"] and not result.doubts
    assert result.cost == approx(10 * (30 + 45 + 1)) and "so DC line 1 does" in result.left_out[0]
    assert "would have to deliver 45.00 MW" in ccscopf.screen(path, workers=0).doubts[0]


def test_a_dc_line_that_makes_power_puts_the_verdict_in_doubt(tmp_path):
    case = replaced(
        replaced(WITH_A_UNIT, "41 41 -50 50 -50 50 1 0", "-20 20 -50 50 -50 50 0 0.1"), "2 90 0", "2 1 0"
    )
    path = study(tmp_path, case, 'contingencies = {branches = "none", generators = "none"}')
    assert "negative within the range of DC line 1" in ccscopf.check(path).summary()
    assert "makes 2.22 MW from nothing" in ccscopf.solve(path, workers=0).summary().splitlines()[0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("4 1 40", "4 1 4000", "There is no solution for the island of 2 bus(es) around bus 3."),
        ("3 40 0 99 -99", "3 40 0 5 5", "No unit holds a voltage in the island of 2 bus(es) around bus 3"),
    ],
)
def test_an_island_that_cannot_be_solved_is_named(tmp_path, old, new, cause):
    result = ccscopf.screen(
        study(tmp_path, replaced(WITH_A_UNIT, old, new).partition("mpc.dcline")[0]), workers=0
    )
    assert (
        result.status == "infeasible" and cause in result.summary() and "around bus 1" not in result.summary()
    )


def test_the_share_of_a_unit_with_no_limit_does_not_depend_on_the_base(tmp_path):
    case = replaced(replaced(WITH_A_UNIT, "3 40 0 99", "2 40 0 99"), "200 0\n", "Inf -Inf\n")
    shares = [
        ccscopf.screen(study(tmp_path, replaced(case, "= 100;", f"= {base};")), workers=0).generators[
            "participation"
        ]
        for base in (100, 1000)
    ]
    assert np.array(shares)[:, 0] == approx(1, abs=2e-4) and shares[0].tolist() == approx(shares[1].tolist())
