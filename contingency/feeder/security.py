"""`Security` for a feeder. States are solved one at a time, and their samples side by side."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints, no_ints
from contingency.feeder.cuts import cuts_of
from contingency.feeder.screen import diverged, sample_state, screen_state
from contingency.feeder.state import FeederState
from contingency.margins.recall import Workings, wholly_known
from problem.cuts import NO_CUTS, Cuts, join_cuts
from problem.dispatch import Dispatch
from problem.feeder_step import FeederStep
from problem.findings import UNMERGED, Screen, Suspects, merge
from problem.pairs import Pairs
from problem.violations import Violations, all_diverged


class FeederSecurity:
    def __init__(self, step: FeederStep) -> None:
        self.step = step
        _ = step.limits, step.vector, step.meters  # made once here, and not by each worker

    def balance(self, dispatch: Dispatch) -> Dispatch | None:
        flow = self.step.flow(dispatch)
        return replace(dispatch, voltage=flow.voltage) if flow else None

    def screen(self, dispatch: Dispatch, states: Ints, watched: Pairs) -> Screen:
        parts: list[Screen] = []
        for number in states.tolist():
            state = FeederState.solve(self.step, dispatch, number)
            parts.append(screen_state(state, watched) if state else diverged(number, watched))
            if len(parts) > UNMERGED:
                parts = [merge(parts, self.step.limits)]
        return merge(parts, self.step.limits)

    def triage(self, dispatch: Dispatch, states: Ints) -> Suspects:
        """A feeder has no cheaper look at an outage, so every state is a suspect."""
        return Suspects(states, states, np.zeros(len(states)), np.ones(len(states), np.int64))

    def cuts(self, dispatch: Dispatch, pairs: Pairs, price: Floats, known: Screen | None = None) -> Cuts:
        parts, recalled = [], wholly_known(known, pairs) if known else no_ints()
        for number in np.unique(pairs.state).tolist():
            if state := FeederState.solve(self.step, dispatch, number):
                screen = known if known and number in recalled else screen_state(state, pairs)
                is_wanted = (screen.findings.state == number) & pairs.contains(screen.findings.pairs)
                findings = screen.findings.take(is_wanted)
                workings = screen.workings.get(number, Workings({}, None))
                parts.append(cuts_of(state, findings, pairs.look_up(price, findings.pairs), workings))
        return join_cuts(parts)

    def pursue(self, dispatch: Dispatch, states: Ints) -> Cuts:
        """An outage with no solution stays `diverged`."""
        return NO_CUTS

    def missed_load_price(self, dispatch: Dispatch, pairs: Pairs, price: Floats, known: Screen) -> Floats:
        """A feeder's result has no prices by bus."""
        return np.zeros(self.step.network.sites)

    def reach(self, dispatch: Dispatch, pairs: Pairs) -> Floats:
        """An inverter's range is a circle, and no pair of bounds, so this is not known."""
        return np.full(len(pairs), np.nan)

    def openings(self, dispatch: Dispatch, pairs: Pairs, price: Floats) -> dict[int, list[int]]:
        """A feeder has no corrected states."""
        return {}

    def by_injection(self, dispatch: Dispatch, state: Ints, quantity: Ints) -> Complexes:
        """A feeder has no units to commit, so this is not known."""
        return np.full((len(state), self.step.network.sites), np.nan, complex)

    def sample(self, dispatch: Dispatch, state: int, errors: Floats, excused: Ints) -> Violations:
        solved = FeederState.solve(self.step, dispatch, state)
        if solved is None:
            return all_diverged(self.step, state, len(errors))
        return sample_state(solved, errors, excused)
