"""The screen of one state of a feeder, and its samples."""

from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.network.feeder import unbalance_percent
from contingency.feeder.inverters import Inverters
from contingency.feeder.state import FeederState
from contingency.feeder.survey import FeederSurvey
from contingency.margins.assess import assess
from contingency.screen.describing import screen_of
from contingency.screen.ranking import nearness
from problem.findings import Findings, Screen, ScreenedStates
from problem.pairs import Pairs
from problem.violations import Violations, tally

_TYPES = {"state": np.int64, "check": np.int64, "watched": bool}
NO_FINDINGS = Findings(**{f.name: np.zeros(0, _TYPES.get(f.name, float)) for f in fields(Findings)})


def screen_state(state: FeederState, watched: Pairs) -> Screen:
    step, survey = state.step, FeederSurvey(state, watched.take(watched.state == state.number))
    assessed, inverters = assess(survey, survey.candidates()), Inverters.of(state).findings(survey)
    when_intact = np.abs(step.meters @ state.dispatch.voltage)[step.limits.quantity[assessed.check]]
    screen = screen_of(survey, assessed, when_intact, inverters.pairs.take(inverters.exceeded))
    is_listed = inverters.watched | (inverters.overshoot > -nearness(step, inverters.pairs) * inverters.scale)
    listed = inverters.take(is_listed & screen.states.converged)
    return replace(screen, findings=Findings.join([screen.findings, listed]))


def diverged(number: int, watched: Pairs) -> Screen:
    summary = ScreenedStates(np.array([number]), np.zeros(1, bool), np.zeros(1, np.int64))
    return Screen(NO_FINDINGS, summary, watched.take(watched.state == number))


def sample_state(state: FeederState, errors: Floats, excused: Ints) -> Violations:
    """Each phase of an element is counted by itself."""
    step, inverters, metered = state.step, Inverters.of(state), state.checks
    check, meters = np.append(metered, inverters.check), step.meters[step.limits.quantity[metered]]
    bound, scale = state.bounds(check, check)
    phase_nodes, total_vuf = step.wiring.phase_nodes, [0.0]
    phase_nodes = phase_nodes[state.flow.circuit.live[phase_nodes].all(axis=1)]

    def passed() -> Iterator[Floats]:
        for rows in state.batches(len(errors)):
            voltage = state.flow.moved(state.drawn(errors[rows]))
            solved = np.isfinite(voltage[0])
            total_vuf.append(float(unbalance_percent(voltage[:, solved][phase_nodes]).sum()))
            values = np.hstack([np.abs(meters @ voltage).T, inverters.sampled(errors[rows])])
            yield np.where(solved[:, None], step.limits.sign[check] * (values - bound), np.nan)

    return replace(tally(step, state.number, check, scale, passed(), excused), total_vuf=sum(total_vuf))
