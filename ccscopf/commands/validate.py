"""`validate`: full-AC Monte Carlo of a result."""

from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.errors import InputError
from ccscopf.adapters import adapter_for
from ccscopf.commands.workers import Workers, pool_for
from ccscopf.results.fields import layout
from ccscopf.results.files import read_json
from ccscopf.results.result import Result, load_result
from ccscopf.results.validation import Validation, describe, labelled
from ccscopf.rolling.journal import FORMAT, Journal
from ccscopf.rolling.timeline import Timeline
from ccscopf.study.inputs.history import History, read_history
from ccscopf.study.inputs.levels import load_spread
from ccscopf.study.loading import as_study
from ccscopf.study.study import Study
from ccscopf.study.uncertainty import MAX_SAMPLE_VALUES
from problem.dispatch import Dispatch
from problem.errors import LOAD, Errors, Spread
from problem.round_trip import from_tables, lists_same_elements, with_choices
from problem.settings import Response
from problem.step import Step
from risk.weeks import dependence
from scheduler.pool.sharding import PooledSecurity

DEFAULT_SAMPLES = 10_000
MAX_SAMPLES = 10_000_000


def validate(
    study: Study | str | PathLike[str],
    result: Result | str | PathLike[str],
    *,
    samples: int | None = None,
    seed: int = 0,
    errors: str | PathLike[str] | None = None,
    outages: Literal["binding", "all", "none"] = "binding",
    workers: int | Workers | None = None,
    address: str | None = None,
) -> Validation:
    """Run AC power flows of a result under samples of the errors. Given a folder, it writes there too."""
    study, folder = as_study(study), None if isinstance(result, Result) else Path(result)
    if samples is not None and not 1 <= samples <= MAX_SAMPLES:
        raise InputError("samples", "", f"should be from 1 to {MAX_SAMPLES:,}, but is {samples}")
    if seed < 0 or outages not in ("binding", "all", "none"):
        raise InputError("validate", "", "the seed cannot be negative, and outages is binding, all or none")
    if folder and (folder / "roll.json").exists():
        raise InputError(
            folder, "", f"this is a roll; validate one of its steps, such as {Journal(folder).step_folder(0)}"
        )
    solved = result if isinstance(result, Result) else load_result(result)
    step, dispatch = step_and_dispatch(study, solved, folder, Path(errors) if errors else None)
    drawn, rows_per_sample = _samples(study, step, samples, np.random.default_rng(seed), errors)
    chosen = (
        _telling_outages(solved)
        if outages == "binding"
        else set(step.outages.ids if outages == "all" else ())
    )
    states: Ints = np.array([k for k, name in enumerate(step.outages.ids) if name is None or name in chosen])
    with pool_for(workers, address, len(states) * len(drawn) * study.size / 10, study.size) as pool:
        counted = PooledSecurity(study.engine, pool, [step]).sample(0, dispatch, states, drawn)
    validation = describe(step, states, counted, seed, Path(errors).name if errors else None, rows_per_sample)
    validation = labelled(validation, study.labels)
    if folder:
        validation.write(folder)
    return validation


def step_and_dispatch(
    study: Study, result: Result, folder: Path | None, errors: Path | None = None
) -> tuple[Step, Dispatch]:
    """The problem that a result answers, and its answer."""
    step = _rolled_step(study, folder) if folder and (folder / "step.json").exists() else study.step()
    if errors is not None:
        step = _with_held_out(study, step, _read_held_out(study, errors))
    step = _with_response_of(result, step)
    return _with_dispatch(study, step, result, folder or "result")


def _telling_outages(result: Result) -> set[str | None]:
    """Those in which something binds or fails."""
    failing = result.outages["id"][result.outages["status"] != "secure"]
    return {*result.limits["outage"], *result.collapse["outage"], *failing}


def _rolled_step(study: Study, folder: Path) -> Step:
    root = folder.absolute().parent.parent
    header, offset = (
        read_json(root / "roll.json", "a roll", FORMAT),
        Journal(root).record(int(folder.name))["offset"],
    )
    timeline = Timeline(study, datetime.fromisoformat(header["start"]), header["steps"])
    return timeline.window(int(folder.name) - offset)[offset].step


def _read_held_out(study: Study, path: Path) -> History:
    return read_history(path, study.nameable(path), study.case.base_mva)


def _with_held_out(study: Study, step: Step, held_out: History) -> Step:
    """With errors at the end for its sources that the study takes as certain, and for all of its loads."""
    own, sources, loads = step.errors, step.network.sources, len(held_out.load_columns)
    new = np.setdiff1d(held_out.source, [LOAD, *own.source])
    spread = load_spread(
        study.nameable(Path(held_out.file)), held_out.load_columns, study.sites_of_loads(step)
    )
    errors = replace(
        own,
        bus=np.concatenate([own.bus, sources.bus[new], np.zeros(loads, np.int64)]),
        power_ratio=np.concatenate([own.power_ratio, sources.power_ratio[new], np.zeros(loads)]),
        source=np.concatenate([own.source, new, np.full(loads, LOAD)]),
        spread=Spread.join([own.spread, replace(spread, error=spread.error + len(own) + len(new))]),
    )
    return replace(step, errors=errors)


def _replaced_by(errors: Errors, held_out: Ints) -> Bools:
    """The study's own errors of loads, where the `held_out` ones cover all of their sites."""
    spread = errors.spread.take(errors.spread.share != 0)
    covered = spread.site[np.isin(spread.error, held_out)]
    is_replaced = np.isin(errors.bus, covered)
    is_replaced[spread.error] = True
    is_replaced[spread.error[~np.isin(spread.site, covered)]] = False
    return is_replaced & (errors.source == LOAD) & ~np.isin(np.arange(len(errors)), errors.of_temperature)


def _samples(
    study: Study, step: Step, count: int | None, rng: np.random.Generator, path: str | PathLike[str] | None
) -> tuple[Floats, float]:
    """And how many of them are worth one independent sample."""
    held_out = _read_held_out(study, Path(path)) if path else None
    count = min(count or MAX_SAMPLES, len(held_out.values)) if held_out else count or DEFAULT_SAMPLES
    if len(step.errors) == 0:
        raise study.file.error(
            "uncertainty", "the study has no errors to sample; give some, or a file of them"
        )
    if count * len(step.errors) > MAX_SAMPLE_VALUES:
        raise InputError(
            "samples",
            "",
            f"{len(step.errors):,} errors allow at most {MAX_SAMPLE_VALUES // len(step.errors):,}",
        )
    drawn = (step.errors.fitted or step.errors.distribution).sample(count, rng)
    drawn = np.pad(drawn, ((0, 0), (0, len(step.errors) - drawn.shape[1])))
    if held_out is None:
        return drawn, 1.0
    of_loads = np.arange(len(step.errors) - len(held_out.load_columns), len(step.errors))
    column = [*(step.errors.source.tolist().index(j) for j in held_out.source if j != LOAD), *of_loads]
    rows = np.sort(rng.permutation(len(held_out.values))[:count])
    drawn[:, _replaced_by(step.errors, of_loads)] = 0.0
    drawn[:, column] = held_out.injected[rows]
    return drawn, dependence(held_out.values[rows], held_out.weeks[rows])


def _with_response_of(result: Result, step: Step) -> Step:
    """The result's own shares and power ratios count, whatever the study says of them now."""
    if len(step.network.units) == 0:  # then the study has no response to decide
        return step
    return replace(step, response=Response(True, np.inf if len(result.errors) else None))


def _with_dispatch(study: Study, step: Step, result: Result, name: str | Path) -> tuple[Step, Dispatch]:
    if result.status == "infeasible":
        raise InputError(name, "", "the result is infeasible, so it has no dispatch to validate")
    adapter = adapter_for(study)
    if result.is_of_feeder == adapter.of_feeder:
        tables = {table: getattr(result, table) for table in layout(result.is_of_feeder)[1]}
        step = with_choices(step, tables)
        dispatch = from_tables(step, tables)
        if lists_same_elements(step, tables) and adapter.is_power_flow(step, dispatch, result):
            return step, dispatch
    raise InputError(name, "", f"this result is not one of {study.path.name} as it is now; solve it again")
