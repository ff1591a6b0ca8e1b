"""The balancers' shares in the states that have cuts.

A state that has lost no balancer has the step's own shares. Any other rescales them, and that is far from
linear where the lost one had most of the whole. So it gets variables v of its own, with v · divisor = the
step's share, and their sum as in `problem.shares`. States that have lost the same balancers have the same
variables.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Floats, Ints, no_ints
from acgrid.kernels.functionals import Terms
from master.nlp.builder import Builder
from problem.controls.response import LOAD_SHARES, RELIEF_SHARES, SHARES
from problem.dispatch import Dispatch
from problem.keys import keys, named, numbered
from problem.shares import connected_balancers, state_shares
from problem.step import Step

NO_VARIABLE = -1


@dataclass(frozen=True)
class ShareVariables:
    """In the state states[k], a balancer's share is factor · z[variable], both at [k, balancer]."""

    states: Ints  # sorted
    variable: Ints
    factor: Floats
    rescaled: Ints  # the variables that states have of their own,
    divisors: Ints  # and their divisors, each over its value at the centre

    def of(self, state: Ints, terms: Terms) -> Terms:
        """From terms by balancer, each in its own state, to terms by variable. Fixed shares drop out."""
        if len(self.states) == 0:
            return terms.take(no_ints())
        place = np.searchsorted(self.states, state), terms.index
        variable = self.variable[place]
        return Terms(terms.row, variable, terms.weight * self.factor[place]).take(variable != NO_VARIABLE)

    def diagonal(self, by_state: Terms) -> Terms:
        """A Hessian's diagonal by variable, from one by state and balancer."""
        if len(by_state) == 0:
            return by_state
        factor = self.factor[np.searchsorted(self.states, by_state.row), by_state.index]
        terms = self.of(by_state.row, Terms(by_state.row, by_state.index, factor * by_state.weight))
        return Terms(terms.index, terms.index, terms.weight)


FIXED_SHARES = ShareVariables(no_ints(), no_ints(), np.zeros(0), no_ints(), no_ints())


def add_shares(
    builder: Builder, t: int, step: Step, by_column: Ints, states: Ints, centre: Dispatch
) -> ShareVariables:
    """`by_column` has the step's variables. The added ones start at the centre."""
    if not step.response.shares or len(states) == 0:
        return FIXED_SHARES
    rescaler, relief = _Rescaler(builder, t, step, by_column, centre), step.outages.relief[states]
    lost = rescaler.may_share & ~connected_balancers(step, states)
    losses, loss = np.unique(lost, axis=0, return_inverse=True)
    variable = np.empty(lost.shape, np.int64)
    for k, lost_balancers in enumerate(losses):
        in_state = loss.ravel() == k
        variable[in_state] = holding = rescaler.holding(lost_balancers)
        if relief[in_state].any():
            variable[in_state & relief] = rescaler.relieving(lost_balancers, holding)
    factor = np.where(relief[:, None], rescaler.relief_factor, 1.0)
    return ShareVariables(
        states, variable, factor, *map(np.concatenate, (rescaler.shares, rescaler.divisors))
    )


class _Rescaler:
    """Arrays are by balancer."""

    def __init__(self, builder: Builder, t: int, step: Step, by_column: Ints, centre: Dispatch) -> None:
        self._builder, self._t, self._network, self._centre = builder, t, step.network, centre
        network, columns = step.network, step.vector.columns
        self._of_hold = by_column[np.append(columns(SHARES), columns(LOAD_SHARES))]
        self._of_relief = by_column[np.append(columns(RELIEF_SHARES), columns(LOAD_SHARES))]
        self._island = network.island[network.balancer_bus]
        self._is_unit = np.arange(len(self._island)) < len(network.units)
        self._key = np.append(numbered(network.units.row), numbered(network.flexible.name))
        self.may_share = network.may_share
        self.relief_factor = np.where(self._is_unit, 1.0, -network.flexible.payback)
        self.shares, self.divisors = [no_ints()], [no_ints()]

    def holding(self, lost: Bools) -> Ints:
        if not lost.any():
            return np.where(self.may_share, self._of_hold, NO_VARIABLE)
        variable = np.full(len(lost), NO_VARIABLE)
        return self._rescale(lost, variable, self.may_share & ~lost, relief=False)

    def relieving(self, lost: Bools, holding: Ints) -> Ints:
        """A load repays by the share that it held."""
        if not lost.any():
            return np.where(self.may_share, self._of_relief, NO_VARIABLE)
        variable = np.where(self._is_unit, NO_VARIABLE, holding)
        return self._rescale(lost, variable, self.may_share & ~lost & self._is_unit, relief=True)

    def _rescale(self, lost: Bools, variable: Ints, scaled: Bools, relief: bool) -> Ints:
        """`variable`, with new ones for the `scaled` balancers. Bounds are relative to the centre."""
        builder, t, island = self._builder, self._t, self._island
        at_centre = state_shares(self._network, self._centre, ~lost[None], relief)
        state_key = named([f"{relief} {self._key[lost].tolist()}"])
        islands, place = np.unique(island[scaled], return_inverse=True)

        key = keys("rescaled", self._key[scaled], state_key)
        variable[scaled] = share = builder.variables(
            t, key, -np.inf, np.inf, at_centre.of_balancers[0, scaled]
        )
        proportion = builder.constraints(t, key, 0.0, 0.0)
        key = keys("divisor", islands, state_key)
        divisor, total = builder.variables(t, key, 0.0, np.inf, 1.0), builder.constraints(t, key, 0.0, 0.0)

        of_step = (self._of_relief if relief else self._of_hold)[scaled]
        builder.products(proportion, share, divisor[place], 1.0)
        builder.linear(proportion, of_step, -1 / at_centre.divisor[0, island[scaled]])
        summed = (variable != NO_VARIABLE) & np.isin(island, islands)
        factor = self.relief_factor[summed] if relief else 1.0
        builder.linear(total[np.searchsorted(islands, island[summed])], variable[summed], factor)
        self.shares.append(share)
        self.divisors.append(divisor)
        return variable
