"""What the engine needs to know of a sort of decision."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.network.assets import Network
from problem.conditions import Conditions, Given
from problem.dispatch import Dispatch
from problem.keys import Elements, as_list, keys, numbered
from problem.saturation import Saturation

Columns = Mapping[str, Any]  # of one result table; a pandas table will do


@dataclass(frozen=True)
class InputSlopes:
    """The derivatives of some functions, each of one state, by what that state is given at its buses."""

    adjoint: Floats  # [function, bus, input]: by P; and by Q at a free bus, else by ln |V|
    # After the buses come the levers, if any can move. The first input of each is its value.
    state: Ints  # of each function
    free: Floats  # [state, bus]: 1 where the voltage is not held
    connected: Bools  # [state, unit]
    reactive_bus: Ints  # by function: the bus whose units' Q it is, or −1
    kept: Floats | None = (
        None  # [state, unit]: the share of its schedule that is left, if some state changes it
    )

    saturation: Saturation | None = None
    sign: Floats | float = 0.0  # by function; see `Saturation.by_schedule`

    def by_schedule(self, network: Network) -> Floats:
        """[function, unit]: by the P that a unit is told to give."""
        by_p = self.by_p(network.units.bus)
        if self.saturation is None:
            return by_p
        return self.saturation.take(self.state).by_schedule(network, by_p, self.sign)

    def by_p(self, bus: Ints) -> Floats:
        return self.adjoint[:, bus, 0]

    def by_q(self, bus: Ints) -> Floats:
        """At a bus that holds its voltage, injected Q moves nothing but the units' own Q."""
        return self.adjoint[:, bus, 1] * self.free[:, bus][self.state] - (self.reactive_bus[:, None] == bus)

    def by_log_voltage(self, bus: Ints) -> Floats:
        return self.adjoint[:, bus, 1] * (1 - self.free[:, bus][self.state])

    def by_lever(self, lever: Ints) -> Floats:
        return self.adjoint[:, self.free.shape[1] + lever, 0]

    def scheduled(self, unit: Ints) -> Floats:
        """How much of a change in a unit's P each function's state is given."""
        return self.running(unit) * (1.0 if self.kept is None else self.kept[:, unit][self.state])

    def running(self, unit: Ints) -> Bools:
        return self.connected[:, unit][self.state]


class Control(ABC, Generic[Given]):
    """A sort of decision, with one value for each of its elements. List a new one in `CONTROLS`."""

    name: str  # in keys, so it stays as it was released
    field: str  # of `Dispatch`
    variable: str | None = None  # of the Pyomo dispatch model; None if only the network has it
    table: str  # of a result,
    element_column: str  # its column that names the element,
    column: str  # and that of the value
    in_mw = False  # users see per unit times baseMVA
    typical_step = 1.0  # how far it moves in a round, against 1 p.u. of power
    clips = True  # a value from another step is cut back to the bounds
    is_response = False  # it says how the grid answers an imbalance or an error, and is no set point

    @abstractmethod
    def elements(self, step: Given) -> Elements: ...

    @abstractmethod
    def bounds(self, step: Given) -> tuple[Floats, Floats]: ...

    def decided(self, step: Given) -> bool:
        """If not, it keeps its given values and has no columns."""
        return True

    def given(self, step: Given) -> Floats:
        """The values that hold where nothing decides them."""
        return np.zeros(len(self.elements(step)))

    def initial(self, step: Given) -> Floats:
        """The given values, in the form that the master decides them in."""
        return self.given(step)

    def typical_steps(self, step: Given) -> Floats:
        """By element."""
        return np.full(len(self.elements(step)), self.typical_step)

    def set_points(self, step: Given) -> Ints:
        """The positions of the elements that the master can move, and that a state's power flow is given."""
        return np.zeros(0, np.int64)

    def gradient(self, step: Given, dispatch: Dispatch, slopes: InputSlopes, which: Ints) -> Floats:
        """[function, set point]. A control that has set points must give it."""
        raise NotImplementedError

    def values(self, dispatch: Dispatch) -> Floats:
        return getattr(dispatch, self.field)

    def keys(self, step: Given) -> Ints:
        return keys(self.name, numbered(self.elements(step)))

    def to_user(self, step: Given, values: Floats) -> Floats:
        return step.base_mva * values if self.in_mw else values

    def from_user(self, step: Given, values: Floats) -> Floats:
        return values / step.base_mva if self.in_mw else values

    def to_table(self, step: Given, values: Floats) -> Columns:
        return {self.element_column: self.elements(step), self.column: self.to_user(step, values)}

    def fits(self, step: Given, table: Columns) -> bool:
        return list(table[self.element_column]) == as_list(self.elements(step))

    def from_table(self, step: Given, table: Columns) -> Floats:
        """By element of the step; NaN for one that the table lacks."""
        listed = dict(zip(table[self.element_column], table[self.column], strict=True))
        values = [listed.get(element, np.nan) for element in as_list(self.elements(step))]
        return self.from_user(step, np.array(values, float))


@dataclass(frozen=True)
class Injection:
    """Element k injects value · size[k] at bus[k], and value · q_size[k] of Q if it has that."""

    bus: Ints
    size: Floats
    q_size: Floats | None = None


class Infeed(Control[Conditions]):
    """A control that injects the same power in every state. Its part in the master's balance, in each power
    flow, in the cuts and in `solved.m` all follow from `injection`.
    """

    @abstractmethod
    def injection(self, step: Conditions) -> Injection: ...

    def gradient(self, step: Conditions, dispatch: Dispatch, slopes: InputSlopes, which: Ints) -> Floats:
        injection = self.injection(step)
        bus = injection.bus[which]
        slope = injection.size[which] * slopes.by_p(bus)
        if injection.q_size is not None:
            slope = slope + injection.q_size[which] * slopes.by_q(bus)
        return slope
