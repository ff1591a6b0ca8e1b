"""`secure` is true of the AC grid, on the benchmark's small studies."""

import numpy as np
import pytest

import ccscopf
from ccscopf.commands.validate import step_and_dispatch
from problem.errors import LOAD
from tests.support import oracle
from tests.support.small_studies import ALLOWED, CAUTIOUS, SATURATING, binds, small_study, true_risk

SECURE = [*range(15), *range(17, 30), 31, 33, *range(35, 39)]
SECURE += [45]  # its tail is made of two rows of its history
SECURE += [72, 359]  # errors hardly move the limit that binds
SECURE += [53, 371]  # the rounds follow a cliff, and a long slope
SECURE += [630]  # a voltage turns back along its direction, and other errors make its tail
SECURE += [483]  # optimised shares under a two-sided budget
SECURE += [1002, 1003, 1007, 1009, 1010, 1014, 1015, 1020, 1021, 1022, 1026, 1028]  # flexible loads
SECURE += [1063]  # a state near collapse takes its part out of a flexible load's two halves of a budget
SECURE += [1161]  # buses switch in under 1 % of the errors, and a voltage that was held moves
SECURE += [20005, 20012, 20016, 20022, 20037, 20039, 21030, 21032]  # units that stop at their limits
SECURE += [20041]  # only a rare imbalance reaches the unit that loads the branch
SECURE += [22191, 23003, 23031]  # a deviation levels off, so its tail lies along a ridge
SECURE += [25064]  # a held voltage has a tail on each side, and past a collapse there are solutions again
SECURE += [26117, 26123]  # a flow with a second tail, and a voltage that plunges before a collapse
SECURE += [28035]  # the solutions end where a bus switches, and other stresses look more like a collapse
SECURE += [30139]  # a thin band with no solution lies between the corners of two units
SECURE += [32006]  # a few rows of a history, with Gaussian loads beside them, make a quadratic weight's tail
SECURE += [3050]  # one row of a history, with temperatures beside it, lies on the edge of collapse
SECURE += [39068]  # a held voltage rises only in a band of errors, well inside the stress
SECURE += [38145, 38615]  # each slight excess costs about as much to mend as its step has gained
SECURE += [38547]  # the search ends past a corner, and the tail lies along it
SECURE += [431]  # errors can only just raise a voltage
# By seed, the status of each step.
STATUSES = {16: ["insecure"], 34: ["insecure"]}
STATUSES[22198] = ["insecure"]  # after one outage, the solutions end at the forecast itself


@pytest.mark.parametrize("seed", [*SECURE, *STATUSES])
@pytest.mark.slow
def test_budgets_are_kept_and_used(tmp_path, seed):
    study = small_study(seed, tmp_path)
    is_worst_case = study.settings["uncertainty"].get("distribution") == "moments"
    guards_against_more = is_worst_case or {"method", "tune"} & study.settings["risk"].keys()
    results = study.run()
    assert [result.status for result, _ in results] == STATUSES.get(seed, ["secure"] * len(results))
    for result, folder in results:
        if result.status == "secure":
            risk = true_risk(study.path, result, folder, (5_000, 50_000))
            assert risk.low <= ALLOWED, risk
            if binds(result) and not guards_against_more:
                assert risk.high >= CAUTIOUS, risk


def within_the_oracles_reach(settings):
    plain_errors = settings["uncertainty"].get("distribution") in (None, "gaussian")
    plain_outages = (
        "outage" not in settings["contingencies"] and "corrective_minutes" not in settings["limits"]
    )
    return plain_errors and plain_outages and settings["response"].keys() <= {"saturation"}


def oracle_column(grid, step, error):
    """The oracle's injections for a MW of one error."""
    if step.errors.source[error] != LOAD:
        return grid.pattern[:, step.errors.source[error]]
    row = step.network.grid.bus_row[step.errors.bus[error]]
    return grid.pattern[:, np.flatnonzero(grid.pattern[row])[-1]]


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, SATURATING])
def test_the_samples_behind_that_are_those_of_the_oracles_power_flow(tmp_path, first):
    """Errors are enlarged, so that a few samples pass many limits. Saturation leaves fewer to pass."""
    compared = 0
    for seed in (k for k in range(first, first + 150) if k % 3 == 0):
        small = small_study(seed, tmp_path / str(seed))
        study = ccscopf.load_study(small.path)
        if small.command != "solve" or study.case.links or not within_the_oracles_reach(small.settings):
            continue
        ((result, folder),) = small.run()
        step, dispatch = step_and_dispatch(study, result, folder)
        small.path.write_text(small.path.read_text().replace("risk = {", "risk = {}\n# "))
        grid = oracle.recheck(small.path, folder).oracle
        grid.settings["risk"], grid.is_under_errors = {"model": "none"}, True
        errors = (3 if first else 1.5) * (step.errors.fitted or step.errors.distribution).sample(
            25, np.random.default_rng(0)
        )
        pattern = np.column_stack([oracle_column(grid, step, k) for k in range(len(step.errors))])
        forecast = grid.fixed
        for state in {0, len(step.outages) // 2, len(step.outages) - 1}:
            sizes, diverged = 0.0, 0
            for values in errors:
                grid.fixed = forecast + pattern @ (grid.base * values)
                solved = oracle.Flow(grid, step.outages.ids[state]).solve()
                sizes += sum(limit["excess"] / limit["scale"] for limit in solved.limits)
                diverged += not solved.converged
            counted = study.engine.security(step).sample(dispatch, state, errors, np.zeros(0, int))
            assert (counted.tallies.size / counted.tallies.scale).sum() == pytest.approx(sizes, abs=1e-5), (
                seed
            )
            assert counted.diverged == diverged
            compared += sizes > 0
    assert compared >= 10
