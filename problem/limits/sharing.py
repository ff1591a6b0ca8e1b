"""Limits on something that a balancer moves as it takes its share of the imbalance Δ."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.functionals import Functionals, Terms
from acgrid.kernels.states import States
from problem.conditions import Conditions
from problem.controls.control import Control
from problem.dispatch import Dispatch
from problem.limits.kind import LimitKind


@dataclass(frozen=True)
class Schedule:
    """By element: Σ weight · control + constant."""

    weights: tuple[tuple[float, Control], ...]
    constant: Floats

    def at(self, dispatch: Dispatch) -> Floats:
        return sum((weight * control.values(dispatch) for weight, control in self.weights), self.constant)


class SharingKind(LimitKind[Conditions]):
    """Its value is its schedule + per_share · share · Δ, and its quantity is Δ."""

    near_intact = 1e9  # all are reported: they are cheap, and their margins are the reserves

    @abstractmethod
    def balancers(self, step: Conditions) -> Ints:
        """By element."""

    @abstractmethod
    def schedule(self, step: Conditions) -> Schedule: ...

    def per_share(self, step: Conditions) -> float:
        return 1.0

    def reserve_prices(self, step: Conditions) -> Floats:
        """[phase, element], in $/h per p.u. of its intact margins."""
        return np.zeros((2, len(self.elements(step))))

    def quantities(self, step: Conditions) -> Ints:
        return np.tile(step.network.island[step.network.balancer_bus[self.balancers(step)]], 2)

    def quantity_count(self, step: Conditions) -> int:
        """The imbalances are counted once, with the units."""
        return step.network.islands if self.balancing else 0

    def tangents(
        self, step: Conditions, states: States, voltage: Complexes, state: Ints, quantity: Ints
    ) -> Functionals:
        return Functionals(state, imbalances=Terms(np.arange(len(state)), quantity, np.ones(len(state))))
