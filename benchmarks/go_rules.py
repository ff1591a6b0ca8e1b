"""The model and the score of the GO Competition's first challenge, stated again from its rules.

It reads the competition's files itself, and imports nothing from the product. Values are per unit. It serves
networks of one area, in which every unit answers every outage.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

HARD = 1e-4
PENALTY_FROM_MW, PENALTY_STEPS = np.array([0.0, 2.0, 52.0]), np.diff([0.0, 1e3, 5e3, 1e6])  # $ for each MW


def _sections(lines: list[str]) -> list[list[list[str]]]:
    sections: list[list[list[str]]] = [[]]
    for line in lines:
        if re.match(r"\s*0\s*(/|$)", line):
            sections.append([])
        else:
            sections[-1].append(
                [cell.strip() for cell in next(csv.reader([line], quotechar="'", skipinitialspace=True))]
            )
    return sections


def _columns(records: list[list[str]], *places: int) -> np.ndarray:
    return np.array([[record[k] for k in places] for record in records], float).reshape(-1, len(places)).T


@dataclass(frozen=True)
class State:
    voltage: np.ndarray  # complex, by bus
    susceptance: np.ndarray  # of its switched shunts
    power: np.ndarray  # complex, by unit
    label: str = ""  # of its outage
    delta: float = 0.0


class Network:
    def __init__(self, folder: Path) -> None:
        lines = (folder / "case.raw").read_text().splitlines()
        self.base, sections = float(lines[0].split(",")[1]), _sections(lines[3:])
        self.buses = [int(record[0]) for record in sections[0]]
        self._place = {number: k for k, number in enumerate(self.buses)}
        high, low, emergency_high, emergency_low = _columns(sections[0], 9, 10, 11, 12)
        self.normal_band, self.emergency_band = (low, high), (emergency_low, emergency_high)
        self.load, self.fixed_shunt = self._by_bus(sections[1], 5, 6), self._by_bus(sections[2], 3, 4)
        self._read_units(sections[3], folder)
        self._read_branches(sections[4], sections[5])
        self._read_switched_shunts(sections[16])
        self.outages = dict(re.findall(r"CONTINGENCY\s+(\S+)\s+(.*)", (folder / "case.con").read_text()))

    def _at(self, records: list[list[str]], column: int = 0) -> np.ndarray:
        return np.array([self._place[abs(int(record[column]))] for record in records], int)

    def summed(self, bus: np.ndarray, values: np.ndarray) -> np.ndarray:
        size = len(self.buses)
        return np.bincount(bus, values.real, size) + 1j * np.bincount(bus, values.imag, size)

    def _by_bus(self, records: list[list[str]], real: int, imaginary: int) -> np.ndarray:
        on, p, q = _columns(records, 2, real, imaginary)
        return self.summed(self._at(records), on * (p + 1j * q) / self.base)

    def _read_units(self, records: list[list[str]], folder: Path) -> None:
        self.units, self.unit_bus = [(int(record[0]), record[1]) for record in records], self._at(records)
        self.is_on = _columns(records, 14)[0] > 0
        self.q_max, self.q_min, self.p_max, self.p_min = _columns(records, 4, 5, 16, 17) / self.base
        governors = _sections((folder / "case.inl").read_text().splitlines())[0]
        droop = {(int(record[0]), record[1]): float(record[5]) for record in governors}
        self.participation = np.array([droop.get(unit, 0.0) for unit in self.units])

        rop = _sections((folder / "case.rop").read_text().splitlines())
        table_of, curve_of = {(int(r[0]), r[1]): r[3] for r in rop[5]}, {r[0]: r[6] for r in rop[6]}
        points, curves = iter(rop[10]), {}
        for number, _, count in points:
            curves[number] = _columns([next(points) for _ in range(int(count))], 0, 1)
        self._curves = [curves[curve_of[table_of[unit]]] for unit in self.units]

    def _read_branches(self, lines: list[list[str]], records: list[list[str]]) -> None:
        heads, impedances, first, second = (records[k::4] for k in range(4))
        self.branches = [(int(r[0]), abs(int(r[1])), r[2]) for r in lines]
        self.branches += [(int(r[0]), int(r[1]), r[3]) for r in heads]
        self.ends = np.array([self._at(lines + heads, 0), self._at(lines + heads, 1)])
        self.is_line = np.arange(len(self.branches)) < len(lines)
        self.is_closed = np.append(_columns(lines, 13), _columns(heads, 11)) > 0
        self.ratings = np.hstack([_columns(lines, 6, 8), _columns(first, 3, 5)]) / self.base
        r, x = np.hstack([_columns(lines, 3, 4), _columns(impedances, 0, 1)])
        (ratio, degrees), (g, b) = _columns(first, 0, 2), _columns(heads, 7, 8)
        self._series, charging = 1 / (r + 1j * x), 0.5j * _columns(lines, 5)[0]
        self._shunts = np.array([np.append(charging, g + 1j * b), np.append(charging, 0 * g)])
        tap = ratio / _columns(second, 0)[0] * np.exp(1j * np.radians(degrees))
        self._tap = np.append(np.ones(len(lines)), tap)

    def _read_switched_shunts(self, records: list[list[str]]) -> None:
        self.b_min, self.b_max = np.zeros((2, len(self.buses)))
        for record in (own for own in records if own[3] == "1"):
            blocks = np.array(record[10:26], float).reshape(-1, 2).prod(axis=1) / self.base
            blocks = blocks[np.cumprod(blocks != 0) > 0]
            self.b_min[self._place[int(record[0])]] += blocks.clip(max=0).sum()
            self.b_max[self._place[int(record[0])]] += blocks.clip(min=0).sum()

    def in_service(self, label: str) -> tuple[np.ndarray, np.ndarray]:
        """The branches and the units."""
        closed, on = self.is_closed.copy(), self.is_on.copy()
        match self.outages.get(label, "").split():
            case ["OPEN", _, _, _, first, _, _, second, _, circuit]:
                closed[self.branches.index((int(first), int(second), circuit))] = False
            case ["REMOVE", _, unit, _, _, bus]:
                on[self.units.index((int(bus), unit))] = False
        return closed, on

    def flows(self, voltage: np.ndarray, closed: np.ndarray) -> np.ndarray:
        """[end, branch]"""
        near, far = voltage[self.ends]
        current = self._series * (near / self._tap - far)
        through = np.array([near / self._tap * current.conj(), -far * current.conj()])
        return closed * (through + np.abs(voltage[self.ends]) ** 2 * self._shunts.conj())

    def needed(self, voltage: np.ndarray, susceptance: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """By bus, what its units must give."""
        shunts = np.abs(voltage) ** 2 * (self.fixed_shunt + 1j * susceptance).conj()
        return self.load + shunts + self.summed(self.ends.ravel(), flows.ravel())

    def response(self, p: np.ndarray, on: np.ndarray, delta: float) -> np.ndarray:
        return on * np.clip(p + self.participation * delta, self.p_min, self.p_max)

    def cost(self, p: np.ndarray) -> float:
        """Curves go on beyond their ends."""
        total = 0.0
        for k in np.flatnonzero(self.is_on):
            mw, dollars = self._curves[k][:, np.unique(self._curves[k][0], return_index=True)[1]]
            slopes = np.diff(dollars) / np.diff(mw)
            total += (
                np.max(dollars[:-1] + slopes * (self.base * p[k] - mw[:-1])) if len(slopes) else dollars[0]
            )
        return total


def write_state(file: io.TextIOBase, network: Network, state: State) -> None:
    if state.label:
        file.write(f"--contingency\nlabel\n{state.label}\n")
    voltage, mva = state.voltage, network.base * state.power
    buses = np.c_[
        network.buses, np.abs(voltage), np.angle(voltage, deg=True), network.base * state.susceptance
    ]
    file.write(
        "--bus section\ni, v, theta, b\n"
        + "%d,%.10f,%.9f,%.7f\n" * len(buses) % tuple(buses.ravel().tolist())
    )
    file.write("--generator section\ni, id, p, q\n")
    for (bus, name), given in zip(network.units, mva.tolist(), strict=True):
        file.write(f"{bus},'{name}',{given.real:.7f},{given.imag:.7f}\n")
    if state.label:
        file.write(f"--delta section\ndelta\n{network.base * state.delta:.10g}\n")


def read_states(path: Path, network: Network) -> Iterator[State]:
    def rows(section: str) -> pd.DataFrame:
        return pd.read_csv(io.StringIO(section), skiprows=2, header=None, quotechar="'", dtype={1: "object"})

    for block in filter(None, path.read_text().split("--contingency\n")):
        head, bus_section, unit_section, *delta = block.split("--")
        buses, units = rows(bus_section), rows(unit_section)
        assert (
            buses[0].tolist() == network.buses and list(zip(units[0], units[1], strict=True)) == network.units
        )
        yield State(
            buses[1].to_numpy(float) * np.exp(1j * np.radians(buses[2].to_numpy())),
            buses[3].to_numpy() / network.base,
            (units[2] + 1j * units[3]).to_numpy() / network.base,
            head.split()[-1] if head else "",
            float(delta[0].split()[-1]) / network.base if delta else 0.0,
        )


@dataclass(frozen=True)
class Score:
    cost: float
    penalty: float
    worst_hard: float  # the largest violation of a hard limit


def score(network: Network, folder: Path) -> Score:
    (intact,) = read_states(folder / "solution1.txt", network)
    after = {
        own.label: _judged(network, own, intact) for own in read_states(folder / "solution2.txt", network)
    }
    assert after.keys() == network.outages.keys()
    (penalty, hard), (penalties, hards) = _judged(network, intact, intact), np.array(list(after.values())).T
    return Score(network.cost(intact.power.real), (penalty + penalties.mean()) / 2, max(hard, hards.max()))


def _judged(network: Network, state: State, intact: State) -> tuple[float, float]:
    """Its penalty, and its largest violation of a hard limit."""
    (closed, on), magnitude = network.in_service(state.label), np.abs(state.voltage)
    p = network.response(intact.power.real, on, state.delta) if state.label else state.power.real
    q, (low, high) = state.power.imag, network.emergency_band if state.label else network.normal_band
    flows = network.flows(state.voltage, closed)
    mismatch = network.summed(network.unit_bus, p + 1j * q) - network.needed(
        state.voltage, state.susceptance, flows
    )
    rating = network.ratings[int(bool(state.label))] * np.where(network.is_line, magnitude[network.ends], 1.0)
    soft = np.concatenate(
        [np.abs(mismatch.real), np.abs(mismatch.imag), (np.abs(flows) - rating).max(axis=0)]
    )
    penalty = ((network.base * soft[:, None] - PENALTY_FROM_MW).clip(min=0) @ PENALTY_STEPS).sum()

    fall = (np.abs(intact.voltage) - magnitude)[network.unit_bus]
    hard = [
        *(low - magnitude, magnitude - high),
        *(on * network.p_min - p, p - on * network.p_max, on * network.q_min - q, q - on * network.q_max),
        *(network.b_min - state.susceptance, state.susceptance - network.b_max),
        *(on * np.minimum(fall, network.q_max - q), on * np.minimum(-fall, q - network.q_min)),
    ]
    return penalty, max(violations.max() for violations in hard)
