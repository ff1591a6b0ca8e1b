"""Outages, and the numbered states that they give a step."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import lru_cache

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.network.assets import GridNetwork
from acgrid.network.changes import Change, Closing, LoadChange, LoadMove, OutputChange, ShuntRemoval
from acgrid.network.grid import Grid
from acgrid.network.ordering import ragged
from acgrid.network.topology import cut_off, cut_off_by_bridges
from problem.actions.action import CLOSE, OPEN, SET_SHUNT, TRIP, Action

INTACT = 0  # the number of the intact state; outages count from 1. With phases, it is that of `hold`.
PHASES = ("hold", "relief")


class Stage(IntEnum):
    """Which bounds hold in a state."""

    INTACT, AFTER_OUTAGE, CORRECTED = range(3)


@dataclass(frozen=True)
class Outage:
    id: str
    branch_rows: tuple[int, ...] = ()
    unit_rows: tuple[int, ...] = ()
    changes: tuple[Change, ...] = ()
    unmodelled: str = ""  # why it cannot be screened; then it has no state, and no verdict is secure
    actions: tuple[Action, ...] = ()  # those that it uses
    # Once they are on their steps: each stepped lever that it moves, and by how much.
    moves: tuple[tuple[int, float], ...] | None = None

    def taking(self, actions: Iterable[Action]) -> "Outage":
        return replace(self, actions=tuple(actions))


@dataclass(frozen=True)
class Changed:
    """The loads and schedules that one state changes."""

    bus: Ints
    load_fall: Complexes  # by how much the load there falls
    kept: Floats  # by unit: its schedule becomes kept · P + added
    added: Floats


@dataclass(frozen=True)
class Lists:
    """A list of positions for each state."""

    start: Ints
    entry: Ints

    @classmethod
    def of(cls, lists: Sequence[Sequence[int]]) -> "Lists":
        start = np.cumsum([0, *map(len, lists)])
        return cls(start, np.array([k for entries in lists for k in entries], dtype=np.int64))

    def entries(self, states: Ints) -> tuple[Ints, Ints]:
        """(position in `states`, entry) for all their entries."""
        owner, index = ragged(self.start, states)
        return owner, self.entry[index]


@dataclass(frozen=True)
class Outages:
    """The states of a step: the intact one, and one for each outage that takes out something in service.

    With corrective actions, each outage has a second state. With flexible loads the intact grid has one too,
    and the second states are the relief phase.
    """

    ids: tuple[str | None, ...]
    opened: Lists  # branches
    closed: Lists  # branches on standby
    removed: Lists  # among the grid's removable shunts
    lost: Lists  # units, those at dead buses included
    dead: Lists  # buses
    reference: Ints  # [state, island]
    corrected: Bools  # the state follows the corrective action; its outage has another state before that
    intact: Bools
    relief: Bools
    origin: Ints  # the place of its outage among those that are listed; −1 if it is intact
    # By state:
    changed: dict[int, Changed] = field(default_factory=dict)
    acts: dict[int, tuple[Action, ...]] = field(default_factory=dict)  # the actions that it has
    shunts: dict[int, dict[int, float]] = field(default_factory=dict)  # by bus, the Bs that those set

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def stage(self) -> Ints:
        stage = np.where(self.corrected, Stage.CORRECTED, Stage.AFTER_OUTAGE)
        stage[self.intact] = Stage.INTACT
        return stage

    @property
    def has_phases(self) -> bool:
        return bool(self.relief.any())

    def kept(self, states: Ints, units: Ints) -> Floats:
        """The share of each unit's schedule that its state keeps. The two broadcast."""
        states, units = np.broadcast_arrays(states, units)
        kept = np.ones(states.shape)
        for state in self.changed.keys() & set(np.unique(states).tolist()) if self.changed else ():
            kept[states == state] = self.changed[state].kept[units[states == state]]
        return kept

    def phases(self, states: Ints) -> np.ndarray:
        """By name; None without flexible loads."""
        names = np.array(PHASES if self.has_phases else [None], object)
        return names[self.relief[states].astype(np.int64)]


@dataclass(frozen=True)
class _Damage:
    """What one outage takes out, by position."""

    id: str | None
    opened: list[int]
    lost: list[int]
    dead: list[int]
    reference: Ints
    changed: Changed | None = None
    closed: Sequence[int] = ()
    removed: Sequence[int] = ()
    origin: int = -1
    acts: tuple[Action, ...] = ()


class _Locator:
    def __init__(self, network: GridNetwork) -> None:
        grid, self._network = network.grid, network
        self._branch_at = {row: k for k, row in enumerate(grid.branch_row.tolist())}
        self._standby_at = {row: self._branch_at.pop(row) for row in grid.branch_row[grid.standby].tolist()}
        self._unit_at = {row: k for k, row in enumerate(network.units.row.tolist())}

    def takes_out_something(self, outage: Outage) -> bool:
        opens = not self._branch_at.keys().isdisjoint(outage.branch_rows)
        return bool(opens or outage.changes or not self._unit_at.keys().isdisjoint(outage.unit_rows))

    def damage(self, origin: int, outage: Outage, acts: tuple[Action, ...]) -> _Damage:
        def rows(kind: str) -> list[int]:
            return [measure.element for action in acts for measure in action.of_kind(kind)]

        network, branch_at, unit_at = self._network, self._branch_at, self._unit_at
        opened = sorted({branch_at[row] for row in (*outage.branch_rows, *rows(OPEN)) if row in branch_at})
        tripped = {unit_at[row] for row in (*outage.unit_rows, *rows(TRIP)) if row in unit_at}
        closing = {change.row for change in outage.changes if isinstance(change, Closing)}
        closing |= set(rows(CLOSE)) - set(outage.branch_rows)
        closed = sorted(self._standby_at[row] for row in closing & self._standby_at.keys())
        dead, lost, reference = _cut_off(network, opened, closed, tripped, unit_at)
        shunts = {change.shunt for change in outage.changes if isinstance(change, ShuntRemoval)}
        removed = [k for k, shunt in enumerate(network.grid.removable) if shunt in shunts] if shunts else []
        changed = _changed(network, outage.changes, unit_at) if outage.changes else None
        return _Damage(outage.id, opened, lost, dead, reference, changed, closed, removed, origin, acts)


def locate(network: GridNetwork, outages: Sequence[Outage], corrective: bool = False) -> Outages:
    """A first state has its outage's automatic actions, and a corrected state has all."""
    locator, damages, later = _Locator(network), [], []
    for origin, outage in enumerate(outages):
        if locator.takes_out_something(outage):
            first = locator.damage(origin, outage, tuple(own for own in outage.actions if own.is_automatic))
            has_more = corrective and len(outage.actions) > len(first.acts)
            damages.append(first)
            later.append(locator.damage(origin, outage, outage.actions) if has_more else first)
    intact = _Damage(None, [], [], [], network.grid.reference)
    has_phases = len(network.flexible) > 0
    second = [intact, *later] if has_phases else later if corrective else []
    states = [intact, *damages, *second]
    is_second = np.arange(len(states)) > len(damages)
    is_intact = np.array([state is intact for state in states])
    return Outages(
        ids=tuple(state.id for state in states),
        opened=Lists.of([state.opened for state in states]),
        closed=Lists.of([state.closed for state in states]),
        removed=Lists.of([state.removed for state in states]),
        lost=Lists.of([state.lost for state in states]),
        dead=Lists.of([state.dead for state in states]),
        reference=np.array([state.reference for state in states]),
        corrected=is_second & ~is_intact & corrective,
        intact=is_intact,
        relief=is_second & has_phases,
        origin=np.array([state.origin for state in states]),
        changed={k: state.changed for k, state in enumerate(states) if state.changed},
        acts={k: state.acts for k, state in enumerate(states) if state.acts},
        shunts={
            k: bs
            for k, state in enumerate(states)
            if state.acts and (bs := _shunts(network.grid, state.acts))
        },
    )


def _shunts(grid: Grid, acts: Sequence[Action]) -> dict[int, float]:
    stated = [measure for action in acts for measure in action.of_kind(SET_SHUNT)]
    buses = grid.position(np.array([measure.element for measure in stated], np.int64)).tolist()
    return {bus: own.value / grid.base_mva for bus, own in zip(buses, stated, strict=True) if bus >= 0}


def _changed(network: GridNetwork, changes: Sequence[Change], unit_at: dict[int, int]) -> Changed:
    """In their order, so a later one changes what an earlier one has left."""
    grid, loads = network.grid, dict[int, complex]()
    kept, added = np.ones(len(network.units)), np.zeros(len(network.units))

    def change_load(change: LoadChange) -> complex:
        """Returns by how much it falls."""
        if (k := int(grid.position(np.array([change.bus]))[0])) < 0:
            return 0j
        before = loads.get(k, network.load[k])
        loads[k] = change.applied(before, grid.base_mva)
        return before - loads[k]

    for change in changes:
        if isinstance(change, OutputChange):
            if (k := unit_at.get(change.row)) is not None:
                kept[k], added[k] = (
                    change.kept * kept[k],
                    change.kept * added[k] + change.added_mw / grid.base_mva,
                )
        elif isinstance(change, LoadChange):
            change_load(change)
        elif isinstance(change, LoadMove):
            moved = change_load(change.taken)
            if (k := int(grid.position(np.array([change.to_bus]))[0])) >= 0:
                loads[k] = loads.get(k, network.load[k]) + moved
    bus = np.array(list(loads), np.int64)
    return Changed(bus, network.load[bus] - np.array(list(loads.values()), complex), kept, added)


def _cut_off(
    network: GridNetwork,
    opened: list[int],
    closed: list[int],
    tripped: set[int],
    unit_at: dict[int, int],
) -> tuple[list[int], list[int], Ints]:
    """The dead buses, all the units that are lost, and each island's reference."""
    grid, units = network.grid, network.units
    dead, lost, reference = _dead_buses(grid, opened, closed), set(tripped), grid.reference
    if len(dead):
        live = np.ones(grid.buses, bool)
        live[dead] = False
        lost.update(np.flatnonzero(~live[units.bus]).tolist())
        reference = reference.copy()
        for island in np.flatnonzero(~live[reference]):
            reference[island] = np.argmax(live & (grid.island == island))
    for link in units.links:  # a DC line trips with either converter
        converters = {unit_at[link.sending], unit_at[link.receiving]}
        if lost & converters:
            lost |= converters
    return list(dead), sorted(lost), reference


def _dead_buses(grid: Grid, opened: list[int], closed: list[int]) -> Ints | tuple[()]:
    if len(opened) > 1 or closed:
        is_closed = ~grid.standby
        is_closed[opened], is_closed[closed] = False, True
        return cut_off(grid.from_bus, grid.to_bus, is_closed, grid.island, grid.reference)
    return _bridges(grid).get(opened[0], ()) if opened else ()


@lru_cache(maxsize=2)
def _bridges(grid: Grid) -> dict[int, Ints]:
    branch = np.flatnonzero(~grid.standby)
    dead = cut_off_by_bridges(grid.from_bus[branch], grid.to_bus[branch], grid.island, grid.reference)
    return {int(branch[k]): buses for k, buses in dead.items()}
