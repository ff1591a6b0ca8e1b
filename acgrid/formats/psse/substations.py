"""Node-breaker data. The nodes of a bus that closed switches join are one section, and each section a bus."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from acgrid.faults import some
from acgrid.formats.psse.branches import add_branch
from acgrid.formats.psse.draft import Draft, Row, Terminal, number_of
from acgrid.formats.psse.tables import Entry
from acgrid.formats.records import identity
from acgrid.network.case import ISOLATED, PQ, PV, REFERENCE, Bus
from acgrid.network.topology import label_parts

# Loads, fixed shunts, machines, branches, transformers, switched shunts, induction machines, two-terminal,
# VSC and multi-terminal DC, and FACTS.
_KINDS = ("L", "F", "M", "B", "2", "3", "S", "I", "D", "V", "N", "A")
_OTHER_BUSES = {"B": ["jbus"], "2": ["jbus"], "3": ["jbus", "kbus"]}


@dataclass(eq=False)
class Node:
    entry: Entry
    position: int
    bus: Row
    is_live: bool
    terminals: list[Terminal] = field(default_factory=list)
    is_coupled: bool = False  # to another bus of the file


@dataclass(frozen=True)
class Switch:
    """A closed one."""

    entry: Entry
    first: Node
    second: Node


Nodes = dict[tuple[int, int], Node]  # by substation and number


def split_buses(draft: Draft) -> list[Switch]:
    """Returns the switches that join different buses of the file."""
    places: dict[int, tuple[float, float]] = {}
    nodes: Nodes = {}
    switches: list[Switch] = []
    draft.each("sub", _read_place, places)
    draft.each("subnode", _read_node, nodes, places)
    draft.faults.raise_any()
    draft.each("subswd", _read_switch, nodes, switches)
    draft.each("subterm", _read_terminal, nodes)
    couplers = [switch for switch in switches if switch.first.bus is not switch.second.bus]
    for switch in couplers:
        switch.first.is_coupled = switch.second.is_coupled = True
    for sections in _sections_by_bus(nodes, switches):
        live = [section for section in sections if section[0].is_live]
        kept = max(live, key=_claim_to_the_number, default=None)
        for section in sections:
            if section is not kept:
                _split_off(draft, section)
    if draft.split_from:
        parts = some(f"{new} from {old}" for new, old in draft.split_from.items())
        draft.notes.append(f"Open switches split new buses off, with what is connected to them: {parts}.")
    if nodes:
        draft.notes.append("Closed switches within a substation have no impedance or rating, and never trip.")
    return couplers


def add_couplers(draft: Draft, couplers: list[Switch]) -> None:
    for switch in couplers:
        ends = [switch.first.bus, switch.second.bus]
        add_branch(draft, switch.entry, ends, 0, switch.entry.written("name"))


def _read_place(_: Draft, entry: Entry, places: dict[int, tuple[float, float]]) -> None:
    if any(place := (entry.number("long", 0), entry.number("lati", 0))):
        places[entry.integer("isub")] = place


def _read_node(draft: Draft, entry: Entry, nodes: Nodes, places: dict[int, tuple[float, float]]) -> None:
    substation, number, bus = entry.integer("isub"), entry.integer("inode"), draft.bus(entry, "ibus")
    if (substation, number) in nodes:
        raise entry.error(f"substation {substation} already has a node {number}")
    nodes[substation, number] = Node(entry, len(nodes), bus, entry.choice("stat", 1, range(2)) == 1)
    if substation in places:
        draft.places[number_of(bus)] = places[substation]


def _node(entry: Entry, name: str, nodes: Nodes) -> Node:
    substation, number = entry.integer("isub"), entry.integer(name)
    if (substation, number) not in nodes:
        raise entry.error(f"substation {substation} has no node {number}")
    return nodes[substation, number]


def _read_switch(draft: Draft, entry: Entry, nodes: Nodes, switches: list[Switch]) -> None:
    first, second = _node(entry, "inode", nodes), _node(entry, "jnode", nodes)
    if entry.choice("stat", 1, range(3)) and first.is_live and second.is_live:  # 2 is stuck closed
        switches.append(Switch(entry, first, second))
        stated = (entry.text(field) for field in ("rsetnam", "rate1", "rate2", "rate3"))
        is_rated = any(text.strip("0. ") for text in stated)
        draft.leave_out(entry, is_rated, "The ratings of switches within a substation are not checked")


def _read_terminal(draft: Draft, entry: Entry, nodes: Nodes) -> None:
    bus, kind = draft.bus(entry, "ibus"), entry.text("type")
    if kind not in _KINDS:
        raise entry.error(f"the type of a terminal should be one of {' '.join(_KINDS)}, but is {kind[:40]!r}")
    if not entry.integer("inode"):  # on no node in particular
        return
    node = _node(entry, "inode", nodes)
    if node.bus is not bus:
        raise entry.error(f"this node is part of bus {number_of(node.bus)}, not of bus {number_of(bus)}")
    others = [abs(entry.integer(name)) for name in _OTHER_BUSES.get(kind, ())]
    equipment = identity(others, entry.text("eqid", "1"))
    node.terminals.append((number_of(bus), "B" if others else kind, equipment))


def _sections_by_bus(nodes: Nodes, switches: list[Switch]) -> list[list[list[Node]]]:
    """Without the sections that nothing is connected to."""
    if not nodes:
        return []
    within = [(s.first.position, s.second.position) for s in switches if s.first.bus is s.second.bus]
    labels = label_parts(len(nodes), *np.array(within, np.int64).reshape(-1, 2).T)
    sections: dict[int, list[Node]] = defaultdict(list)
    for node, label in zip(nodes.values(), labels.tolist(), strict=True):
        sections[label].append(node)
    by_bus: dict[int, list[list[Node]]] = defaultdict(list)
    for section in sections.values():
        if any(node.terminals or node.is_coupled for node in section):
            by_bus[number_of(section[0].bus)].append(section)
    return list(by_bus.values())


def _kinds(section: list[Node]) -> list[str]:
    return [kind for node in section for _, kind, _ in node.terminals]


def _claim_to_the_number(section: list[Node]) -> tuple[bool, int, int]:
    """A swing bus stays with a unit that has a branch. Otherwise most branches win, then most terminals."""
    kinds = _kinds(section)
    is_swing = section[0].bus[Bus.TYPE] == REFERENCE and "M" in kinds and "B" in kinds
    return is_swing, kinds.count("B"), len(kinds)


def _split_off(draft: Draft, section: list[Node]) -> None:
    entry, whole = section[0].entry, section[0].bus
    bus = draft.add_bus(entry, whole, entry.written("name"))
    if whole[Bus.TYPE] == ISOLATED or not section[0].is_live:
        bus[Bus.TYPE] = ISOLATED
    elif whole[Bus.TYPE] != PQ and "M" in _kinds(section):
        bus[Bus.TYPE] = PV
    if entry.number("vm", 0) > 0:
        bus[Bus.VM], bus[Bus.VA] = entry.number("vm"), entry.number("va", 0)
    for node in section:
        node.bus = bus
        draft.moved.update(dict.fromkeys(node.terminals, bus))
    draft.split_from[number_of(bus)] = number_of(whole)
