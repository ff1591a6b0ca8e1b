"""Outages, and the numbered states that they give a step."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from acgrid.arrays import Bools, Ints
from acgrid.network.assets import Network
from acgrid.network.grid import Grid
from acgrid.network.ordering import ragged
from acgrid.network.topology import cut_off, cut_off_by_bridges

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


@dataclass(frozen=True)
class Lists:
    """A list of positions for each state."""

    start: Ints
    entry: Ints

    @classmethod
    def of(cls, lists: Sequence[Sequence[int]]) -> "Lists":
        start = np.cumsum([0, *map(len, lists)])
        return cls(start, np.array([k for each in lists for k in each], dtype=np.int64))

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
    lost: Lists  # units, those at dead buses included
    dead: Lists  # buses
    reference: Ints  # [state, island]
    corrected: Bools  # the state follows the corrective action; its outage has another state before that
    intact: Bools
    relief: Bools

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


def locate(network: Network, outages: Sequence[Outage], corrective: bool = False) -> Outages:
    branch_at = {row: k for k, row in enumerate(network.grid.branch_row.tolist())}
    unit_at = {row: k for k, row in enumerate(network.units.row.tolist())}
    damages = []
    for outage in outages:
        opened = sorted({branch_at[row] for row in outage.branch_rows if row in branch_at})
        tripped = {unit_at[row] for row in outage.unit_rows if row in unit_at}
        if opened or tripped:
            damages.append(_damage(network, outage.id, opened, tripped, unit_at))
    intact = _Damage(None, [], [], [], network.grid.reference)
    has_phases = len(network.flexible) > 0
    second = [intact, *damages] if has_phases else damages if corrective else []
    states = [intact, *damages, *second]
    is_second = np.arange(len(states)) > len(damages)
    is_intact = np.array([state is intact for state in states])
    return Outages(
        ids=tuple(state.id for state in states),
        opened=Lists.of([state.opened for state in states]),
        lost=Lists.of([state.lost for state in states]),
        dead=Lists.of([state.dead for state in states]),
        reference=np.array([state.reference for state in states]),
        corrected=is_second & ~is_intact & corrective,
        intact=is_intact,
        relief=is_second & has_phases,
    )


def _damage(
    network: Network, name: str, opened: list[int], tripped: set[int], unit_at: dict[int, int]
) -> _Damage:
    grid, units = network.grid, network.units
    dead, lost, reference = _dead_buses(grid, opened), set(tripped), grid.reference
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
    return _Damage(name, opened, sorted(lost), list(dead), reference)


def _dead_buses(grid: Grid, branches: list[int]) -> Ints | tuple[()]:
    if len(branches) > 1:
        closed = np.ones(grid.branches, bool)
        closed[branches] = False
        return cut_off(grid.from_bus, grid.to_bus, closed, grid.island, grid.reference)
    return _bridges(grid).get(branches[0], ()) if branches else ()


@lru_cache(maxsize=2)
def _bridges(grid: Grid) -> dict[int, Ints]:
    return cut_off_by_bridges(grid.from_bus, grid.to_bus, grid.island, grid.reference)
