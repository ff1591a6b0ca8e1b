"""The fast solver against Ipopt and published optima, and the hand-over between them."""

import math
from dataclasses import replace

import numpy as np
import pytest

import ccscopf
from acgrid.kernels.functionals import Terms
from master.ac.posing import IntactProgram
from master.nlp import solving
from master.nlp.interior import method
from master.nlp.ipopt import run_ipopt
from problem.plan import Outcome
from problem.window import Window
from tests.support import grids

INTACT = {"contingencies": {"branches": "none", "generators": "none"}}


def program_of(folder, case, settings=INTACT):
    study = ccscopf.load_study(grids.write_study(folder, case, settings, grids.sources_for(case)))
    return IntactProgram.of(Window((study.step(),))).program


@pytest.mark.parametrize("thermal", ["apparent", "current"])
@pytest.mark.parametrize("seed", range(4))
def test_it_finds_ipopts_optimum_and_prices(tmp_path, seed, thermal):
    program = program_of(tmp_path, grids.awkward(seed), INTACT | {"limits": {"thermal": thermal}})
    fast, reference = method.run_interior(program, None, math.inf), run_ipopt(program, None, math.inf)
    assert fast.outcome is reference.outcome is Outcome.OPTIMAL
    gradient, free = program.variables.gradient, program.variables.lower < program.variables.upper
    assert gradient @ fast.point.z == pytest.approx(gradient @ reference.point.z, rel=1e-5)
    assert fast.point.multipliers == pytest.approx(reference.point.multipliers, rel=1e-3, abs=0.05)
    net_prices = [(run.point.lower - run.point.upper)[free] for run in (fast, reference)]
    assert net_prices[0] == pytest.approx(net_prices[1], rel=1e-3, abs=0.05)
    assert method.run_interior(program, fast.point, math.inf).iterations < 0.7 * fast.iterations


def test_huge_multipliers_do_not_make_it_creep(tmp_path):
    """Stiff terms hold every variable at a point that is slightly out of balance."""
    program = program_of(tmp_path, grids.awkward(0))
    start, every = method.run_interior(program, None, math.inf).point, np.arange(len(program.variables))
    centre = (start.z * (1 + 1e-4 * np.cos(every))).clip(program.variables.lower, program.variables.upper)
    stiff = replace(
        program,
        variables=replace(program.variables, gradient=program.variables.gradient - 1e13 * centre),
        hessian=program.hessian + Terms(every, every, np.full(len(every), 1e13)),
    )
    run = method.run_interior(stiff, replace(start, z=centre), math.inf)
    assert run.outcome is Outcome.OPTIMAL and run.iterations < method.MAX_ITERATIONS / 2


def test_a_warm_start_far_from_the_optimum_goes_inwards_first(tmp_path, monkeypatch):
    """The costs are dealt out anew, so the old duality gap says nothing of the way to go."""
    study = ccscopf.load_study(grids.write_study(tmp_path, grids.pglib("118_ieee"), INTACT))
    program = IntactProgram.of(Window((study.step(),))).program
    start, gradient = method.run_interior(program, None, math.inf).point, program.variables.gradient.copy()
    gradient[gradient != 0] = gradient[gradient != 0][::-1]
    changed = replace(program, variables=replace(program.variables, gradient=gradient))
    lifted = method.run_interior(changed, start, math.inf)
    monkeypatch.setattr(method, "FIRST_STEPS", 0)
    plain = method.run_interior(changed, start, math.inf)
    assert gradient @ lifted.point.z == pytest.approx(gradient @ plain.point.z, rel=1e-6)
    assert lifted.iterations < 0.8 * plain.iterations


def test_it_stops_at_its_deadline(tmp_path):
    run = method.run_interior(program_of(tmp_path, grids.awkward(0)), None, 0.0)
    assert (run.outcome, run.iterations) == (Outcome.INTERRUPTED, 0)


def test_it_gives_up_early_on_an_infeasible_case(tmp_path):
    case = grids.awkward(0)
    case["bus"][:, 2] *= 20
    run = method.run_interior(program_of(tmp_path, case), None, math.inf)
    assert run.outcome is Outcome.FAILED and run.iterations < method.MAX_ITERATIONS / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("1888_rte", 1.4025e6),
        ("2868_rte__api", 2.3439e6),
        ("2742_goc", 2.7571e5),
        ("300_ieee__sad", 5.6570e5),
    ],
)
def test_it_alone_reaches_published_optima_where_a_flat_start_fails(tmp_path, name, published):
    result = ccscopf.solve(grids.write_study(tmp_path, grids.pglib(name), INTACT), workers=0)
    assert result.cost == pytest.approx(published, rel=1e-4)
    assert set(result.rounds["solver"]) == {"fast"}


def test_each_round_names_its_solver_and_both_agree(tiny):
    fast, reference = (ccscopf.solve(tiny, workers=0, solver=solver) for solver in ("auto", "ipopt"))
    assert (set(fast.rounds["solver"]), set(reference.rounds["solver"])) == ({"fast"}, {"ipopt"})
    assert fast.rounds["handovers"].sum() == reference.rounds["handovers"].sum() == 0
    assert fast.objective == pytest.approx(reference.objective, rel=1e-5)
    assert fast.buses["price"].to_numpy() == pytest.approx(reference.buses["price"].to_numpy(), rel=1e-3)


def gives_up(run):
    return replace(run, outcome=Outcome.FAILED)


def breaks_a_balance(run):
    z = run.point.z.copy()
    z[0] *= 1 - 1e-4
    return replace(run, point=replace(run.point, z=z))


def is_not_a_number(run):
    return replace(run, point=replace(run.point, z=np.nan * run.point.z))


@pytest.mark.parametrize("fault", [gives_up, breaks_a_balance, is_not_a_number])
def test_ipopt_takes_over_from_a_failed_or_wrong_answer(tiny, monkeypatch, fault):
    expected = ccscopf.solve(tiny, workers=0, solver="ipopt")
    monkeypatch.setattr(solving, "run_interior", lambda *given: fault(method.run_interior(*given)))
    result = ccscopf.solve(tiny, workers=0)
    assert set(result.rounds["solver"]) == {"ipopt"} and (result.rounds["handovers"] >= 1).all()
    assert (result.status, result.objective) == ("secure", pytest.approx(expected.objective, rel=1e-9))


def test_an_unknown_solver_is_refused(tiny):
    with pytest.raises(ccscopf.InputError, match="should be 'auto' or 'ipopt', but is 'mumps'"):
        ccscopf.solve(tiny, solver="mumps")
