"""All that defines the problem at one time step."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self, TypeVar

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.lazy import alike
from acgrid.network.flows import sum_by
from problem.actions.amounts import Amounts
from problem.breaches import Breach
from problem.commitment.fleet import Fleet
from problem.conditions import Conditions
from problem.controls.control import Control, Infeed
from problem.controls.utilisation import UTILISATION
from problem.controls.vector import DecisionVector
from problem.dispatch import Dispatch
from problem.limits.kind import LimitKind
from problem.limits.table import Limits
from problem.tuning import TUNING
from risk.budget import NONE
from risk.stand_in import stand_in_for


@dataclass(frozen=True, eq=False)
class Step(Conditions):
    """What the rounds know of any network model; see `GridStep` and `FeederStep`."""

    kinds: tuple[LimitKind, ...] = ()
    controls: tuple[Control, ...] = ()
    joint_level: Floats | None = None  # by check, once it is tuned
    fleet: Fleet | None = field(default=None, kw_only=True)  # if some units are committable

    # Below these, in $/h and MW, a cost or a source counts as this large in tolerances and tie-breaks.
    least_cost: ClassVar[float] = 100.0
    least_mw: ClassVar[float] = 1.0
    of_admittances: ClassVar[tuple[str, ...]] = ()  # what it keeps that follows from those

    @cached_property
    def limits(self) -> Limits:
        return Limits(self, self.kinds, self.joint_level)

    @cached_property
    def vector(self) -> DecisionVector:
        return DecisionVector(self, self.controls)

    @cached_property
    def amounts(self) -> Amounts:
        return Amounts(self)

    def at(self, setting: Floats) -> Self:
        """As the power flows of a dispatch see it: with the levers at that setting."""
        levers = self.network.levers
        if np.array_equal(setting[levers.sets_admittance], levers.setting[levers.sets_admittance]):
            return self
        return alike(self, *self.of_admittances, network=self.network.at(setting, exactly=False))

    def within(self, low: Floats, high: Floats, near: Floats | None = None) -> Self:
        """With only these ranges left open to the levers. Its network is exact at the values `near`."""
        network = self.network.at((low if near is None else near).clip(low, high), exactly=True)
        network = alike(network, levers=replace(network.levers, low=low, high=high))
        return alike(self, "vector", "curtailing_columns", *self.of_admittances, network=network)

    def committing(self, on: Bools, limited: Bools | None = None) -> Self:
        """With only these of the committable units; see `Fleet`."""
        assert self.fleet
        on = on & self.fleet.is_available
        fleet = replace(self.fleet, on=on, limited=on & (False if limited is None else limited))
        return replace(self, fleet=fleet, network=replace(self.network, units=fleet.running()))

    def with_linear_margins(self) -> Self:
        """For rough work. A Gaussian stands in for a list of errors."""
        errors = replace(self.errors, distribution=stand_in_for(self.errors.distribution), samples=None)
        return alike(self, "curtailable_moments", risk=replace(self.risk, margins="linear"), errors=errors)

    @property
    def is_large(self) -> bool:
        """Then even a screen with linear margins is worth saving."""
        return self.screening_work >= TUNING.selective_from

    @property
    def has_choices(self) -> bool:
        """Whether a search must go around the rounds."""
        return bool(len(self.network.levers) or self.remedies)

    @property
    @abstractmethod
    def screening_work(self) -> int:
        """States × buses, or what takes as long."""

    @property
    def work_with_margins(self) -> int:
        of_ac = TUNING.ac_work_at_limits if self.saturates else TUNING.ac_work
        return self.screening_work * (of_ac if self.follows_ac else 1)

    @cached_property
    def uncertain(self) -> bool:
        """Whether any limit can have a margin."""
        return len(self.errors) > 0 and any(rule.order != NONE for rule in self.limits.profiles.rules)

    @property
    def follows_ac(self) -> bool:
        """Whether margins are to hold for the AC power flow, and not only for its linearisation."""
        return self.uncertain and self.risk.margins != "linear"

    @property
    def has_expected_cost(self) -> bool:
        return self.risk.expected_cost and len(self.errors) > 0

    @property
    def buys_reserves(self) -> bool:
        """Then the reserves count for themselves, also far from any limit."""
        return self.response.shares or len(self.network.flexible) > 0

    @cached_property
    def curtailable(self) -> Ints:
        """The errors of the curtailable sources."""
        return np.flatnonzero(np.append(self.network.sources.curtailable, False)[self.errors.source])

    @cached_property
    def curtailing_columns(self) -> Ints:
        """Those of their utilisations."""
        return self.vector.columns(UTILISATION)[self.errors.source[self.curtailable]]

    @cached_property
    def curtailable_moments(self) -> Floats:
        rows = (self.curtailable[:, None] == np.arange(len(self.errors))).astype(float)
        return self.errors.distribution.second_moments(rows)[:, self.curtailable]

    @property
    def infeeds(self) -> list[Infeed]:
        return [control for control in self.controls if isinstance(control, Infeed)]

    def given_dispatch(self) -> Dispatch:
        """With nothing decided: the stored voltages, idle units and storage, and no curtailment."""
        return Dispatch.of({control.field: control.given(self) for control in self.controls})

    def other_injection(self, dispatch: Dispatch) -> Complexes:
        """By site, all that is injected besides the units."""
        total = np.zeros(self.network.sites, complex)
        for control in self.infeeds:
            injection = control.injection(self)
            power = control.values(dispatch) * injection.size
            if injection.q_size is not None:
                power = power + 1j * control.values(dispatch) * injection.q_size
            total += sum_by(injection.bus, power, len(total))
        return total - self.network.load

    @abstractmethod
    def cost(self, dispatch: Dispatch) -> float:
        """$/h"""

    @abstractmethod
    def supply(self, dispatch: Dispatch) -> float:
        """The active power of all that takes an imbalance."""

    @abstractmethod
    def load(self) -> float:
        """The active power of the fixed loads that have a supply."""

    @abstractmethod
    def lost_load(self, dispatch: Dispatch, states: Ints) -> Floats:
        """By state, the active power of the loads that it cuts off."""

    def breaches(self, dispatch: Dispatch) -> list[Breach]:
        """Of the hard limits that no check covers, if it has any."""
        return []


AnyStep = TypeVar("AnyStep", bound=Step)
