"""The model of a quantity: its anchor, and a linear remainder that makes its gradient exact."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.functionals import Terms
from contingency.cuts import margin_slopes
from contingency.cuts.anchors import Anchors, complete, intact_anchors
from contingency.grid.solved import SolvedBatch
from contingency.margins.linear import Assessment
from problem.controls.control import InputSlopes
from problem.controls.voltages import MAGNITUDE
from problem.cuts import Cuts, Heads
from problem.step import Step
from problem.tuning import TUNING


def exact_model(intact: SolvedBatch, assessed: Assessment, which: Ints, heads: Heads) -> Cuts:
    """Of quantities of the intact state, whose anchors need no remainder."""
    quantity = intact.step.limits.quantity[assessed.check[which]]
    anchors = intact_anchors(intact, intact, assessed.member[which], quantity, heads.scale)
    return _of_anchors(intact.step, heads, anchors)


def linearised_model(
    solved: SolvedBatch, intact: SolvedBatch, assessed: Assessment, which: Ints, heads: Heads, sloped: Bools
) -> tuple[Cuts, Floats]:
    """The `sloped` ones follow their margins too. Also [quantity, bus]: the derivatives by injected P that
    the models miss.
    """
    step, member = solved.step, assessed.member[which]
    quantity = step.limits.quantity[assessed.check[which]]
    adjoint = solved.adjoint(member, quantity)
    slopes = margin_slopes.by_operating_point(solved, assessed, which[sloped], adjoint[sloped])
    adjoint[sloped] += slopes

    model, by_load = anchored_model(solved, intact, member, quantity, heads, adjoint)
    curvature = margin_slopes.curvature(solved, assessed, which[sloped], slopes, heads.price[sloped])
    return replace(model, curvature=curvature), by_load


def anchored_model(
    solved: SolvedBatch,
    intact: SolvedBatch,
    member: Ints,
    quantity: Ints,
    heads: Heads,
    adjoint: Floats,
) -> tuple[Cuts, Floats]:
    """Likewise, of any quantities, with the derivatives `adjoint`."""
    step = solved.step
    same_quantities = intact_anchors(solved, intact, member, quantity, heads.scale)
    least = heads.scale * least_effect(step, heads.scale, heads.overshoot) * step.saturates
    anchors, remainder, by_load = complete(solved, intact, member, quantity, same_quantities, adjoint, least)
    linear, minor = split_terms(step, remainder, step.vector.set_points, heads.scale, heads.overshoot)
    anchored = _of_anchors(step, heads, anchors)
    slopes = solved.input_slopes(member, adjoint, step.layout.reactive_bus(quantity))
    model = replace(
        anchored,
        linear=anchored.linear + linear,
        minor=minor,
        actions=action_terms(step, heads.state, by_amounts(step, slopes)),
    )
    return model, by_load


def margin_by_set_points(solved: SolvedBatch, assessed: Assessment, which: Ints) -> Terms:
    """Of limits of balancers. The operating point sets the marginal losses, which add to the errors."""
    step, member = solved.step, assessed.member[which]
    adjoint = solved.adjoint(member, step.limits.quantity[assessed.check[which]])
    slopes = solved.by_set_points(member, margin_slopes.by_operating_point(solved, assessed, which, adjoint))
    slopes *= assessed.factor[which, None]
    large, small = split_terms(step, slopes, step.vector.set_points, assessed.scale[which])
    return (large + small).in_rows(which)


def _of_anchors(step: Step, heads: Heads, anchors: Anchors) -> Cuts:
    voltages = replace(anchors.voltages, index=step.vector.columns(MAGNITUDE)[anchors.voltages.index])
    return Cuts(heads, voltages, flows=anchors.flows, squares=anchors.squares, offset=anchors.offset)


def least_effect(step: Step, scale: Floats, overshoot: Floats | float) -> Floats:
    """By cut, over its scale: a term that moves it by less in a typical step is minor. Units at their limits
    give cuts many more terms, so there a cut keeps fewer of them the further it is from binding.
    """
    if not step.saturates:
        return np.full(len(scale), TUNING.minor_term)
    return TUNING.minor_at_limits + TUNING.minor_of_room * np.maximum(-overshoot / scale, 0.0)


def split_terms(
    step: Step, slopes: Floats, columns: Ints, scale: Floats, overshoot: Floats | float = 0.0
) -> tuple[Terms, Terms]:
    """[cut, column] as the terms that go in the cuts, and the minor ones."""
    effect = np.abs(slopes) * step.vector.typical_step[columns] / scale[:, None]
    least = least_effect(step, scale, overshoot)
    if len(columns) > TUNING.most_terms:
        least = np.maximum(least, np.partition(effect, -TUNING.most_terms, axis=1)[:, -TUNING.most_terms])
    cut, column = np.nonzero(effect > TUNING.negligible)
    terms = Terms(cut, columns[column], slopes[cut, column])
    small = effect[cut, column] < least[cut]
    return terms.take(~small), terms.take(small)


def by_amounts(step: Step, slopes: InputSlopes) -> Floats:
    """[function, amount]; see `problem.actions.amounts`. A unit's acts as its schedule does."""
    amounts, levers, units = step.amounts, step.network.levers, np.arange(len(step.network.units))
    by_schedule = slopes.by_schedule(step.network)
    by_lever = np.zeros((len(by_schedule), len(levers)))
    if levers.corrective.any():
        by_lever = (
            slopes.by_lever(np.arange(len(levers)))
            + (by_schedule * slopes.running(units)) @ amounts.converters.T
        )
    bus = amounts.shed_bus.clip(min=0)
    return np.hstack([by_schedule, by_lever, slopes.by_p(bus) + amounts.shed_q_ratio * slopes.by_q(bus)])


def action_terms(step: Step, state: Ints, slopes: Floats) -> Terms:
    """From [cut, amount], for those that the master may decide in each cut's state."""
    states, place = np.unique(state, return_inverse=True)
    cut, amount = np.nonzero((step.amounts.most(states) > 0)[place])
    return Terms(cut, amount, slopes[cut, amount])
