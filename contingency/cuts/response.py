"""How cuts move with the shares and the errors' power ratios, where those are decisions.

Raising a balancer's share moves a quantity as injecting Δ at its bus would. That holds for the imbalance Δ at
the forecast, which moves the value, and for what the errors add to it at the design point, which moves the
margin.
"""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.functionals import Terms
from contingency.cuts import margin_slopes
from contingency.grid.solved import SolvedBatch
from contingency.margins.linear import Assessment
from problem.controls.response import POWER_RATIO
from problem.cuts import Cuts
from problem.tuning import TUNING


def with_response(cuts: Cuts, solved: SolvedBatch, assessed: Assessment, of_margin: Bools) -> Cuts:
    """Only the cuts marked in `of_margin` get their margins' slopes here."""
    step, price = solved.step, cuts.heads.price[: len(assessed)] * of_margin
    towards = design_errors(solved, assessed, np.flatnonzero(of_margin))
    if step.response.shares:
        by_margin = margin_by_shares(solved, assessed, towards)
        by_margin += _own_share(solved, assessed, _imbalances(solved, assessed.member, towards))
        bend = margin_slopes.stiffness(price, assessed.margin, assessed.scale)[:, None] * by_margin**2
        cuts = replace(
            cuts,
            shares=cuts.shares + share_terms(by_margin + _value_by_shares(solved, assessed), assessed.scale),
            share_curvature=_by_state(solved, assessed.member, bend),
        )
    if POWER_RATIO.decided(step):
        cuts = with_ratios(cuts, solved, assessed, price, towards)
    return cuts


def design_errors(solved: SolvedBatch, assessed: Assessment, which: Ints) -> Floats:
    """[check, error]: the design points, as they reach the grid; 0 for the other checks."""
    errors = solved.step.errors
    towards = np.zeros((len(assessed), len(errors)))
    if len(errors):
        towards[which] = margin_slopes.design_points(solved, assessed, which)
    return towards * errors.exposure(solved.dispatch)


def share_terms(slopes: Floats, scale: Floats) -> Terms:
    """From [cut, balancer]."""
    cut, balancer = np.nonzero(np.abs(slopes) > TUNING.negligible * scale[:, None])
    return Terms(cut, balancer, slopes[cut, balancer])


def imbalance_by_shares(solved: SolvedBatch, member: Ints, quantity: Ints) -> Floats:
    """[imbalance, balancer]: shares move the losses."""
    return solved.by_shares(member, _per_imbalance(solved, member, quantity), solved.points.imbalance[member])


def margin_by_shares(solved: SolvedBatch, assessed: Assessment, towards: Floats) -> Floats:
    """[check, balancer], through each check's quantity."""
    member, by_p = assessed.member, _through_quantity(solved, assessed)
    at_forecast = solved.points.imbalance[member]
    in_tail = at_forecast + _imbalances(solved, member, towards)
    return solved.by_shares(member, by_p, in_tail) - solved.by_shares(member, by_p, at_forecast)


def _value_by_shares(solved: SolvedBatch, assessed: Assessment) -> Floats:
    """The limit of a balancer has its quantity's part in the cut of its imbalance."""
    at_forecast = solved.points.imbalance[assessed.member]
    is_sharing = solved.step.limits.sharing[assessed.check]
    through_quantity = solved.by_shares(assessed.member, _through_quantity(solved, assessed), at_forecast)
    return through_quantity * ~is_sharing[:, None] + _own_share(solved, assessed, at_forecast)


def _through_quantity(solved: SolvedBatch, assessed: Assessment) -> Floats:
    member, quantity = assessed.distinct
    return assessed.factor[:, None] * _per_imbalance(solved, member, quantity)[assessed.source]


def _per_imbalance(solved: SolvedBatch, member: Ints, quantity: Ints) -> Floats:
    """[quantity, balancer]. The shares' sum is fixed, so a constant may be added: 1 leaves of an imbalance's
    derivatives only the losses.
    """
    step, bus = solved.step, solved.step.network.balancer_bus
    by_p, _ = solved.by_injection(member, quantity, bus)
    is_own_imbalance = quantity[:, None] == step.layout.imbalance + step.network.grid.island[bus]
    return by_p + is_own_imbalance


def _own_share(solved: SolvedBatch, assessed: Assessment, imbalance: Floats) -> Floats:
    """From [check, island]. A reserve has the sum of its units' shares, which only flexible loads change."""
    network, limits, check = solved.step.network, solved.step.limits, assessed.check
    island, balancer = network.island[network.balancer_bus], np.arange(len(network.balancer_bus))
    per_share = (limits.balancer[check, None] == balancer) * limits.per_share[check, None]
    if len(network.flexible):
        is_inside = (limits.position[check, None] == island) & (balancer < len(network.units))
        per_share += limits.pooled[check, None] & is_inside & solved.batch.present[assessed.member]
    return limits.sign[check, None] * per_share * imbalance[:, island]


def _imbalances(solved: SolvedBatch, member: Ints, towards: Floats) -> Floats:
    """[member, island]: what the errors `towards` add to each imbalance."""
    step, (members, place) = solved.step, np.unique(member, return_inverse=True)
    by_island = [
        (solved.sensitivities(members, np.full(len(members), quantity))[place] * towards).sum(axis=1)
        for quantity in range(step.layout.imbalance, step.layout.size)
    ]
    return np.transpose(by_island)


def _by_state(solved: SolvedBatch, member: Ints, by_check: Floats) -> Terms:
    total = np.zeros(solved.batch.shares.shape)
    np.add.at(total, member, by_check)
    member, balancer = np.nonzero(total)
    return Terms(solved.numbers[member], balancer, total[member, balancer])


def with_ratios(
    cuts: Cuts, solved: SolvedBatch, assessed: Assessment, price: Floats, towards: Floats
) -> Cuts:
    step, errors = solved.step, solved.step.errors
    _, by_q = solved.by_injection(*assessed.distinct, errors.bus)
    effect, columns = assessed.factor[:, None] * by_q[assessed.source], step.vector.columns(POWER_RATIO)

    slopes = effect * towards
    size = np.abs(slopes) / assessed.scale[:, None]
    cut, error = np.nonzero(size > TUNING.negligible)
    terms, is_small = Terms(cut, columns[error], slopes[cut, error]), size[cut, error] < TUNING.minor_term

    root = errors.distribution.root(np.eye(errors.distribution.root_size))
    mean_square = (root**2).sum(axis=0) * errors.exposure(solved.dispatch) ** 2
    bend = price * assessed.margin / np.maximum(assessed.deviations.std, 1e-3 * assessed.scale) ** 2
    return replace(
        cuts,
        linear=cuts.linear + terms.take(~is_small),
        minor=cuts.minor + terms.take(is_small),
        curvature=cuts.curvature + Terms(columns, columns, 2 * bend @ effect**2 * mean_square),
    )
