"""The errors of a step: which there are, their distribution, and the samples that its method needs."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.errors import InputError
from acgrid.network.assets import Network
from ccscopf.inputs.history import History
from contingency.step import Errors, Step
from risk.box import MAX_ERRORS, learn_box
from risk.budget import CHANCE
from risk.covariance import Covariance
from risk.distribution import Distribution
from risk.fitting import conditioned, fit
from risk.gaussian import Gaussian
from risk.guarantees import scenario_size, tuning_size
from risk.mixture import empirical

if TYPE_CHECKING:
    from ccscopf.study import Study

MAX_SAMPLE_VALUES = 50_000_000  # samples × errors
CERTAIN = Gaussian(np.zeros(0), Covariance(np.zeros(0)))
NO_ERRORS = Errors(np.zeros(0, int), np.zeros(0), np.zeros(0, int), CERTAIN)


def with_errors(study: "Study", step: Step, history: History | None) -> Step:
    errors, given = _locate(study, step.network, history)
    rows = np.zeros((0, 0))
    if history:
        sources, rows = step.network.sources, history.values
        if history.forecasts is not None:
            rows = conditioned(
                rows, history.forecasts, sources.forecast[history.source], sources.capacity[history.source]
            )
    if len(errors) == 0:
        return replace(step, errors=errors)
    sampler = _Sampler(study, given, rows)
    errors = (
        _joint(step, errors, sampler) if study.risk.joint else replace(errors, distribution=sampler.fit(rows))
    )
    if study.keys.risk.margins == "samples" and errors.samples is None:
        errors = replace(errors, samples=sampler.draw(errors.distribution, study.keys.risk.samples))
    if (
        study.keys.uncertainty.distribution == "empirical"
        and history
        and not (study.risk.joint and study.risk.method != "bonferroni")
    ):
        sampler.require(_resolution(step) * (1 + study.risk.joint), "the smallest epsilon")
    if (
        study.keys.risk.margins == "samples"
        and study.keys.risk.samples < _resolution(step)
        and not study.risk.joint
    ):
        raise study.file.error(
            "risk.samples", f"the smallest epsilon needs at least {_resolution(step):,} samples"
        )
    return replace(step, errors=errors)


def _resolution(step: Step) -> int:
    """Samples cannot show a probability below one in their number."""
    limits = step.limits
    used = (limits.rules[k] for k in np.unique(limits.rule))
    levels = [
        limits.joint_level.min() if rule.model == "joint" else rule.level
        for rule in used
        if rule.order == CHANCE
    ]
    return int(np.ceil(1 / min(levels, default=1.0)))


def _locate(study: "Study", network: Network, history: History | None) -> tuple[Errors, Covariance]:
    """In order: loads and sources with a standard deviation, those of the covariance file, those of the
    history.
    """
    keys, sources, load, stated = study.keys.uncertainty, network.sources, network.load, study.covariance
    learned: Ints = history.source if history else np.zeros(0, np.int64)
    low, high = np.array(keys.load_range_mw) / study.case.base_mva
    loads = np.flatnonzero((load.real > 0) & (load.real >= low) & (load.real <= high) & (keys.load_std > 0))
    loads = np.setdiff1d(loads, stated.bus[stated.source < 0])
    plain = np.setdiff1d(np.flatnonzero(study.source_std), [*learned, *stated.source])
    source = np.concatenate([np.full(len(loads), -1), plain, stated.source, learned]).astype(np.int64)
    bus = np.concatenate([loads, sources.bus[plain], stated.bus, sources.bus[learned]]).astype(np.int64)
    ratio = np.divide(load.imag, load.real, out=np.zeros(len(load)), where=load.real != 0)[bus]
    ratio[source >= 0] = sources.power_ratio[source[source >= 0]]
    std = np.concatenate([keys.load_std * load.real[loads], study.source_std[plain]])
    zone = np.unique(study.zones[bus[: len(std)]], return_inverse=True)[1]
    if 1 + ((largest := np.bincount(zone).max(initial=1)) - 1) * keys.correlation < -1e-12:
        cause = f"{largest} errors cannot all have a correlation below {-1 / (largest - 1):.3g}"
        raise study.file.error("uncertainty.correlation", cause)
    return Errors(bus, ratio, source, CERTAIN), Covariance(std, keys.correlation, stated.matrix, zone)


class _Sampler:
    """Real rows where the study has a history, completed by draws of the other errors."""

    def __init__(self, study: "Study", given: Covariance, rows: Floats) -> None:
        self.study, self.rows, self._given, self._rng = study, rows, given, np.random.default_rng(20)

    def fit(self, rows: Floats) -> Distribution:
        return fit(self.study.keys.uncertainty.distribution, self._given, rows, self.study.components)

    def draw(self, distribution: Distribution, count: int) -> Floats:
        if count * distribution.size > MAX_SAMPLE_VALUES:
            cause = f"{count:,} samples of {distribution.size:,} errors are over {MAX_SAMPLE_VALUES:,} values"
            raise self.study.file.error("risk.samples", cause)
        return distribution.sample(count, self._rng)

    def split(self, first: int, second: int) -> tuple[Floats, Floats, Floats]:
        """The history's part of the first samples, and two sets of whole samples that share nothing."""
        rows = self.rows[self._rng.permutation(len(self.rows))]
        given = self.draw(Gaussian(np.zeros(self._given.size), self._given), first + second)
        whole = np.hstack([given, rows[: first + second]]) if len(rows) else given
        return rows[:first], whole[:first], whole[first:]

    def require(self, count: int, purpose: str) -> None:
        if 0 < len(self.rows) < count:
            cause = f"{purpose} needs a history of {count:,} rows, and {len(self.rows):,} can be used"
            raise InputError(self.study.inputs["uncertainty.errors"], "", cause)


def _joint(step: Step, errors: Errors, sampler: _Sampler) -> Errors:
    study, risk = sampler.study, sampler.study.risk
    epsilon, least = risk.joint_epsilon, tuning_size(risk.joint_epsilon, risk.confidence)
    if risk.method == "box" and len(errors) > MAX_ERRORS:
        raise study.file.error(
            "risk.method", f"a box takes at most {MAX_ERRORS} errors, and the study has {len(errors)}"
        )
    decisions = {"scenario": len(step.controls) + len(step.responses), "box": 2 * len(errors)}.get(
        risk.method
    )
    needed = scenario_size(epsilon, risk.confidence, decisions) if decisions else least
    sampler.require(
        needed + least * (risk.method != "scenario"), f"{risk.method!r} at this epsilon and confidence"
    )
    total = len(sampler.rows) or 2 * max(needed, study.keys.risk.samples, least)
    first = needed if risk.method == "scenario" else max(needed, total // 2)
    rows, tuning, verification = sampler.split(first, total - first)
    fitted = sampler.fit(rows)
    errors = replace(
        errors,
        fitted=fitted,
        tuning=tuning,
        verification=verification if len(verification) >= least else None,
    )
    if risk.method == "box":
        return replace(errors, distribution=learn_box(empirical(CERTAIN, tuning), epsilon))
    if risk.method == "scenario":
        sampled = tuning if study.keys.risk.margins == "samples" else None
        return replace(errors, distribution=empirical(CERTAIN, tuning), samples=sampled)
    return replace(errors, distribution=fitted)
