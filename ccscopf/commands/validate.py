"""`validate`: full-AC Monte Carlo of a result."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.errors import InputError
from ccscopf.commands.stored import Stored, moment_of, with_dispatch
from ccscopf.commands.workers import Workers, pool_for
from ccscopf.results.result import Result
from ccscopf.results.validation import Validation, describe, labelled
from ccscopf.study.inputs.history import History, read_history
from ccscopf.study.inputs.levels import load_spread
from ccscopf.study.loading import Source
from ccscopf.study.study import Study
from ccscopf.study.uncertainty import MAX_SAMPLE_VALUES
from problem.dispatch import Dispatch
from problem.errors import LOAD, Errors, Spread
from problem.step import Step
from risk.weeks import dependence
from scheduler.pool.sharding import PooledSecurity

DEFAULT_SAMPLES = 10_000
MAX_SAMPLES = 10_000_000


def validate(
    study: Source,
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
    if samples is not None and not 1 <= samples <= MAX_SAMPLES:
        raise InputError("samples", "", f"should be from 1 to {MAX_SAMPLES:,}, but is {samples}")
    if seed < 0 or outages not in ("binding", "all", "none"):
        raise InputError("validate", "", "the seed cannot be negative, and outages is binding, all or none")
    stored = Stored.of(study, result, "validate")
    study, solved, folder = stored.study, stored.result, stored.folder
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
    step = moment_of(study, folder).step
    if errors is not None:
        step = _with_held_out(study, step, _read_held_out(study, errors))
    return with_dispatch(study, step, result, folder)


def _telling_outages(result: Result) -> set[str | None]:
    """Those in which something binds or fails."""
    failing = result.outages["id"][result.outages["status"] != "secure"]
    return {*result.limits["outage"], *result.collapse["outage"], *failing}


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
