"""The screen of one state of a feeder, and its samples."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from acgrid.arrays import Floats, Ints, no_ints
from acgrid.network.feeder import unbalance_percent
from contingency.feeder.inverters import Inverters
from contingency.feeder.margins import assess, nearness
from contingency.feeder.state import FeederState
from contingency.feeder.stress import Edge, Stress
from contingency.margins.linear import Assessment
from contingency.screen import ranking
from contingency.screen.describing import describe
from contingency.screen.sampling import tally
from problem.feeder_step import FeederStep
from problem.findings import Findings, Screen, ScreenedStates
from problem.pairs import Pairs
from problem.violations import Violations

_TYPES = {"state": np.int64, "check": np.int64, "watched": bool}
NO_FINDINGS = Findings(**{own.name: np.zeros(0, _TYPES.get(own.name, float)) for own in fields(Findings)})


@dataclass(frozen=True)
class Workings:
    """What a state's cuts need besides its findings."""

    available: dict[int, float]  # by check: the power that an inverter must have room for
    edges: dict[int, Edge]  # by check


def screen_state(state: FeederState, watched: Pairs) -> Screen:
    step, limits = state.step, state.step.limits
    watched = watched.take(watched.state == state.number)
    has_stress = step.follows_ac and step.errors.samples is None and len(state.checks) > 0
    stress = Stress(state, not limits.of_quantities[watched.check].all()) if has_stress else None
    no_solution, spent = (stress.no_solution, stress.spent) if stress else (0.0, 0.0)

    metered = _metered_findings(state, assess(state, stress, watched.check), watched, no_solution)
    inverters = Inverters.of(state)
    of_inverters, available = inverters.findings(watched, no_solution, spent)
    listed = of_inverters.watched | (of_inverters.overshoot > -nearness(state, inverters.check))
    findings = Findings.join([metered, of_inverters.take(listed), *(stress.findings() if stress else ())])
    if not np.isfinite(findings.overshoot).all():
        return diverged(state.number, watched)

    excesses = len(np.unique(limits.side[findings.check[findings.exceeded]]))
    summary = ScreenedStates(np.array([state.number]), np.ones(1, bool), np.array([excesses]))
    by_check = dict(zip(inverters.check.tolist(), available.tolist(), strict=True))
    return Screen(
        findings, summary, watched, {state.number: Workings(by_check, stress.nearest() if stress else {})}
    )


def diverged(number: int, watched: Pairs) -> Screen:
    summary = ScreenedStates(np.array([number]), np.zeros(1, bool), np.zeros(1, np.int64))
    return Screen(NO_FINDINGS, summary, watched.take(watched.state == number))


def _metered_findings(
    state: FeederState, assessed: Assessment, watched: Pairs, no_solution: float
) -> Findings:
    step, is_watched = state.step, watched.contains(assessed.pairs)
    is_far = assessed.overshoot < -nearness(state, assessed.check)
    intact = np.abs(step.meters @ state.dispatch.voltage)[step.limits.quantity[assessed.check]]
    blame = ranking.blame(assessed.overshoot, assessed.factor * (assessed.value - intact), assessed.scale)
    return describe(
        step, assessed, np.flatnonzero(is_watched | ~is_far), blame, is_watched, np.array([no_solution])
    )


def sample_state(state: FeederState, errors: Floats, excused: Ints) -> Violations:
    """Each phase of an element is counted by itself."""
    step, inverters, metered = state.step, Inverters.of(state), state.checks
    check, meters = np.append(metered, inverters.check), step.meters[step.limits.quantity[metered]]
    bound, scale = state.bounds(check, check)
    phase_nodes, total_vuf = step.wiring.phase_nodes, [0.0]
    phase_nodes = phase_nodes[state.flow.circuit.live[phase_nodes].all(axis=1)]

    def passed() -> Iterator[Floats]:
        for rows, voltage in state.voltages(errors):
            solved = np.isfinite(voltage[0])
            total_vuf.append(float(unbalance_percent(voltage[:, solved][phase_nodes]).sum()))
            values = np.hstack([np.abs(meters @ voltage).T, inverters.sampled(errors[rows])])
            yield np.where(solved[:, None], step.limits.sign[check] * (values - bound), np.nan)

    return replace(tally(step, state.number, check, scale, passed(), excused), total_vuf=sum(total_vuf))


def all_diverged(step: FeederStep, number: int, samples: int) -> Violations:
    nothing = tally(step, number, no_ints(), np.zeros(0), (), no_ints())
    return Violations(samples, samples, samples, samples, nothing.tallies)
