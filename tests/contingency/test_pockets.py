"""Where buses switch, errors with no solution can lie between others that have one."""

import numpy as np
import pytest
from scipy.stats import norm

import ccscopf
from tests.support import grids

SETTINGS = {
    "limits": {"post_outage_reactive": "switch"},
    "contingencies": {"branches": [1], "generators": "none"},
}


def two_condensers(reactances, set_points, q_limits):
    """A load on two lines, of which the strong one trips. Its two condensers pull against each other."""
    kinds, voltages, loads = (3, 1, 2, 2), (1, 1, *set_points), (0, 60, 0, 0)
    buses = enumerate(zip(kinds, voltages, loads, strict=True), 1)
    ends = zip([(1, 2), (1, 2), (2, 3), (2, 4), (1, 4)], (0.02, *reactances), strict=True)
    condensers = [
        [bus, 0, 0, q, -q, v, 100, 1, 0, 0] for bus, q, v in zip((3, 4), q_limits, set_points, strict=True)
    ]
    return {
        "baseMVA": 100.0,
        "bus": [[k, kind, p, 0.3 * p, 0, 0, 1, v, 0, 230, 1, 2, 0.1] for k, (kind, v, p) in buses],
        "gen": [[1, 60, 0, 999, -999, 1, 100, 1, 999, 0], *condensers],
        "branch": [[a, b, 0, x, 0, 0, 0, 0, 0, 0, 1, 0, 0] for (a, b), x in ends],
        "gencost": [[2, 0, 0, 2, 1, 0]] * 3,
    }


@pytest.mark.parametrize(
    ("grid", "std_mw"),
    [
        (((0.6, 0.1, 0.31, 1.33), (1.02, 0.9), (5, 20)), 3.5),
        (((0.38, 0.07, 0.16, 1.19), (1.02, 0.88), (10, 40)), 10),
        (((0.41, 0.14, 0.07, 0.55), (1.07, 0.89), (20, 80)), 7),
    ],
)
def test_a_pocket_counts_against_the_budget(tmp_path, grid, std_mw):
    source = {"name": "wind", "bus": 2, "std_mw": std_mw, "power_ratio": 0.3}
    stored = grids.Stored(tmp_path, two_condensers(*grid), SETTINGS, [source])
    z = np.linspace(0, -12, 601)
    solvable = stored.solved().under(np.ones(len(z), int), z[:, None] * std_mw / 100).points.converged
    first = solvable.argmin()
    assert solvable[first:].any() and 0.02 * norm.pdf(z[~solvable]).sum() > 2e-4  # twice the budget

    result = ccscopf.screen(stored.study)
    assert result.outages["status"].tolist() == ["insecure"]
    assert norm.cdf(z[first]) < result.collapse["probability"].sum() < norm.cdf(z[first - 1])
