"""Every state under the probes of a list of samples."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.lazy import lazy
from contingency.margins import settings
from contingency.margins.edges import COARSE, solvable_share
from contingency.margins.listed.cloud import Cloud
from contingency.margins.states import PROBING, SolvedStates
from contingency.margins.targets import Targets

AT_ONCE = 1024  # deviations


@dataclass(frozen=True, eq=False)
class Probed:
    solved: SolvedStates
    cloud: Cloud
    share: Floats  # [member, probe]: 1, or as much of the way to it as has a solution
    deviations: Floats  # [member, probe, quantity], there

    @property
    def fails(self) -> Bools:
        return self.share < 1

    @lazy
    def reach(self) -> Floats:
        """[upwards or downwards, member, quantity]: no sample takes a deviation further."""
        both_ways = np.array([self.deviations.max(axis=1), -self.deviations.min(axis=1)], float)
        return settings.BETWEEN_PROBES * np.maximum(both_ways, 0.0)

    def may_use_up(self, room: Floats, member: Ints, quantity: Ints, sign: Floats) -> Bools:
        """For each `sign` times a deviation, by a bound that needs no enclosing probes: the largest linear
        one of any sample, and the most that a probe adds to its own.
        """
        solved, cloud, may = self.solved, self.cloud, np.zeros(len(member), bool)
        exposure, (highest, lowest) = solved.step.errors.exposure(solved.dispatch), cloud.box
        for rows in np.array_split(np.arange(len(member)), len(member) // AT_ONCE + 1):
            slope = sign[rows, None] * solved.sensitivities(member[rows], quantity[rows]) * exposure
            added = sign[rows, None] * self.deviations[member[rows], :, quantity[rows]]
            added -= self.share[member[rows]] * (slope @ cloud.probes.T)
            left = room[rows] - settings.BETWEEN_PROBES * added.max(axis=1).clip(min=0)
            in_box = slope.clip(min=0) @ highest + slope.clip(max=0) @ lowest  # far quicker, and often enough
            doubtful = np.flatnonzero(~(in_box < left))
            may[rows[doubtful]] = ~(
                (slope[doubtful] @ cloud.errors.T).max(axis=1).clip(min=0) < left[doubtful]
            )
        return may

    def expected(self, targets: Targets, linear: Floats) -> Floats:
        """[target, any]: those linear deviations, but a flow that they reverse rises again."""
        value = self.solved.at_forecast.quantities[targets.member, targets.quantity, None]
        is_flow = self.solved.is_flow(targets.quantity) & (targets.sign > 0)
        return np.where(is_flow[:, None], np.abs(value + linear) - value, linear)

    def unexpected(self, targets: Targets) -> Floats:
        """[target, probe]: the most that the probes on that one's side add to it, for each unit of size."""
        member, quantity, probes = targets.member, targets.quantity, self.cloud.probes
        other, at_forecast = self.solved.other_end(quantity), self.solved.at_forecast.quantities
        ahead = np.nan_to_num(at_forecast[member, other] - at_forecast[member, quantity])
        at_worse_end = np.maximum(
            self.deviations[member, :, quantity], self.deviations[member, :, other] + ahead[:, None]
        )
        share = self.share[member]
        expected = self.expected(targets, share * (targets.sensitivity @ probes.T))
        added = targets.sign[:, None] * at_worse_end - expected
        added /= np.maximum(share * self.cloud.size_of(probes), 0.1)
        return np.maximum((added[:, None, :] * self.cloud.on_one_side).max(axis=2), 0.0)


def probe(solved: SolvedStates, cloud: Cloud) -> Probed:
    at_forecast, count = solved.at_forecast, len(cloud.probes)
    share = np.ones((len(solved.numbers), count))
    deviations = np.zeros((*share.shape, at_forecast.quantities.shape[1]), np.float32)

    def record(member: Ints, place: Ints, quantities: Floats) -> None:
        change = quantities - at_forecast.quantities[member]
        deviations[member, place] = np.where(np.isfinite(change), change, 0.0)

    members, places = np.nonzero(np.repeat(at_forecast.converged[:, None], count, axis=1))
    fails = np.zeros(len(members), bool)
    for rows in solved.batches(len(members)):
        flows = solved.moved(members[rows], cloud.probes[places[rows]], PROBING)
        record(members[rows], places[rows], flows.quantities)
        fails[rows] = ~flows.converged

    members, places = members[fails], places[fails]
    for rows in solved.batches(len(members)):
        member, place, ray = members[rows], places[rows], cloud.probes[places[rows]]
        share[member, place], voltage = solvable_share(solved, member, 0 * ray, ray, COARSE)
        at_the_edge = solved.moved(member, share[member, place, None] * ray, PROBING, voltage)
        record(member, place, at_the_edge.quantities)
    return Probed(solved, cloud, share, deviations)
