"""Counting the excesses that the intact grid has already, against assessing each."""

import numpy as np
import pytest

from contingency.grid import batches
from contingency.screen import exact
from problem import findings
from tests.support import grids

LOADS = {"uncertainty": {"load_std": 0.05}}


@pytest.mark.parametrize(
    "settings",
    [{}, LOADS, grids.linear(LOADS), grids.linear(LOADS | {"risk": {"model": "chance", "epsilon": 1e-3}})],
    ids=["certain", "ac", "linear", "chance"],
)
@pytest.mark.parametrize("seed", range(2))
def test_it_changes_no_count_no_objective_and_no_reported_excess(tmp_path, monkeypatch, seed, settings):
    monkeypatch.setattr(findings, "MAX_EXCESSES", 0)
    monkeypatch.setattr(batches, "BATCH_BUSES", 2000)
    case = grids.awkward(seed, buses=60)
    case["bus"][:, 2:4] *= 0.3
    case["gen"][:, 1] *= 0.3
    case["branch"][:, [5, 7]] *= 0.5
    stored, assess, assessed = grids.Stored(tmp_path, case, settings), exact.assess, []
    monkeypatch.setattr(exact, "assess", lambda *given: assessed.append(len(given[1])) or assess(*given))
    counted, with_counting = stored.screened(), sum(assessed)
    monkeypatch.setattr(exact, "without_outage", lambda *_: None)
    each = stored.screened()

    assert with_counting < 0.9 * (sum(assessed) - with_counting)
    assert counted.states.excesses.tolist() == each.states.excesses.tolist()
    assert counted.excess(stored.step.limits) == pytest.approx(each.excess(stored.step.limits), abs=1e-6)
    most_to_blame = [np.zeros(len(stored.numbers)) for _ in range(2)]
    for worst, screen in zip(most_to_blame, (counted, each), strict=True):
        np.maximum.at(worst, screen.findings.state, screen.findings.blame * screen.findings.exceeded)
    assert most_to_blame[0] == pytest.approx(most_to_blame[1], abs=1e-6)
