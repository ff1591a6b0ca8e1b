"""A feeder with all that is connected to it, and the circuit that is left when some elements are opened."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.linalg import spsolve

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.network.feeder import GROUND, Device, Feeder, Links
from acgrid.network.topology import label_parts

LEAK = 1e-6  # p.u. to the ground from a dead node, which would otherwise float
PORT_BASES = np.array([1.0, np.sqrt(3), 2.0])  # of one phase, two phases, and the halves of a split phase
HIGH_LEG_BASES = np.sqrt(3) * np.array([0.5, np.sqrt(3) / 2, 1.0])  # half a winding, the high leg, a winding


@dataclass(frozen=True)
class Draws:
    """What the ports draw is a sum of terms, each a coefficient times |U| to a power."""

    port: Ints  # by term
    exponent: Floats
    by_p: csr_array  # [term, site]
    by_q: csr_array
    fixed: Complexes

    def coefficients(self, power: Complexes) -> Complexes:
        """[term, …] from what the sites draw at their rated voltages, [site, …]. Without the fixed part."""
        return self.by_p @ power.real + 1j * (self.by_q @ power.imag)


@dataclass(frozen=True, eq=False)
class Circuit:
    """It has all the feeder's nodes, and its live ports."""

    live: Bools  # by node
    closed: Bools  # by element: it is not opened, and something of it is live
    admittance: csr_array  # with the source's
    source_current: Complexes
    ports: Ints  # among those of the wiring
    incidence: csr_array  # [port, node]
    draws: Draws

    @cached_property
    def to_nodes(self) -> csr_array:
        return csr_array(self.incidence.T)

    @cached_property
    def to_ports(self) -> csr_array:
        """[port, term], which adds up each port's terms."""
        term = np.arange(len(self.draws.port))
        return csr_array((np.ones(len(term)), (self.draws.port, term)), shape=(len(self.ports), len(term)))

    @cached_property
    def entries(self) -> coo_array:
        return self.admittance.tocoo()

    @cached_property
    def port_entries(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Where an admittance across a port would stand among the nodes': the port, row, column and sign."""
        ends = self.incidence.tocoo()
        of_port = csr_array((np.ones(ends.nnz), (np.arange(ends.nnz), ends.row)), (ends.nnz, len(self.ports)))
        first, second = (of_port @ of_port.T).nonzero()
        return ends.row[first], ends.col[first], ends.col[second], ends.data[first] * ends.data[second]


class Wiring:
    """Sites are the devices whose power a study sets: its loads, and then its sources and storage."""

    def __init__(self, feeder: Feeder, sites: Sequence[Device], out: Sequence[int] = ()) -> None:
        """The elements `out` are open in every state."""
        self.feeder, self.sites, self.out = feeder, tuple(sites), tuple(out)
        devices = (*sites, *feeder.infeeds)
        ports = sorted({feeder.port(*port) for device in devices for port in device.ports})
        self._port_at = {port: k for k, port in enumerate(ports)}
        self.port_names = tuple(map(feeder.port_name, ports))
        self.port_nodes: Ints = np.array(ports, np.int64).reshape(-1, 2)
        port, end = np.nonzero(self.port_nodes != GROUND)
        entries = 1.0 - 2 * end, (port, self.port_nodes[port, end])
        self.incidence = csr_array(entries, shape=(len(ports), len(feeder.nodes)))
        self._draws = self._list_draws(devices)

    @cached_property
    def site_names(self) -> np.ndarray:
        """The texts that say where the sites connect."""
        return np.array([self.place_name(site) for site in self.sites], object)

    def switched(self, opened: Sequence[int], closed_ties: Sequence[int]) -> "Wiring":
        """Its ports keep their bases, which a dead one has no voltage to show."""
        switched = Wiring(self.feeder.with_closed(closed_ties), self.sites, opened)
        switched.port_base = self.port_base
        return switched

    def ports_of(self, device: Device) -> list[int]:
        return [self._port_at[self.feeder.port(*port)] for port in device.ports]

    def place_name(self, device: Device) -> str:
        """Its port, or its bus if it has several."""
        return self.port_names[self.ports_of(device)[0]] if len(device.ports) == 1 else device.bus

    @cached_property
    def intact(self) -> Circuit:
        return self.circuit(())

    @cached_property
    def three_phase(self) -> dict[str, Ints]:
        """The buses whose unbalance counts, with their nodes."""
        return self.feeder.three_phase(self.intact.live)

    @cached_property
    def phase_nodes(self) -> Ints:
        """[bus, phase], of those."""
        return np.array(list(self.three_phase.values()), np.int64).reshape(-1, 3)

    @cached_property
    def unloaded(self) -> Complexes:
        """The intact voltages when no port draws anything."""
        return spsolve(self.intact.admittance.tocsc(), self.feeder.source_current)

    @cached_property
    def port_base(self) -> Floats:
        """In units of its bus's base: the one that is nearest to its voltage at no load."""
        size = np.abs(self.incidence @ self.unloaded)
        base = PORT_BASES[np.abs(size[:, None] - PORT_BASES).argmin(axis=1)]
        # A regulator can raise two phases as far as the halves of a split phase, but they are not opposite.
        one, other = np.append(self.unloaded, 0)[self.port_nodes].T
        base[(base == PORT_BASES[2]) & (np.abs(one + other) > 0.25 * size)] = PORT_BASES[1]
        for bus, nodes in self.three_phase.items():
            if _has_high_leg(self.unloaded[nodes]):
                own = np.isin(self.port_nodes[:, 0], list(self.feeder.buses[bus].values()))
                base[own] = HIGH_LEG_BASES[np.abs(size[own, None] - HIGH_LEG_BASES).argmin(axis=1)]
        return base

    def live_nodes(self, opened: Sequence[int]) -> Bools:
        """Those with a path to the source, and the grounded neutrals of what those supply."""
        feeder, links = self.feeder, self._links_without(opened)
        wires = links.take(links.second != GROUND)
        part = label_parts(len(feeder.nodes), wires.first, wires.second)
        live = np.isin(part, part[feeder.source_nodes])
        grounded = np.isin(part, part[links.first[links.second == GROUND]])
        pairs = self.port_nodes[self.port_nodes[:, 1] != GROUND]
        returns = pairs[live[pairs[:, ::-1]] & grounded[pairs]]
        return live | np.isin(part, part[returns])

    def live_ports(self, live: Bools) -> Bools:
        return np.all(np.append(live, True)[self.port_nodes], axis=1)

    def supplied_shares(self, live: Bools) -> Floats:
        """By site, the share of its ports that have a supply."""
        return self._shares @ self.live_ports(live)

    def circuit(self, opened: Sequence[int]) -> Circuit:
        feeder, live, entries = self.feeder, self.live_nodes(opened), self.feeder.admittances
        closed = np.bincount(entries.element, live[entries.node], len(feeder.elements)) > 0
        closed[[*self.out, *opened]] = False
        network = entries.take(closed[entries.element]).matrix(len(live), len(live))
        admittance = csr_array(network + feeder.source_admittance + diags_array(LEAK * ~live))
        has_supply, draws = self.live_ports(live), self._draws
        ports, terms = np.flatnonzero(has_supply), np.flatnonzero(has_supply[draws.port])
        live_terms = draws.exponent[terms], draws.by_p[terms], draws.by_q[terms], draws.fixed[terms]
        live_draws = Draws(np.searchsorted(ports, draws.port[terms]), *live_terms)
        return Circuit(
            live, closed, admittance, feeder.source_current, ports, self.incidence[ports], live_draws
        )

    def _links_without(self, opened: Sequence[int]) -> Links:
        return self.feeder.links.take(~np.isin(self.feeder.links.element, [*self.out, *opened]))

    @cached_property
    def _shares(self) -> csr_array:
        """[site, port]"""
        listed = [
            (k, port, 1 / len(site.ports))
            for k, site in enumerate(self.sites)
            for port in self.ports_of(site)
        ]
        return _sparse(listed, len(self.sites), len(self.port_names))

    def _list_draws(self, devices: Sequence[Device]) -> Draws:
        terms: dict[tuple[int, float], int] = {}
        of_p: list[tuple[int, int, float]] = []
        of_q: list[tuple[int, int, float]] = []
        for k, device in enumerate(devices):
            for port in self.ports_of(device):
                for entries, law in ((of_p, device.p_law), (of_q, device.q_law)):
                    for share, exponent in law:
                        term = terms.setdefault((port, exponent), len(terms))
                        entries.append((term, k, share / len(device.ports) / device.rated**exponent))
        by_p, by_q = (_sparse(entries, len(terms), len(devices)) for entries in (of_p, of_q))
        sites, given = len(self.sites), np.array([device.power for device in self.feeder.infeeds], complex)
        fixed = by_p[:, sites:] @ given.real + 1j * (by_q[:, sites:] @ given.imag)
        port_of_term, exponents = np.array(list(terms), float).reshape(-1, 2).T
        return Draws(port_of_term.astype(np.int64), exponents, by_p[:, :sites], by_q[:, :sites], fixed)


def _has_high_leg(phases: Complexes) -> bool:
    """A delta with the middle of one winding grounded, whose base is that of its windings."""
    first, second, high = phases[np.argsort(np.abs(phases))]
    return bool(abs(first + second) < 0.1 and abs(abs(high) - HIGH_LEG_BASES[1]) < 0.12)


def _sparse(entries: Sequence[tuple[int, int, float]], rows: int, columns: int) -> csr_array:
    row, column, value = np.array(entries, float).reshape(-1, 3).T
    return coo_array((value, (row.astype(np.int64), column.astype(np.int64))), shape=(rows, columns)).tocsr()
