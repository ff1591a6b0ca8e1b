"""Power flows of a state under large errors: how far from linear it is, and where it has no solution.

An edge of the errors that have a solution is taken as a plane, n · ω = distance. Near it the voltages answer
every change in one pattern, so the slopes of that pattern give n, and the distance's gradient in the
decisions.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.currents import Flow
from contingency.feeder.state import FeederState
from contingency.margins.curvature import typical_errors
from contingency.margins.folds import share_spent
from contingency.margins.stress import radius, unit_errors
from problem.controls.utilisation import UTILISATION
from problem.findings import Findings
from problem.limits.collapse import COLLAPSE
from risk.budget import CHANCE, Budgets

ALLOWED = 0.4  # of the probability that would spend a budget
CURVED = 1.5  # a real edge bends inwards, so budgets make room for this many times a plane's probability
REACH, WATCHED_REACH = 1.3, 3.0  # in radii; an edge that has a row is followed further, so that the row stays
HALVINGS = 12
NEW_WITHIN = 0.9  # of the way to a known edge; what a direction meets after that is the same edge
ALIKE = 0.9  # edges whose deviations have a higher correlation are one
PAST_THE_EDGE = 1.02  # of its distance; a sample from there on is not worth a power flow


@dataclass(frozen=True)
class Edge:
    normal: Floats  # by error, with a largest entry of about 1
    distance: float
    probability: float  # of errors beyond it
    gradient: Floats  # of the distance, by set point

    @property
    def side(self) -> int:
        """As in `Collapse`."""
        return int(self.normal.sum() > 0)


@dataclass(frozen=True)
class Stress:
    state: FeederState
    has_row: bool  # for its distance to collapse

    @cached_property
    def even(self) -> Floats:
        """[quantity, pair]: half the sum of its deviations under ± each of the typical errors."""
        typical = typical_errors(self.state.step)
        ahead, behind = np.hsplit(self.state.deviations(np.vstack([typical, -typical]), self._quantities), 2)
        return (ahead + behind) / 2

    @cached_property
    def bend(self) -> Floats:
        """By quantity, a generous bound on what its tangent misses of any error that a budget cares for."""
        state, points = self.state, radius(self.state.step) * self._directions
        linear = (state.tangents(self._quantities) @ state.flow.response(state.drawn(points))).real
        missed = np.abs(state.deviations(points, self._quantities) - linear).max(axis=1)
        typical = radius(state.step) ** 2 * np.abs(self.even).max(axis=1)
        return np.nan_to_num(2 * np.maximum(missed, typical), nan=np.inf)

    @cached_property
    def edges(self) -> list[Edge]:
        """The likeliest first. Each that a direction meets is also tried along its own normal."""
        met: list[Edge] = []
        reach = (WATCHED_REACH if self.has_row else REACH) * radius(self.state.step)
        far = reach * self._directions
        for point in far[~self._solves(far)]:
            to_known = max([1.0, *(edge.normal @ point / (NEW_WITHIN * edge.distance) for edge in met)])
            if edge := self._edge_towards(point / to_known):
                turned = self._edge_towards(reach * unit_errors(self.state.step, edge.normal[None])[0][0])
                met += [edge, turned] if turned else [edge]
        distinct: list[Edge] = []
        for edge in sorted(met, key=lambda edge: -edge.probability):
            unit = unit_errors(self.state.step, edge.normal[None])[0][0]
            sizes = (unit_errors(self.state.step, other.normal[None])[1][0] for other in distinct)
            if all(other.normal @ unit < ALIKE * size for other, size in zip(distinct, sizes, strict=True)):
                distinct.append(edge)
        return distinct

    @property
    def no_solution(self) -> float:
        return min(sum(edge.probability for edge in self.edges), 1.0)

    @property
    def allowed(self) -> float:
        return ALLOWED * float(self.state.step.limits.no_solution_level[self.state.number])

    @property
    def spent(self) -> float:
        """The probability of no solution that budgets make room for."""
        return CURVED * self.allowed * float(share_spent(self.no_solution / self.allowed))

    def past_an_edge(self, errors: Floats) -> Bools:
        """Which samples clearly have no solution."""
        beyond = [errors @ edge.normal > PAST_THE_EDGE * edge.distance for edge in self.edges]
        return np.any([np.zeros(len(errors), bool), *beyond], axis=0)

    def nearest(self) -> dict[int, Edge]:
        """By check."""
        checks = self.state.step.limits.checks(COLLAPSE)[:, 0].tolist()
        return {checks[edge.side]: edge for edge in reversed(self.edges)}

    def findings(self) -> list[Findings]:
        """As limits on n · ω. Distinct edges share what is allowed equally."""
        return [self._finding(check, edge) for check, edge in self.nearest().items()]

    def _finding(self, check: int, edge: Edge) -> Findings:
        deviation = self.state.step.errors.distribution.project(edge.normal[None])
        allowed = self.allowed / len(self.edges)
        margin = float(deviation.margin(Budgets.of_probability(np.array([allowed])))[0])
        scale, overshoot = float(deviation.std[0]), margin - edge.distance
        figures = (0.0, edge.distance, scale, scale, margin, 0.01 * scale, overshoot)
        risks = (edge.probability, edge.probability, allowed, overshoot / scale)
        return Findings(*(np.array([each]) for each in (self.state.number, check, *figures, *risks, True)))

    @property
    def _quantities(self) -> Ints:
        return np.arange(len(self.state.phasors))

    @cached_property
    def _directions(self) -> Floats:
        """[direction, error], each one deviation long: both ways for the sum of all errors, for the ports
        that move most in each phase, and for the lowest ones there.
        """
        state, step = self.state, self.state.step
        ports, typical = state.flow.circuit.ports, typical_errors(step)
        moves = np.abs((state.tangents(ports) @ state.flow.response(state.drawn(typical))).real).sum(axis=1)
        phase = np.round(np.angle(state.phasors[ports] ** 2) * 3 / np.pi) % 6  # ports that are in phase
        groups = [np.flatnonzero(phase == each) for each in np.unique(phase)]
        scores = moves, -np.abs(state.phasors[ports])
        chosen = np.unique([ports[own[score[own].argmax()]] for own in groups for score in scores])
        sensitivity = np.vstack(
            [np.ones(len(step.errors)), state.sensitivities(chosen, chosen.astype(np.int64))]
        )
        unit, _ = unit_errors(step, sensitivity * step.errors.exposure(state.dispatch))
        return np.vstack([unit, -unit])

    def _edge_towards(self, point: Floats) -> Edge | None:
        """None if there is a solution all the way."""
        drawn = self.state.drawn(point[None])[:, 0]
        flow, reached, stride = self.state.flow, 0.0, 1.0
        for _ in range(HALVINGS):
            if further := flow.after(stride * drawn):
                flow, reached = further, reached + stride
            if reached == 1:
                return None
            stride /= 2
        return self._edge_at(max(reached, stride) * point, flow)

    def _solves(self, errors: Floats) -> Bools:
        solved = [np.isfinite(voltage[0]) for _, voltage in self.state.voltages(errors)]
        return np.concatenate([np.zeros(0, bool), *solved])

    def _edge_at(self, errors: Floats, flow: Flow) -> Edge:
        state, step, near = self.state, self.state.step, replace(self.state, flow=flow)
        pattern = csr_array(flow.response(state.drawn(errors[None])).T.conj())
        by_error = near.by_errors(pattern)[0]
        by_decision = (flow.slopes(pattern).conj() @ step.drawn_by_decisions()).real[0]
        curtailed = step.vector.columns(UTILISATION)[step.errors.source[step.curtailable]]
        by_decision[np.searchsorted(step.vector.set_points, curtailed)] += (by_error * errors)[
            step.curtailable
        ]

        size = np.abs(by_error).max()
        normal = by_error * step.errors.exposure(state.dispatch) / size
        deviation, distance = step.errors.distribution.project(normal[None]), normal @ errors
        probability = deviation.tail_moment(np.array([distance]), np.array([CHANCE]))[0]
        return Edge(normal, float(distance), float(probability), -by_decision / size)
