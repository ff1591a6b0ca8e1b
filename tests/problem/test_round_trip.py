from dataclasses import replace

import numpy as np
import pytest

import ccscopf
from problem.controls.vector import CONTROLS
from problem.round_trip import from_tables, lists_same_elements, to_tables, within_bounds
from problem.shares import with_whole_shares
from tests.support import grids


def everything_decided(folder, case=None):
    case = case or grids.awkward(0)
    cell = {"name": "cell", "bus": int(case["bus"][4, 0]), "power_mw": 10, "energy_mwh": 20}
    pool = {"name": "pool", "bus": cell["bus"], "initial_mwh": 2, "temperature": 5, "participation": 0.1}
    point = {"name": "pool", "temperature": 0, "baseline_mw": 3, "power_mw": 9, "energy_mwh": 6}
    shifter = {"kind": "shift", "element": 1, "min": -90, "max": 90, "corrective": 90}
    settings = {
        "flexible": {
            "loads": grids.write_rows(folder / "pools.csv", [pool]),
            "curves": grids.write_rows(folder / "curves.csv", [point]),
        },
        "storage": grids.write_rows(folder / "cells.csv", [cell]),
        "controls": grids.write_rows(folder / "controls.csv", [shifter]),
        "limits": {"corrective_minutes": 10},
        "uncertainty": {"load_std": 0.05},
        "response": {"participation": "optimize", "power_ratio": "optimize"},
    }
    sources = [source | {"curtailable": "true", "rating_mva": 30} for source in grids.sources_for(case)]
    return ccscopf.load_study(grids.write_study(folder, case, settings, sources)).step()


def random_dispatch(step):
    rng = np.random.default_rng(0)
    dispatch = step.vector.dispatch(rng.uniform(0.1, 1, step.vector.size))
    actions = {len(step.outages) - 1: rng.normal(size=step.amounts.size)}
    return replace(with_whole_shares(step.network, dispatch), actions=actions)


def test_every_field_of_a_dispatch_comes_back_from_its_tables(tmp_path):
    step = everything_decided(tmp_path)
    dispatch = random_dispatch(step)
    tables = to_tables(step, dispatch)
    back = from_tables(step, tables)
    assert step.vector.controls == CONTROLS and lists_same_elements(step, tables)
    assert back.actions.keys() == dispatch.actions.keys()
    for state, action in dispatch.actions.items():
        assert back.actions[state] == pytest.approx(action, abs=1e-11)
    for name in vars(dispatch).keys() - {"actions"}:
        assert len(getattr(back, name)) and getattr(back, name) == pytest.approx(
            getattr(dispatch, name), abs=1e-11
        )


def test_values_follow_their_elements_into_another_step(tmp_path):
    step, case = everything_decided(tmp_path), grids.awkward(0)
    case["gen"][0, 7], case["gen"][-1, 7], case["gen"][2, 8] = (
        0,
        1,
        6,
    )  # one stops, one starts, one is derated
    other, dispatch = everything_decided(tmp_path, case), random_dispatch(step)
    tables = to_tables(step, dispatch)
    moved = from_tables(other, tables)
    assert not lists_same_elements(other, tables)
    assert moved.p == pytest.approx([*dispatch.p[1:], 0])
    assert within_bounds(other, moved).p[[1, -1]] == pytest.approx([0.06, 0.05])
