"""The errors of a step: which there are, their distribution, and the samples that its method needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from acgrid.arrays import Bools, Floats, Ints
from acgrid.errors import InputError
from acgrid.network.assets import Network, Sources
from ccscopf.study.inputs.correlation import StatedCovariance
from ccscopf.study.inputs.flexible import StatedLoads
from ccscopf.study.inputs.history import History
from ccscopf.study.inputs.schema import RiskKeys, UncertaintyKeys
from ccscopf.study.inputs.toml_file import TomlFile
from ccscopf.study.past import KnownErrors
from problem.errors import CERTAIN, CERTAIN_TEMPERATURE, LOAD, Errors, Spread
from problem.rules import Rule
from problem.step import AnyStep, Step
from risk import adaptive, backtest
from risk.box import MAX_ERRORS, learn_box
from risk.budget import CHANCE, NONE
from risk.covariance import Covariance
from risk.distribution import Distribution
from risk.fitting import best_components, conditioned, fit
from risk.gaussian import Gaussian
from risk.guarantees import scenario_size, tuning_size
from risk.mixture import empirical
from risk.score import ENOUGH_ROWS
from risk.weeks import dependence, split_by_weeks

MAX_SAMPLE_VALUES = 50_000_000  # samples × errors
LEAST_PER_DEGREE = 1e-6  # p.u.; a temperature that moves only a capacity still needs an error to stand for it


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What a study says about its errors."""

    file: TomlFile
    keys: UncertaintyKeys
    risk_keys: RiskKeys
    sources: Sources
    source_std: Floats
    covariance: StatedCovariance
    zones: Ints  # by site
    history: History | None
    spread: Spread  # of its columns of loads, counted from 0
    flexible: StatedLoads

    @property
    def is_stated(self) -> bool:
        """Whether the study has any errors."""
        keys = self.keys
        has_std = keys.load_std or self.source_std.any() or self.flexible.loads.temperature_std.any()
        return bool(has_std or keys.covariance or self.history is not None)

    def moved(self, bus: Ints, buses: int, supplied: Bools) -> "Uncertainty":
        """For another grid of so many buses. `bus` has each old bus's position in it, or −1. The errors at
        such buses, and of the sources that are not `supplied`, are left out.
        """
        zones = self.zones.min() - 1 - np.arange(buses)  # a bus that was out of service has its own
        zones[bus[bus >= 0]] = self.zones[bus >= 0]
        listed = self.covariance.take(bus[self.covariance.bus] >= 0)
        listed = replace(listed, bus=bus[listed.bus])
        site = bus[self.spread.site]
        spread = Spread(self.spread.error, site.clip(min=0), self.spread.share * (site >= 0))
        return replace(self, covariance=listed, zones=zones, spread=spread).of_sources(supplied)

    def of_sources(self, chosen: Bools) -> "Uncertainty":
        """Without the errors of the others."""
        if chosen.all():
            return self
        return replace(
            self,
            source_std=self.source_std * chosen,
            covariance=self.covariance.take(np.append(chosen, True)[self.covariance.source]),
            history=self.history and self.history.of_sources(chosen),
        )

    @cached_property
    def components(self) -> int:
        """Of a mixture. They are counted once, so that the steps of a roll only refit them."""
        if self.history is None or self.keys.distribution != "mixture":
            return 1
        return best_components(self.history.values)

    @cached_property
    def history_risk_ratio(self) -> float | None:
        """The risk over the promise that the distribution would have had, learning only from earlier rows."""
        history, name, keys = self.history, self.keys.distribution, self.risk_keys
        if history is None or keys.model == "none":
            return None
        epsilon = (keys.epsilon or Rule.epsilon) if keys.model in ("chance", "joint") else None
        if name == "adaptive":
            ratio = adaptive.risk_ratio(KnownErrors.of(history, self.sources).past, epsilon)
        else:
            goes_by_samples = keys.tune or (keys.model == "joint" and keys.method != "bonferroni")
            name = "empirical" if goes_by_samples else name
            ratio = backtest.risk_ratio(name, history.values, history.forecasts, self.components, epsilon)
        return float(ratio) if np.isfinite(ratio) else None


def with_errors(stated: Uncertainty, step: AnyStep, history: History | None) -> AnyStep:
    """`history` is what is left of the study's own once a forecast is corrected. Without it, the step is the
    one that follows the study's history.
    """
    network = step.network
    running = network.sources.are_running(network.units)
    stated = stated.of_sources(running)
    history = history.of_sources(running) if history else _after_its_end(stated, network)
    errors, given = _locate(stated, network, history)
    if len(errors) == 0:
        return replace(step, errors=errors)
    sampler = _Sampler(stated, given, _rows(stated, history, network), history.weeks if history else None)
    if step.risk.joint:
        errors = _joint(step, errors, sampler)
    else:
        errors = replace(errors, distribution=sampler.fit(sampler.rows))
    if stated.risk_keys.margins == "samples" and errors.samples is None:
        errors = replace(errors, samples=sampler.draw(errors.distribution, stated.risk_keys.samples))
    _check_resolution(step, sampler)
    return replace(step, errors=errors)


def _after_its_end(stated: Uncertainty, network: Network) -> History | None:
    """Nothing corrects the forecast here, so adaptive errors keep their mean."""
    if stated.history is None or stated.keys.distribution != "adaptive":
        return stated.history
    known = KnownErrors.of(stated.history, network.sources)
    mean, errors = known.expected(adaptive.Learner(), known.end, _levels(stated, stated.history, network))
    return replace(errors, values=errors.values + mean)


def _levels(stated: Uncertainty, history: History, network: Network) -> Floats:
    """The step's forecast for each column."""
    spread = stated.spread
    load = np.bincount(spread.error, network.load.real[spread.site] * (spread.share != 0))
    share = np.bincount(spread.error, spread.share.real)
    of_loads = np.divide(load, share, out=np.zeros(len(load)), where=share != 0)
    return np.append(network.sources.forecast[history.source[history.source != LOAD]], of_loads)


def _rows(stated: Uncertainty, history: History | None, network: Network) -> Floats:
    """The history's errors, as they would be at this step's forecasts if it has its own."""
    if history is None:
        return np.zeros((0, 0))
    if history.forecasts is None:
        return history.injected
    forecast, capacity = _levels(stated, history, network), history.range_of(network.sources)[1]
    return replace(
        history, values=conditioned(history.values, history.forecasts, forecast, capacity)
    ).injected


def _check_resolution(step: Step, sampler: "_Sampler") -> None:
    stated, risk = sampler.stated, step.risk
    if stated.keys.distribution in ("empirical", "adaptive") and (
        not risk.joint or risk.method == "bonferroni"
    ):
        needed, rule = _samples_needed(step)
        halves = 2 if risk.joint else 1  # one of them is kept for the verification
        if stated.keys.distribution == "empirical" or halves * needed > ENOUGH_ROWS:
            sampler.require(halves * needed, rule)
    if stated.risk_keys.margins == "samples" and not risk.joint:
        needed, rule = _samples_needed(step)
        if stated.risk_keys.samples < needed:
            raise stated.file.error("risk.samples", f"{rule} needs at least {needed:,} samples")


def _samples_needed(step: Step) -> tuple[int, str]:
    """By the rule that needs the most, and its name."""
    limits, needs = step.limits, [(1.0, "")]
    for rule in (limits.profiles.rules[k] for k in np.unique(limits.profiles.rule)):
        if rule.model == "joint":
            needs.append((1 / limits.joint_level.min(), "the smallest epsilon"))
        elif rule.order != NONE:
            needs.append(
                (rule.samples_needed, "the smallest " + ("epsilon" if rule.order == CHANCE else "budget"))
            )
    count, name = max(needs)
    return int(np.ceil(count * (1 - 1e-12))), name


def _locate(stated: Uncertainty, network: Network, history: History | None) -> tuple[Errors, Covariance]:
    """In order: loads and sources with a standard deviation, those of the covariance file, the baselines
    of flexible loads, and those of the history. The covariance is that of all but the last.
    """
    keys, listed, sources, load = stated.keys, stated.covariance, network.sources, network.load
    learned, spread = history.source if history else np.zeros(0, np.int64), stated.spread
    low, high = np.array(keys.load_range_mw) / network.base_mva
    in_range = (load.real > 0) & (load.real >= low) & (load.real <= high)
    loads = np.setdiff1d(np.flatnonzero(in_range & (keys.load_std > 0)), listed.bus[listed.source == LOAD])
    loads = np.setdiff1d(loads, spread.site[spread.share != 0])
    plain = np.setdiff1d(np.flatnonzero(stated.source_std), [*learned, *listed.source])
    flexible, warm = network.flexible, np.flatnonzero(network.flexible.temperature_std)
    source = np.concatenate(
        [np.full(len(loads), LOAD), plain, listed.source, np.full(len(warm), LOAD), learned]
    )
    of_history = (
        sources.bus[learned[learned != LOAD]],
        spread.site[np.unique(spread.error, return_index=True)[1]],
    )
    bus = np.concatenate([loads, sources.bus[plain], listed.bus, flexible.bus[warm], *of_history])
    source, bus = source.astype(np.int64), bus.astype(np.int64)

    ratio = np.divide(load.imag, load.real, out=np.zeros(len(load)), where=load.real != 0)[bus]
    ratio[source != LOAD] = sources.power_ratio[source[source != LOAD]]
    std = np.concatenate([keys.load_std * load.real[loads], stated.source_std[plain]])
    zone = np.unique(stated.zones[bus[: len(std)]], return_inverse=True)[1]
    largest_zone = np.bincount(zone).max(initial=1)
    if 1 + (largest_zone - 1) * keys.correlation < -1e-12:
        cause = f"{largest_zone} errors cannot all have a correlation below {-1 / (largest_zone - 1):.3g}"
        raise stated.file.error("uncertainty.correlation", cause)

    of_temperature = np.full(len(flexible), CERTAIN_TEMPERATURE)
    of_temperature[warm] = len(std) + len(listed.source) + np.arange(len(warm))
    ratio[of_temperature[warm]] = 0.0
    slope = flexible.baseline_slope
    per_degree = np.where(np.abs(slope) > LEAST_PER_DEGREE, -slope, LEAST_PER_DEGREE)
    block = _of_temperatures((per_degree * flexible.temperature_std)[warm], stated.flexible.correlation)
    spread = replace(spread, error=spread.error + len(bus) - len(of_history[1]))
    errors = Errors(bus, ratio, source, CERTAIN, spread, of_temperature=of_temperature, per_degree=per_degree)
    return errors, Covariance(std, keys.correlation, block_diag(listed.matrix, block), zone)


def _of_temperatures(signed_std: Floats, correlation: float) -> Floats:
    return correlation * np.outer(signed_std, signed_std) + (1 - correlation) * np.diag(signed_std**2)


@dataclass(frozen=True)
class _Split:
    rows: Floats  # the history's part of the tuning samples
    tuning: Floats
    verification: Floats
    dependence: float


class _Sampler:
    """Real rows where the study has a history, completed by draws of the other errors."""

    def __init__(self, stated: Uncertainty, given: Covariance, rows: Floats, weeks: Ints | None) -> None:
        self._weeks = weeks
        self.stated, self.rows, self._given, self._rng = stated, rows, given, np.random.default_rng(20)

    def fit(self, rows: Floats) -> Distribution:
        return fit(self.stated.keys.distribution, self._given, rows, self.stated.components)

    def draw(self, distribution: Distribution, count: int) -> Floats:
        if count * distribution.size > MAX_SAMPLE_VALUES:
            cause = f"{count:,} samples of {distribution.size:,} errors are over {MAX_SAMPLE_VALUES:,} values"
            raise self.stated.file.error("risk.samples", cause)
        return distribution.sample(count, self._rng)

    def split(self, least_first: int, least_second: int, total: int, thin: bool) -> "_Split":
        """Into two sets that share no week, as even as those sizes allow. With `thin`, the first has only as
        many rows as it needs, spread over all its weeks.
        """
        if self._weeks is None:
            count = least_first if thin else max(least_first, total // 2)
            first, second = np.split(np.arange(total), [count])
        else:
            first, second = split_by_weeks(self._weeks, least_first, least_second, self._rng)
            first = self._rng.permutation(first)[:least_first] if thin else first
        given = self.draw(Gaussian(np.zeros(self._given.size), self._given), total)
        if self._weeks is None:
            return _Split(self.rows, given[first], given[second], 1.0)
        whole, alike = np.hstack([given, self.rows]), dependence(self.rows, self._weeks)
        return _Split(self.rows[first], whole[first], whole[second], alike)

    def require(self, count: int, purpose: str) -> None:
        if self.stated.history and len(self.rows) < count:
            cause = f"{purpose} needs a history of {count:,} rows, and {len(self.rows):,} can be used"
            raise InputError(self.stated.history.file, "", cause)


def _joint(step: Step, errors: Errors, sampler: _Sampler) -> Errors:
    stated, risk = sampler.stated, step.risk
    epsilon, least = risk.joint_epsilon, tuning_size(risk.joint_epsilon, risk.confidence)
    if risk.method == "box" and len(errors) > MAX_ERRORS:
        raise stated.file.error(
            "risk.method", f"a box takes at most {MAX_ERRORS} errors, and the study has {len(errors)}"
        )
    ratios = np.count_nonzero(errors.source != LOAD) if step.response.max_power_ratio else 0
    decisions = {"scenario": len(step.vector.restrained) + int(ratios), "box": 2 * len(errors)}.get(
        risk.method
    )
    needed = scenario_size(epsilon, risk.confidence, decisions) if decisions else least
    sampler.require(
        needed + least * (risk.method != "scenario"), f"{risk.method!r} at this epsilon and confidence"
    )
    total = len(sampler.rows) or 2 * max(needed, stated.risk_keys.samples, least)
    split = sampler.split(needed, min(least, total - needed), total, thin=risk.method == "scenario")
    fitted, tuning = sampler.fit(split.rows), split.tuning
    verification = split.verification if len(split.verification) >= least else None
    errors = replace(
        errors, fitted=fitted, tuning=tuning, verification=verification, dependence=split.dependence
    )
    if risk.method == "box":
        return replace(errors, distribution=learn_box(empirical(CERTAIN, tuning), epsilon))
    if risk.method == "scenario":
        sampled = tuning if stated.risk_keys.margins == "samples" else None
        return replace(errors, distribution=empirical(CERTAIN, tuning), samples=sampled)
    return replace(errors, distribution=fitted)
