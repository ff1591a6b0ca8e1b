"""A three-phase feeder with its controls frozen, in per unit and by array position.

Power is in MW and MVAr, voltage in per unit of its bus's line-to-neutral base, and current in what follows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.table import Table

BASE_MVA = 1.0
GROUND = -1  # in place of a node's position
TURN = np.exp(2j * np.pi / 3)

Port = tuple[int, int]  # two nodes of one bus, or a node and GROUND
Law = tuple[tuple[float, float], ...]  # power is nominal · Σ share · w^exponent over these (share, exponent)
CONSTANT: Law = ((1.0, 0.0),)


@dataclass(frozen=True)
class Entries(Table):
    """Of a sparse matrix, each with the element that it comes from."""

    element: Ints
    row: Ints
    node: Ints
    value: Complexes

    def matrix(self, rows: int, nodes: int) -> csr_array:
        return csr_array((self.value, (self.row, self.node)), shape=(rows, nodes))


@dataclass(frozen=True)
class Links(Table):
    """Pairs of nodes that an element joins by a conductor or a winding. The second may be GROUND."""

    element: Ints
    first: Ints
    second: Ints


@dataclass(frozen=True)
class Element:
    """A line, transformer, capacitor or reactor."""

    name: str  # with its class, as in line.650632
    phases: int
    base_amps: float  # at its first terminal
    normal_amps: float
    is_branch: bool  # it joins two buses
    km: float
    taps: tuple[float, ...]  # by winding
    states: tuple[int, ...]  # of a capacitor's steps
    is_switched: bool  # some control may open or close it
    opened: tuple[tuple[int, int], ...]  # (terminal, conductor), from 1
    mvar: float | None = None  # of a capacitor, once a lever has set it


@dataclass(frozen=True)
class TapChanger:
    """Of a transformer: on the winding that its control moves, or else on the second."""

    winding: int  # from 1
    nodes: tuple[int, ...]  # of that winding
    low: float
    high: float
    steps: int
    control: str  # the name of its RegControl; "" if it has none


@dataclass(frozen=True)
class Bank:
    """A shunt capacitor whose admittance is in proportion to its MVAr."""

    steps: tuple[float, ...]  # MVAr
    stored: float
    per_mvar: tuple[Entries, Entries]  # its admittances and its currents


@dataclass(frozen=True)
class Tie:
    """What a line that the script leaves open would be if it were closed."""

    admittances: Entries
    currents: Entries
    links: Links


@dataclass(frozen=True)
class Device:
    """It draws power, in equal parts at its ports. w is a port's voltage over `rated`."""

    name: str
    bus: str
    ports: tuple[Port, ...]
    power: complex = 0j  # nominal
    rated: float = 1.0
    p_law: Law = CONSTANT
    q_law: Law = CONSTANT


@dataclass(frozen=True, eq=False)
class Feeder:
    nodes: tuple[str, ...]  # such as 675.1
    base_kv: Floats  # by node
    elements: tuple[Element, ...]
    admittances: Entries  # by two nodes
    currents: Entries  # into the elements' first terminals; `row` is the phase, from 0
    links: Links
    source_bus: str
    source_admittance: csc_array
    source_current: Complexes  # by node, with its terminal shorted
    loads: tuple[Device, ...]
    infeeds: tuple[Device, ...]  # the script's generators, PV systems and storage, as its snapshot has them
    ties: dict[int, Tie] = field(default_factory=dict)  # by element
    tap_changers: dict[int, TapChanger] = field(default_factory=dict)  # likewise
    banks: dict[int, Bank] = field(default_factory=dict)

    def with_closed(self, ties: Sequence[int]) -> "Feeder":
        if not ties:
            return self
        elements, closed = list(self.elements), [self.ties[k] for k in ties]
        for k in ties:
            elements[k] = replace(elements[k], is_switched=True, opened=())
        admittances, currents = (
            own.take(~np.isin(own.element, ties)) for own in (self.admittances, self.currents)
        )
        links = self.links.take(~np.isin(self.links.element, ties))
        return replace(
            self,
            elements=tuple(elements),
            admittances=Entries.join([admittances, *(tie.admittances for tie in closed)]),
            currents=Entries.join([currents, *(tie.currents for tie in closed)]),
            links=Links.join([links, *(tie.links for tie in closed)]),
        )

    @cached_property
    def element_at(self) -> dict[str, int]:
        return {element.name: k for k, element in enumerate(self.elements)}

    @cached_property
    def buses(self) -> dict[str, dict[int, int]]:
        """Each one's nodes, by their numbers."""
        buses: dict[str, dict[int, int]] = {}
        for k, name in enumerate(self.nodes):
            bus, _, number = name.rpartition(".")
            buses.setdefault(bus, {})[int(number)] = k
        return buses

    @cached_property
    def load_bus(self) -> Ints:
        """By load, its bus's position in `buses`."""
        position = {bus: k for k, bus in enumerate(self.buses)}
        return np.array([position[load.bus] for load in self.loads], np.int64)

    @cached_property
    def node_number(self) -> Ints:
        return np.array([int(name.rpartition(".")[2]) for name in self.nodes])

    @cached_property
    def source_nodes(self) -> Ints:
        return np.flatnonzero(self.source_current)

    def port(self, first: int, second: int) -> Port:
        """With the lower number first, and the ground last."""
        if first == GROUND or (second != GROUND and self.node_number[second] < self.node_number[first]):
            return second, first
        return first, second

    def port_name(self, port: Port) -> str:
        first, second = port
        return self.nodes[first] + ("" if second == GROUND else f".{self.node_number[second]}")

    def imported(self, voltage: Complexes) -> float:
        """At the source's terminal."""
        return float((voltage @ (self.source_current - self.source_admittance @ voltage).conj()).real)

    def three_phase(self, live: Bools) -> dict[str, Ints]:
        """The nodes 1, 2 and 3 of the live buses that have them all, but for the source's."""
        complete = (bus for bus, by_number in self.buses.items() if by_number.keys() >= {1, 2, 3})
        nodes = {bus: np.array([self.buses[bus][k] for k in (1, 2, 3)]) for bus in complete}
        return {bus: phases for bus, phases in nodes.items() if bus != self.source_bus and live[phases].all()}


def sequences(phases: Complexes) -> tuple[Complexes, Complexes]:
    """Three times the positive and the negative sequence, from voltages [bus, phase, …]."""
    first, second, third = np.moveaxis(phases, 1, 0)
    return first + TURN * second + TURN**2 * third, first + TURN**2 * second + TURN * third


def unbalance_percent(phases: Complexes) -> Floats:
    """VUF. The greater sequence counts as the positive one, whichever way the phases are numbered."""
    sizes = np.abs(sequences(phases))
    return 100 * sizes.min(axis=0) / sizes.max(axis=0)
