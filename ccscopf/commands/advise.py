"""`advise`: what would really help a result."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from acgrid.errors import InputError
from ccscopf.commands.solve import SCREENS_EXPECTED, screening_work
from ccscopf.commands.stored import Stored, is_step_of_roll, moment_of, repeatable, with_dispatch
from ccscopf.commands.workers import Workers, pool_for
from ccscopf.remedies.advice import Advice, advice_from
from ccscopf.remedies.search import Search
from ccscopf.remedies.trials import Trials
from ccscopf.results.files import check_folder
from ccscopf.results.result import Result
from ccscopf.rolling.journal import Journal
from ccscopf.rolling.result import RollResult, load_roll
from ccscopf.study.inputs.changes import recorded
from ccscopf.study.loading import Source
from ccscopf.study.study import Study
from problem.errors import NO_ERRORS
from problem.rules import RiskSettings

TIME_LIMIT = 600.0  # seconds
SOLVES_EXPECTED = 8
OF_A_STEP = "The figures are for the step at {} by itself, free of the ramps and the minimum times around it."


def advise(
    study: Source,
    result: Result | RollResult | str | PathLike[str],
    *,
    time_limit: float | None = TIME_LIMIT,
    workers: int | Workers | None = None,
    address: str | None = None,
) -> Advice:
    """Try remedies by solving the changed study, and rank them by what they mend and cost.

    For a secure result, split the premium and try what would lower it. A roll stands for its worst step.
    Given a folder, it writes `advice.json` there too.
    """
    if time_limit is not None and not time_limit >= 0:
        raise InputError("time limit", "", f"should be 0 seconds or more, but is {time_limit}")
    stored = Stored.of(study, _worst_step_of(result), "advise on")
    study, solved, folder = stored.study, stored.result, stored.folder
    if folder:
        check_folder(folder, ["advice.json"], study.inputs.values())
    if solved.status != "infeasible":
        with_dispatch(
            study, moment_of(study, folder).step, solved, folder
        )  # it refuses the result of another study
    of_roll = is_step_of_roll(folder)
    work = SOLVES_EXPECTED * SCREENS_EXPECTED * screening_work(study)
    with pool_for(workers, address, work, study.size) as pool:
        seconds = float("inf") if time_limit is None else time_limit
        trials = Trials(pool, seconds, lambda changed: moment_of(changed, folder).step)
        premium = _premium(study, solved, trials)
        search = Search(study, solved, trials)
        search.run(solves_afresh=of_roll or solved.command == "screen" or solved.status == "stopped")
    standing = repeatable(recorded(study.file.changes)) if study.file.text else {}
    advice = advice_from(search, standing, premium, OF_A_STEP.format(solved.time) if of_roll else "")
    if folder:
        advice.write(folder)
    return advice


def _worst_step_of(result: Result | RollResult | str | PathLike[str]) -> Result | str | PathLike[str]:
    if isinstance(result, str | PathLike) and (Path(result) / "roll.json").exists():
        result = load_roll(result)
    if not isinstance(result, RollResult):
        return result
    if result.steps.empty:
        raise InputError(result.folder, "", "the roll has committed no step yet")
    return Journal(result.folder).step_folder(result.worst_step)


def _premium(study: Study, result: Result, trials: Trials) -> dict[str, float] | None:
    """The outages' part is that of a solve with no errors."""
    if result.status != "secure" or result.command == "screen" or result.cost is None:
        return None
    step = trials.step_of(study)
    certain, plain = result.cost, result.deterministic_cost
    if step.uncertain or plain is None:
        no_risk = RiskSettings(general={"model": "none"})
        without_errors = replace(step, errors=NO_ERRORS, risk=no_risk, joint_level=None)
        (solved,) = trials.solve_steps([(study, without_errors)], None)
        if solved is None or solved.status != "secure" or solved.cost is None:
            return None
        certain = solved.cost if step.uncertain else result.cost
        plain = solved.deterministic_cost if plain is None else plain
    return None if plain is None else {"outages": certain - plain, "errors": result.cost - certain}
