"""A time step of a feeder: its states, its cost, and what its decisions inject."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array, vstack

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.currents import Flow, solve_flow
from acgrid.lazy import alike
from acgrid.network.feeder import Entries, unbalance_percent
from acgrid.network.feeder_levers import elements_of, slopes
from acgrid.network.flows import sum_by
from acgrid.network.wiring import Circuit
from problem.conditions import FeederConditions
from problem.controls.control import Control
from problem.controls.feeder import FEEDER_CONTROLS
from problem.controls.levers import LEVERS
from problem.dispatch import Dispatch
from problem.limits.feeder import MeteredKind, PhaseCurrent
from problem.outages import INTACT
from problem.step import Step

LARGE = 1000  # nodes
WORK_PER_NODE = 100  # a feeder's node takes about as long to screen as this many buses of a grid


@dataclass(frozen=True, eq=False)
class FeederStep(FeederConditions, Step):
    """Its kinds begin with those that have meters."""

    controls: tuple[Control[FeederConditions], ...] = FEEDER_CONTROLS

    least_cost, least_mw = 0.1, 0.01
    of_admittances = ("meters", "_lever_slopes")

    @property
    def screening_work(self) -> int:
        return len(self.outages) * len(self.wiring.feeder.nodes) * WORK_PER_NODE

    @cached_property
    def meters(self) -> csr_array:
        """[quantity, node], for the voltages and the currents."""
        metered = [kind for kind in self.kinds if isinstance(kind, MeteredKind)]
        return csr_array(vstack([kind.meters(self.wiring) for kind in metered]), dtype=complex)

    def opened(self, state: int) -> list[int]:
        return self.outages.opened.entries(np.array([state]))[1].tolist()

    def flow(self, dispatch: Dispatch, state: int = INTACT) -> Flow | None:
        drawn, wiring = -self.other_injection(dispatch), self.at(dispatch.lever).wiring
        if state == INTACT:
            recent = _many_flows if len(self.wiring.feeder.nodes) < LARGE else _few_flows
            return recent(wiring.intact, drawn.tobytes())
        return solve_flow(wiring.circuit(self.opened(state)), drawn)

    def drawn_by_decisions(self) -> Complexes:
        """[site, set point]: how much more the sites draw for each unit of a decision."""
        drawn = np.zeros((len(self.wiring.sites), len(self.vector.set_points)), complex)
        for control in self.infeeds:
            if control.decided(self):
                injection, which = control.injection(self), control.set_points(self)
                place = np.searchsorted(self.vector.set_points, self.vector.columns(control)[which])
                size = injection.size + 1j * (0.0 if injection.q_size is None else injection.q_size)
                drawn[injection.bus[which], place] = -size[which]
        return drawn

    def voltages_by_decisions(self, flow: Flow) -> Complexes:
        """[node, set point]: how its voltages follow them. The flow is of this step's own admittances."""
        change = flow.response(self.drawn_by_decisions())
        change[:, self.lever_places] = self.voltages_by_levers(flow)
        return change

    @property
    def lever_places(self) -> Ints:
        """Those of the free levers among the set points."""
        return np.searchsorted(self.vector.set_points, self.vector.columns(LEVERS)[LEVERS.set_points(self)])

    @property
    def free_elements(self) -> Ints:
        return elements_of(self.wiring.feeder, self.network.levers)[LEVERS.set_points(self)]

    def voltages_by_levers(self, flow: Flow) -> Complexes:
        """[node, free lever]"""
        drawn = np.zeros((len(flow.voltage), len(self._lever_slopes)), complex)
        for k, (entries, _) in enumerate(self._lever_slopes):
            is_closed = flow.circuit.closed[entries.element]
            drawn[:, k] = sum_by(
                entries.row, entries.value * flow.voltage[entries.node] * is_closed, len(drawn)
            )
        return flow.response_to_currents(drawn) if drawn.size else drawn

    def metered_by_levers(self, voltage: Complexes) -> Complexes:
        """[quantity, free lever], at fixed voltages. Only the currents of the levers' own elements change."""
        change, ports = (
            np.zeros((self.meters.shape[0], len(self._lever_slopes)), complex),
            len(self.wiring.port_names),
        )
        currents = [kind for kind in self.kinds if isinstance(kind, PhaseCurrent)]
        for k, (_, entries) in enumerate(self._lever_slopes) if len(change) > ports else ():
            wiring = alike(self.wiring, feeder=alike(self.wiring.feeder, currents=entries))
            change[ports:, k] = np.concatenate([kind.meters(wiring) @ voltage for kind in currents])
        return change

    @cached_property
    def _lever_slopes(self) -> list[tuple[Entries, ...]]:
        return [slopes(self.wiring.feeder, element) for element in self.free_elements.tolist()]

    def unbalance(self, dispatch: Dispatch) -> float:
        """Σ VUF², in %²."""
        return float((unbalance_percent(dispatch.voltage[self.wiring.phase_nodes]) ** 2).sum())

    def supply(self, dispatch: Dispatch) -> float:
        return self.wiring.feeder.imported(dispatch.voltage)

    def cost(self, dispatch: Dispatch) -> float:
        """At the dispatch's own voltages; 0 while it has none."""
        if not dispatch.voltage.any():
            return 0.0
        prices = self.network.prices
        return prices.of_import(self.base_mva * self.supply(dispatch)) + prices.unbalance * self.unbalance(
            dispatch
        )

    def load(self) -> float:
        return self._supplied(INTACT)

    def lost_load(self, dispatch: Dispatch, states: Ints) -> Floats:
        return self.load() - np.array([self._supplied(state) for state in states.tolist()])

    def _supplied(self, state: int) -> float:
        """Of the loads' nominal P."""
        live = self.wiring.live_nodes(self.opened(state))
        return float(self.wiring.supplied_shares(live) @ self.network.load.real)


def _flow(circuit: Circuit, drawn: bytes) -> Flow | None:
    return solve_flow(circuit, np.frombuffer(drawn, complex))


# The master, the screen and the cuts all ask for the same flows. A large feeder's factors take much memory.
_many_flows, _few_flows = lru_cache(maxsize=48)(_flow), lru_cache(maxsize=2)(_flow)
