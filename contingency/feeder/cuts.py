"""A feeder's checks as cuts in the decisions."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats, positions
from acgrid.kernels.functionals import Terms
from contingency.cuts.curtailment import curtailment_terms
from contingency.cuts.margin_slopes import design_points
from contingency.cuts.under_errors import present_gradient
from contingency.feeder.inverters import Inverters
from contingency.feeder.state import FeederState
from contingency.margins.collapse import spent_on
from contingency.margins.linear import assess_linear
from contingency.margins.recall import Workings
from problem.controls.source_q import SOURCE_Q
from problem.controls.utilisation import UTILISATION
from problem.cuts import CutKind, Cuts, Heads, join_cuts
from problem.findings import Findings
from problem.limits.feeder import INVERTER
from problem.tuning import TUNING

NEGLIGIBLE = 1e-9  # of a cut's scale, for a typical step of a decision
LARGEST = 100.0  # scales of excess
LEAST_CURRENT = 0.1  # of its rating; a smaller one bends its cut no more than this would


def cuts_of(state: FeederState, findings: Findings, price: Floats, workings: Workings) -> Cuts:
    """For findings of this state, sorted by check."""
    columns = findings.state, findings.check, findings.overshoot, findings.scale, price
    heads = Heads.of(CutKind.LIMIT, *columns, noise=findings.noise)
    of_inverters = np.isin(findings.check, state.step.limits.checks(INVERTER))
    of_folds = ~state.step.limits.of_quantities[findings.check]
    parts = [
        _following_tails(state, _metered(state, heads.take(~of_inverters & ~of_folds)), workings),
        _circles(state, heads.take(of_inverters), workings),
    ]
    if workings.folds and of_folds.any():
        folds = workings.folds.take(positions(workings.folds.check, findings.check[of_folds]))
        normals = [state.outwards(*edge)[1] for edge in zip(folds.errors, folds.voltage, strict=True)]
        parts.append(Cuts(heads.take(of_folds), _terms(state, np.array(normals), folds.scale)))
    return join_cuts(parts)


def _metered(state: FeederState, heads: Heads) -> Cuts:
    """Tangents, with margins that move only with curtailment. For a voltage, the rest is next to nothing."""
    step, check = state.step, heads.subject
    quantity = step.limits.quantity[check]
    change = state.tangents(quantity) @ step.voltages_by_decisions(state.flow)
    change += np.exp(-1j * np.angle(state.metered[quantity]))[:, None] * state.metered_by_levers[quantity]
    linear = _terms(state, step.limits.sign[check, None] * change.real, heads.scale)

    size = np.maximum(np.abs(state.metered[quantity]), LEAST_CURRENT * heads.scale)
    bend = state.is_flow(quantity) * np.maximum(heads.price, 0.0) / size
    hessian = (change.imag.T * bend) @ change.imag
    first, second = np.nonzero(hessian)
    columns = step.vector.set_points
    cuts = Cuts(heads, linear, curvature=Terms(columns[first], columns[second], hessian[first, second]))
    if not step.uncertain or len(step.curtailable) == 0 or len(heads) == 0:
        return cuts
    exact, norms = curtailment_terms(state, assess_linear(state, heads.pairs), np.ones(len(heads), bool))
    # At the edge of collapse a margin has no bound. The same cut, made smaller, keeps the master solvable.
    shrink = 1 / np.maximum(heads.overshoot / (LARGEST * heads.scale), 1.0)
    norms = norms and replace(norms, weight=norms.weight * shrink[norms.row])
    smaller = Cuts(replace(heads, overshoot=shrink * heads.overshoot), norms=norms)
    return smaller.plus(replace(cuts, linear=linear + exact), np.arange(len(heads)), shrink)


def _following_tails(state: FeederState, cuts: Cuts, workings: Workings) -> Cuts:
    """A current that binds may point another way in its tail, so its gradient is taken there."""
    step, heads, quantity = state.step, cuts.heads, state.step.limits.quantity[cuts.heads.subject]
    binds = heads.overshoot > -TUNING.binds * heads.scale
    if len(cut := np.flatnonzero(state.is_flow(quantity) & binds & step.follows_ac)) == 0:
        return cuts
    lacking = -present_gradient(cuts, state, cut)[:, step.vector.set_points]
    linear_points = design_points(state, assess_linear(state, heads.take(cut).pairs), np.arange(len(cut)))
    for k, check in enumerate(heads.subject[cut].tolist()):
        tail, meter = workings.tails.get(check), step.meters[quantity[cut[[k]]]]
        points = tail.errors if tail and len(tail.errors) else linear_points[[k]]
        currents = meter @ (state.flow.voltage[:, None] + state.flow.response(state.drawn(points)))
        for current, errors in zip(currents[0], points, strict=True):
            turn = np.exp(-1j * np.angle(current))
            direct = (turn * state.metered_by_levers[quantity[cut[k]]]).real
            lacking[k] += (state.slopes(turn * meter, errors)[1] + direct) / len(points)
    return replace(cuts, linear=cuts.linear + _terms(state, lacking, heads.scale[cut]).in_rows(cut))


def _circles(state: FeederState, heads: Heads, workings: Workings) -> Cuts:
    """(|S|² − rating²) / (|S| + rating), with the divisor held. It is exact here, and wherever it is 0."""
    step, cut = state.step, np.arange(len(heads))
    if len(heads) == 0:
        return Cuts(heads)
    source, weight = step.limits.position[heads.subject], 1 / (heads.overshoot + 2 * heads.scale)
    available = Inverters(state, heads.subject, source).available(spent_on(state, workings.folds))
    of_p = Terms(cut, step.vector.columns(UTILISATION)[source], weight * available**2)
    of_q = Terms(cut, step.vector.columns(SOURCE_Q)[source], weight)
    return Cuts(heads, squared=of_p.take(step.network.sources.curtailable[source]) + of_q)


def _terms(state: FeederState, slopes: Floats, scale: Floats) -> Terms:
    """From [cut, set point]."""
    vector, columns = state.step.vector, state.step.vector.set_points
    cut, place = np.nonzero(np.abs(slopes) * vector.typical_step[columns] > NEGLIGIBLE * scale[:, None])
    return Terms(cut, columns[place], slopes[cut, place])
