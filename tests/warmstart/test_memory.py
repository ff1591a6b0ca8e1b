import io

import numpy as np
import pytest

import ccscopf
from problem.window import Window
from scheduler.pool.worker import Pool
from scheduler.rounds.loop import solve_window
from scheduler.rounds.solution import Options
from tests.support import grids, oracle
from warmstart.memory import Memory, remember

SETTINGS = {"limits": {"emergency_voltage_band": 0.03}, "uncertainty": {"load_std": 0.04}}


@pytest.fixture
def solved(tiny):
    study = ccscopf.load_study(grids.write_study(tiny.parent, tiny.parent / "tiny.m", SETTINGS))
    solution = solve_window(Window((study.step(),)), study.engine, Pool(), Options())
    return solution.window.steps[0], solution.plan.steps[0], remember(solution.window, solution.plan)


def named(step, pairs, price):
    names = step.limits.describe(pairs.check)
    keys = zip((step.outages.ids[state] for state in pairs.state), *names.values(), strict=True)
    return {key: value for key, value in zip(keys, price, strict=True) if value > 1e-3}


def test_a_saved_memory_gives_back_the_dispatch_and_the_binding_cuts(solved):
    step, planned, memory = solved
    memory.save(file := io.BytesIO())
    (remembered,) = Memory.load(io.BytesIO(file.getvalue())).steps
    assert step.vector.of(remembered.dispatch(step)) == pytest.approx(
        step.vector.of(planned.dispatch), abs=1e-12
    )
    assert named(step, *remembered.pairs(step)) == named(step, planned.pairs, planned.price) != {}


def test_it_follows_elements_when_the_numbering_changes(solved, tiny, tmp_path):
    step, planned, memory = solved
    case = oracle.read_case(tiny.parent / "tiny.m")
    case["bus"], case["branch"][0, 10], case["gen"][2, 8] = case["bus"][::-1], 0, 20
    other = ccscopf.load_study(grids.write_study(tmp_path / "other", case, SETTINGS)).step()
    dispatch = memory.steps[0].dispatch(other)
    assert dispatch.voltage[::-1] == pytest.approx(planned.dispatch.voltage)
    assert dispatch.p == pytest.approx([*planned.dispatch.p[:2], 0.2, planned.dispatch.p[3]])
    before = named(step, planned.pairs, planned.price)
    assert (
        named(other, *memory.steps[0].pairs(other))
        == {k: v for k, v in before.items() if k[0] != "branch:1"}
        != {}
    )


def test_a_shifted_memory_repeats_its_last_step():
    assert Memory(("a", "b", "c")).shifted(1).for_steps(4) == ["b", "c", "c", "c"]
    assert Memory(("a", "b", "c")).shifted(9).for_steps(1) == ["c"]


def test_a_newer_format_is_refused():
    np.savez(file := io.BytesIO(), format=2, steps=0)
    with pytest.raises(ValueError, match="newer"):
        Memory.load(io.BytesIO(file.getvalue()))
