"""A feeder's checks as cuts in the decisions."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.functionals import NO_TERMS, Terms
from contingency.cuts.curtailment import curtailment_terms
from contingency.feeder.screen import Workings
from contingency.feeder.state import FeederState
from contingency.margins.linear import assess_linear
from problem.controls.source_q import SOURCE_Q
from problem.controls.utilisation import UTILISATION
from problem.cuts import CutKind, Cuts, Heads, join_cuts
from problem.findings import Findings

NEGLIGIBLE = 1e-9  # of a cut's scale, for a typical step of a decision
LEAST_CURRENT = 0.1  # of its rating; a smaller one bends its cut no more than this would


def cuts_of(state: FeederState, findings: Findings, price: Floats, workings: Workings) -> Cuts:
    """For findings of this state, sorted by check."""
    heads = Heads.of(
        CutKind.LIMIT,
        findings.state,
        findings.check,
        findings.overshoot,
        findings.scale,
        price,
        noise=findings.noise,
    )
    of_inverters, of_edges = (
        np.isin(findings.check, list(own)) for own in (workings.available, workings.edges)
    )
    parts = [
        _metered(state, heads.take(~of_inverters & ~of_edges)),
        _circles(state, heads.take(of_inverters), workings),
        _distances(state, heads.take(of_edges), workings),
    ]
    return join_cuts(parts)


def _metered(state: FeederState, heads: Heads) -> Cuts:
    """Tangents. A margin moves only with curtailment; the rest of its gradient is worth next to nothing."""
    step, check = state.step, heads.subject
    quantity = step.limits.quantity[check]
    change = state.tangents(quantity) @ state.flow.response(step.drawn_by_decisions())
    linear = _terms(state, step.limits.sign[check, None] * change.real, heads.scale)

    size = np.maximum(np.abs(state.phasors[quantity]), LEAST_CURRENT * heads.scale)
    bend = state.is_current[quantity] * np.maximum(heads.price, 0.0) / size
    hessian = (change.imag.T * bend) @ change.imag
    first, second = np.nonzero(hessian)
    columns = step.vector.set_points
    cuts = Cuts(heads, linear, curvature=Terms(columns[first], columns[second], hessian[first, second]))
    if not step.uncertain or len(step.curtailable) == 0 or len(heads) == 0:
        return cuts
    exact, norms = curtailment_terms(state, assess_linear(state, heads.pairs), np.ones(len(heads), bool))
    return replace(cuts, linear=linear + exact, norms=norms)


def _circles(state: FeederState, heads: Heads, workings: Workings) -> Cuts:
    """(|S|² − rating²) / (|S| + rating), with the divisor held. It is exact here, and wherever it is 0."""
    step, cut = state.step, np.arange(len(heads))
    if len(heads) == 0:
        return Cuts(heads)
    source, weight = step.limits.position[heads.subject], 1 / (heads.overshoot + 2 * heads.scale)
    available = np.array([workings.available[check] for check in heads.subject.tolist()])
    of_p = Terms(cut, step.vector.columns(UTILISATION)[source], weight * available**2)
    of_q = Terms(cut, step.vector.columns(SOURCE_Q)[source], weight)
    return Cuts(heads, squared=of_p.take(step.network.sources.curtailable[source]) + of_q)


def _distances(state: FeederState, heads: Heads, workings: Workings) -> Cuts:
    gradients = [-workings.edges[check].gradient for check in heads.subject.tolist()]
    return Cuts(heads, _terms(state, np.array(gradients), heads.scale) if gradients else NO_TERMS)


def _terms(state: FeederState, slopes: Floats, scale: Floats) -> Terms:
    """From [cut, set point]."""
    columns: Ints = state.step.vector.set_points
    cut, place = np.nonzero(
        np.abs(slopes) * state.step.vector.typical_step[columns] > NEGLIGIBLE * scale[:, None]
    )
    return Terms(cut, columns[place], slopes[cut, place])
