"""Takes cuts that stay slack out of the rounds, so that their states need no screen."""

import numpy as np

from problem.findings import Screen, slack_of
from problem.pairs import NO_PAIRS, Pairs
from problem.plan import StepPlan
from problem.step import Step
from problem.tuning import TUNING


class Parking:
    """For one step. A cut that comes back stays for good, or the dispatch could cycle in narrow bands."""

    def __init__(self, step: Step) -> None:
        self._step, self._idle, self._parked = step, NO_PAIRS, NO_PAIRS

    def park(self, planned: StepPlan, screen: Screen) -> Pairs:
        """The cuts that neither this plan nor the one before had a use for."""
        step, limits = self._step, self._step.limits
        if not step.is_large:
            return NO_PAIRS
        findings = screen.findings.take(planned.pairs.contains(screen.findings.pairs))
        room = (planned.slack[slack_of(limits, findings.pairs)] - findings.overshoot) / findings.scale
        room = np.minimum(room, planned.pairs.look_up(planned.room, findings.pairs))
        is_plain = ~limits.intact[findings.state] & limits.of_quantities[findings.check]
        is_plain &= ~limits.of_imbalance[findings.check] & ~step.outages.corrected[findings.state]
        idle = findings.pairs.take(is_plain & (room > TUNING.near))
        parked = idle.take(self._idle.contains(idle) & ~self._parked.contains(idle))
        self._idle, self._parked = idle, Pairs.union(self._parked, parked)
        return parked
