"""Margins that the master gets as envelopes of straight pieces; see `problem.cuts.Pieces`."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints, no_ints
from acgrid.kernels.functionals import Terms
from master.ac.shares import ShareVariables
from master.nlp.builder import Builder
from problem.cuts import Cuts
from problem.keys import keys
from problem.pairs import Pairs
from problem.step import Step


@dataclass(frozen=True)
class Envelopes:
    """One for each cut that has pieces."""

    cut: Ints
    variable: Ints  # the change of its margin
    price: Floats  # of that margin, as a reserve
    caution: Floats  # the variable's value at the centre, where the true margin has not changed
    of_piece: Ints  # by piece: its envelope,
    constraint: Ints  # and its constraint

    def spare(self, room: Floats) -> Floats:
        """How far each variable is above its pieces, given each constraint's room. Only a price holds it
        down.
        """
        least = np.full(len(self.cut), np.inf)
        np.minimum.at(least, self.of_piece, room[self.constraint])
        return least


NO_ENVELOPES = Envelopes(no_ints(), no_ints(), np.zeros(0), np.zeros(0), no_ints(), no_ints())


def add_envelopes(
    builder: Builder, t: int, step: Step, cuts: Cuts, constraint: Ints, defined: Ints, shares: ShareVariables
) -> Envelopes:
    """`constraint` and `defined` are by cut: its constraint, and the variable that it defines."""
    heads, pieces = cuts.heads, cuts.pieces
    if len(pieces) == 0:
        return NO_ENVELOPES
    cut, of_piece = np.unique(pieces.row, return_inverse=True)
    key, price = (
        heads.take(cut).keys(step),
        step.limits.reserve_price(Pairs(heads.state, heads.subject).take(cut)),
    )
    caution = np.zeros(len(cut))
    np.maximum.at(caution, of_piece, pieces.intercept)
    change = builder.variables(t, keys("margin", key), -np.inf, np.inf, caution, price)
    builder.linear(constraint[cut], change, 1.0)

    below = builder.constraints(t, keys("piece", key[of_piece], pieces.number), -np.inf, -pieces.intercept)
    by_share = Terms(below, step.limits.balancer[heads.subject[pieces.row]], pieces.by_share)
    by_share = shares.of(heads.state[pieces.row], by_share)
    builder.linear(by_share.row, by_share.index, by_share.weight)
    builder.linear(below, defined[pieces.spread], pieces.by_spread)
    builder.linear(below, change[of_piece], -1.0)
    return Envelopes(cut, change, price, caution, of_piece, below)
