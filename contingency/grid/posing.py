"""The power-flow problem that each state has at a dispatch."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.balancing import Balancers
from acgrid.kernels.powerflow import as_pairs
from acgrid.kernels.states import FREE, LIVE, SHARE, P, Q, Regulators, States
from acgrid.network.assets import Network
from acgrid.network.flows import sum_by
from problem.dispatch import Dispatch
from problem.grid_step import GridStep
from problem.saturation import balancers_of
from problem.shares import connected_balancers, state_shares


@dataclass(frozen=True)
class Batch:
    """Some states of one phase, as power-flow problems. A position in it is a member."""

    numbers: Ints  # of the members' states
    states: States
    present: Bools  # [member, balancer]: it is still connected
    shares: Floats  # [member, balancer]
    divisor: Floats  # see `StateShares`
    scheduled: Floats  # [member, unit]: P before balancing

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def connected(self) -> Bools:
        """[member, unit]"""
        return self.present[:, : self.scheduled.shape[1]]

    def take(self, members: Ints) -> "Batch":
        columns = (column[members] for column in (self.present, self.shares, self.divisor, self.scheduled))
        return Batch(self.numbers[members], self.states.take(members), *columns)

    def repeated(self, members: Ints, injection: Complexes) -> "Batch":
        """Copies of members, each with more power injected: `injection[copy, bus]`."""
        copies = self.take(members)
        copies.states.buses[:, :, : Q + 1] += as_pairs(injection)
        return copies


def pose(step: GridStep, dispatch: Dispatch, numbers: Ints) -> Batch:
    network, outages, count = step.network, step.outages, len(numbers)
    units = network.units
    # At a bus that holds its voltage, the units' Q is a result.
    output = dispatch.p + 1j * dispatch.q * ~network.holds[units.bus]
    buses = np.tile(_intact_buses(step, dispatch, output), (count, 1, 1))

    member, lost = outages.lost.entries(numbers)
    present = connected_balancers(step, numbers)
    connected = present[:, : len(units)]
    np.subtract.at(buses[:, :, P], (member, units.bus[lost]), output[lost].real)
    np.subtract.at(buses[:, :, Q], (member, units.bus[lost]), output[lost].imag)
    _release_voltages(network, buses, connected, member, units.bus[lost], dispatch.q)

    shares = state_shares(network, dispatch, present, relief=bool(outages.relief[numbers].any()))
    _place_shares(buses, network.balancer_bus, shares.of_balancers)

    scheduled = np.tile(dispatch.p, (count, 1))
    for k in np.flatnonzero(np.isin(numbers, list(outages.changed))) if outages.changed else ():
        changed = outages.changed[numbers[k]]
        move = ((changed.kept - 1) * dispatch.p + changed.added) * connected[k]
        if step.saturates:
            move = move.clip(np.minimum(units.p_min - dispatch.p, 0), np.maximum(units.p_max - dispatch.p, 0))
        scheduled[k] += move
        buses[k, :, P] += np.bincount(units.bus, move, network.grid.buses)
        buses[k, changed.bus, : Q + 1] += as_pairs(changed.load_fall)
    for k in np.flatnonzero(np.isin(numbers, list(dispatch.actions))):
        amounts = dispatch.actions[numbers[k]]
        action = step.amounts.schedules(amounts) * connected[k]
        buses[k, :, : Q + 1] += as_pairs(step.amounts.load_fall(amounts))
        scheduled[k] += action
        buses[k, :, P] += np.bincount(units.bus, action, network.grid.buses)

    buses[outages.dead.entries(numbers)] = 0
    regulators = _regulators(step, dispatch, numbers, connected)
    balancers = (
        balancers_of(network, shares.of_balancers, scheduled) if step.saturates else Balancers.none(count)
    )
    states = States(buses, _switches(step, numbers), outages.reference[numbers], regulators, balancers)
    return Batch(numbers, states, present, shares.of_balancers, shares.divisor, scheduled)


def _switches(step: GridStep, numbers: Ints) -> Floats:
    """`States.closed`"""
    grid, outages = step.network.grid, step.outages
    closed = np.ones((len(numbers), grid.switches + 1, 1))
    closed[:, np.flatnonzero(grid.standby)] = 0
    closed[outages.closed.entries(numbers)] = 1
    closed[outages.opened.entries(numbers)] = 0
    member, shunt = outages.removed.entries(numbers)
    closed[member, grid.branches + shunt] = 0
    return closed


def _regulators(step: GridStep, dispatch: Dispatch, numbers: Ints, connected: Bools) -> Regulators:
    """With `switch`, every bus that holds its voltage. The intact state has none unless units saturate."""
    units, buses = step.network.units, step.network.grid.buses
    never_switches = step.outages.intact[numbers] & (not step.switches_when_intact)
    if step.settings.post_outage_reactive != "switch" or never_switches.all():
        return Regulators.none(len(numbers))
    bus = np.flatnonzero(step.network.holds)

    def range_of(running: Bools) -> Floats:
        totals = [np.bincount(units.bus[running], q[running], buses)[bus] for q in (units.q_min, units.q_max)]
        return np.column_stack(totals)

    q_range = np.tile(range_of(np.ones(len(units), bool)), (len(numbers), 1, 1))
    for member in np.flatnonzero(~connected.all(axis=1)):
        q_range[member] = range_of(connected[member])
    q_range[never_switches] = -np.inf, np.inf
    return Regulators(bus, dispatch.magnitude[bus], q_range)


def _intact_buses(step: GridStep, dispatch: Dispatch, output: Complexes) -> Floats:
    network = step.network
    injection = step.other_injection(dispatch) + sum_by(network.units.bus, output, network.grid.buses)
    buses = np.zeros((network.grid.buses, 5))
    buses[:, P], buses[:, Q] = injection.real, injection.imag
    buses[:, LIVE], buses[:, FREE] = 1, ~network.holds
    return buses


def _release_voltages(
    network: Network, buses: Floats, connected: Bools, member: Ints, bus: Ints, q: Floats
) -> None:
    """A bus that has lost its last unit with a range of Q becomes free, and its other units keep their Q."""
    units, held = network.units, network.holds[bus]
    member, bus = member[held], bus[held]
    staying = connected[member] & (units.bus == bus[:, None])
    released = ~(staying & (units.q_max > units.q_min)).any(axis=1)
    buses[member[released], bus[released], FREE] = 1
    buses[member[released], bus[released], Q] += staying[released] @ q


def _place_shares(buses: Floats, balancer_bus: Ints, shares: Floats) -> None:
    hosts, host = np.unique(balancer_bus, return_inverse=True)
    cell = np.arange(len(buses))[:, None] * len(hosts) + host
    buses[:, hosts, SHARE] = np.bincount(cell.ravel(), shares.ravel()).reshape(len(buses), len(hosts))
