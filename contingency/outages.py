"""Outages, and the power-flow problem that each leaves at a dispatch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.states import FREE, LIVE, SHARE, P, Q, States
from acgrid.network.assets import Dispatch, Network
from acgrid.network.flows import sum_by
from acgrid.network.grid import Grid
from acgrid.network.ordering import ragged
from acgrid.network.topology import cut_off, cut_off_by_bridges

INTACT = 0  # the number of the intact state; outages count from 1


@dataclass(frozen=True)
class Outage:
    id: str
    branch_rows: tuple[int, ...] = ()
    unit_rows: tuple[int, ...] = ()


@dataclass(frozen=True)
class Lists:
    """A list of positions for each state."""

    start: Ints
    entry: Ints

    @classmethod
    def of(cls, lists: Sequence[Sequence[int]]) -> "Lists":
        start = np.cumsum([0, *map(len, lists)])
        return cls(start, np.array([k for each in lists for k in each], dtype=np.int64))

    def pairs(self, states: Ints) -> tuple[Ints, Ints]:
        """(position in `states`, entry) for all their entries."""
        owner, index = ragged(self.start, states)
        return owner, self.entry[index]


@dataclass(frozen=True)
class Outages:
    """The intact state and those outages that take out something in service."""

    ids: tuple[str | None, ...]
    opened: Lists  # branches
    lost: Lists  # units, those at dead buses included
    dead: Lists  # buses
    reference: Ints  # [state, island]
    corrected: Bools  # the state follows the corrective action; its outage has another state before that

    def __len__(self) -> int:
        return len(self.ids)


def locate(network: Network, outages: Sequence[Outage], corrective: bool = False) -> Outages:
    grid, units = network.grid, network.units
    branch_at = {row: k for k, row in enumerate(grid.branch_row.tolist())}
    unit_at = {row: k for k, row in enumerate(units.row.tolist())}
    ids: list[str | None] = [None]
    opened: list[list[int]] = [[]]
    lost: list[list[int]] = [[]]
    dead: list[list[int]] = [[]]
    reference = np.tile(grid.reference, (len(outages) + 1, 1))
    for outage in outages:
        branches = sorted({branch_at[row] for row in outage.branch_rows if row in branch_at})
        gone = {unit_at[row] for row in outage.unit_rows if row in unit_at}
        if not branches and not gone:
            continue
        buses = _dead_buses(grid, branches)
        if len(buses):
            live = np.ones(grid.buses, bool)
            live[buses] = False
            gone.update(np.flatnonzero(~live[units.bus]).tolist())
            for island in np.flatnonzero(~live[grid.reference]):
                reference[len(ids), island] = np.argmax(live & (grid.island == island))
        for link in units.links:  # a DC line trips with either converter
            if gone & (both := {unit_at[link.sending], unit_at[link.receiving]}):
                gone |= both
        ids.append(outage.id)
        opened.append(branches)
        lost.append(sorted(gone))
        dead.append(list(buses))
    order = [*range(len(ids)), *range(1, len(ids) * corrective)]
    lists = (Lists.of([each[k] for k in order]) for each in (opened, lost, dead))
    corrected = np.arange(len(order)) >= len(ids)
    return Outages(
        tuple(ids[k] for k in order), next(lists), next(lists), next(lists), reference[order], corrected
    )


def _dead_buses(grid: Grid, branches: list[int]) -> Ints | tuple[()]:
    if len(branches) > 1:
        closed = np.ones(grid.branches, bool)
        closed[branches] = False
        return cut_off(grid.from_bus, grid.to_bus, closed, grid.island, grid.reference)
    return _bridges(grid).get(branches[0], ()) if branches else ()


@lru_cache(maxsize=2)
def _bridges(grid: Grid) -> dict[int, Ints]:
    return cut_off_by_bridges(grid.from_bus, grid.to_bus, grid.island, grid.reference)


@dataclass(frozen=True)
class Batch:
    """Some states of a step, as power-flow problems."""

    numbers: Ints
    states: States
    connected: Bools  # [state, unit]
    shares: Floats  # [state, unit]
    total_weight: Floats  # [state, island]: of the connected units; 1 if there is none
    scheduled: Floats  # [state, unit]: P before balancing


def pose(network: Network, outages: Outages, dispatch: Dispatch, numbers: Ints) -> Batch:
    if len(numbers) > 1 and (numbers == numbers[0]).all():  # samples of one state
        one, each = pose(network, outages, dispatch, numbers[:1]), np.zeros_like(numbers)
        return Batch(
            numbers,
            one.states.take(each),
            one.connected[each],
            one.shares[each],
            one.total_weight[each],
            one.scheduled[each],
        )
    grid, units, count = network.grid, network.units, len(numbers)
    scheduled = dispatch.p + 1j * dispatch.q * ~network.holds[units.bus]
    injection = network.other_injection(dispatch) + sum_by(units.bus, scheduled, grid.buses)
    intact = np.zeros((grid.buses, 5))
    intact[:, P], intact[:, Q], intact[:, LIVE], intact[:, FREE] = (
        injection.real,
        injection.imag,
        1,
        ~network.holds,
    )
    buses = np.tile(intact, (count, 1, 1))

    state, unit = outages.lost.pairs(numbers)
    connected = np.ones((count, len(units)), bool)
    connected[state, unit] = False
    for k, gone in zip(state.tolist(), unit.tolist(), strict=True):
        buses[k, units.bus[gone], [P, Q]] -= scheduled[gone].real, scheduled[gone].imag
    held = network.holds[units.bus[unit]]
    state, bus = state[held], units.bus[unit[held]]
    staying = connected[state] & (units.bus == bus[:, None])
    released = ~(staying & (units.q_max > units.q_min)).any(axis=1)
    buses[state[released], bus[released], FREE] = 1
    buses[state[released], bus[released], Q] += staying[released] @ dispatch.q

    island = grid.island[units.bus]
    weights = connected * network.weights(dispatch)
    totals = weights @ (island[:, None] == np.arange(len(grid.reference)))
    totals[totals == 0] = 1.0
    shares = weights / totals[:, island]
    hosts, host = np.unique(units.bus, return_inverse=True)
    by_host = np.bincount((np.arange(count)[:, None] * len(hosts) + host).ravel(), shares.ravel())
    buses[:, hosts, SHARE] = by_host.reshape(count, len(hosts))

    p = np.tile(dispatch.p, (count, 1))
    for k in np.flatnonzero(np.isin(numbers, list(dispatch.actions))):
        action = dispatch.actions[numbers[k]] * connected[k]
        p[k] += action
        buses[k, :, P] += np.bincount(units.bus, action, grid.buses)

    buses[outages.dead.pairs(numbers)] = 0
    closed = np.ones((count, grid.branches + 1, 1))
    closed[outages.opened.pairs(numbers)] = 0
    return Batch(numbers, States(buses, closed, outages.reference[numbers]), connected, shares, totals, p)
