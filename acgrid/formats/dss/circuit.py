"""From the engine's description of a circuit to a `Feeder`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from acgrid.arrays import Bools, Complexes, Ints
from acgrid.errors import InputError
from acgrid.faults import some
from acgrid.formats.dss.engine import DELIVERY, INFEEDS, Record
from acgrid.formats.dss.sandbox import run_script
from acgrid.formats.dss.script import Script, read_script
from acgrid.network.feeder import (
    GROUND,
    Bank,
    Device,
    Element,
    Entries,
    Feeder,
    Law,
    Links,
    Port,
    TapChanger,
    Tie,
)
from acgrid.network.levers import MAX_POSITIONS, Lever
from acgrid.notes import Doubt, LeftOut

MAX_NODES = 100_000
LAW_TOLERANCE = 1e-4  # of a load's power, between its law and the engine's own figure
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}  # of P and Q, by model
_CVR, _ZIP, _FIXED_Q = 4, 8, (6, 7)
_VARIABLE = 0  # the status of a load that follows LoadMult


@dataclass(frozen=True)
class FeederModel:
    feeder: Feeder
    files: tuple[Path, ...]  # that the script read
    notes: tuple[str, ...]
    controls: dict[str, str]  # by each of the script's controls, the element that it moves, or ""


def read_feeder(path: Path, folders: Iterable[Path] | None = ()) -> FeederModel:
    """The script may read from its own folder and from `folders`; with None, from nowhere."""
    script = read_script(path, folders)
    described = run_script(path, script)
    circuit = _Circuit(path, described)
    feeder = circuit.feeder()
    return FeederModel(
        feeder, tuple(script.files), (*_script_notes(script), *circuit.notes(feeder)), described["controls"]
    )


def frozen_controls(model: FeederModel, levers: Sequence[Lever]) -> Iterator[str]:
    """A note on those that no lever stands for."""
    decided = {lever.element for lever in levers}
    if frozen := [name for name, element in model.controls.items() if element not in decided]:
        yield LeftOut(f"These controls stay as the snapshot leaves them, and never act: {some(frozen)}.")


def _script_notes(script: Script) -> Iterator[str]:
    if script.model:
        yield f"The case redirects to the model {script.model.name}, so its folder is read too."
    if script.skipped:
        places = (f"{what} ({Path(at.file).name}, line {at.line})" for what, at in script.skipped.items())
        yield f"Skipped, as they do not bear on a snapshot: {some(places, 20)}."


def _complex(pairs: list[float]) -> Complexes:
    return np.array(pairs, float).view(complex)


class _Circuit:
    def __init__(self, path: Path, described: Record) -> None:
        self._path, self._described, self._nodes = path, described, tuple(described["nodes"])
        if len(self._nodes) > MAX_NODES:
            raise self._error(f"the circuit has more nodes than the limit of {MAX_NODES:,}")
        for hertz in {source["frequency"] for source in self._of_kinds("vsource")} - {described["frequency"]}:
            cause = f"the source is at {hertz:g} Hz, and the solution at {described['frequency']:g} Hz"
            raise self._error(f"{cause}; put Set DefaultBaseFrequency before New Circuit")
        volts = _complex(described["volts"])
        if not np.isfinite(volts).all() or not volts.any():
            raise self._error("OpenDSS finds no voltages; look for an element with no impedance or no kV")
        base_kv = np.array([described["base_kv"][name.rpartition(".")[0]] for name in self._nodes])
        if len(lacking := np.flatnonzero((base_kv <= 0) & (np.abs(volts) > 1))):
            advice = "end the script with Set VoltageBases=[…] and CalcVoltageBases"
            raise self._error(f"node {self._nodes[lacking[0]]} has no base voltage; {advice}")
        self._base_kv = np.where(base_kv > 0, base_kv, 1.0)
        self._voltage = np.append(volts / (1000 * self._base_kv), 0)  # the last is the ground's

    def _error(self, cause: str) -> InputError:
        return InputError(self._path, "", cause)

    def _of_kinds(self, *kinds: str) -> list[Record]:
        return [record for record in self._described["elements"] if record["kind"] in kinds]

    def feeder(self) -> Feeder:
        sources, count = self._of_kinds("vsource"), len(self._nodes)
        if len(sources) != 1:
            raise self._error(f"a feeder has one Vsource, and this circuit has {len(sources)}")
        admittance = self._admittances(0, sources[0]).matrix(count, count).tocsc()
        shorted, nodes = admittance @ self._voltage[:-1], _positions(sources[0])
        at = nodes != GROUND
        np.subtract.at(
            shorted, nodes[at], _complex(sources[0]["currents"])[at] * self._base_kv[nodes[at]] / 1000
        )
        delivery = self._of_kinds(*DELIVERY)
        if not delivery:
            raise self._error("the circuit has no line or transformer")
        return Feeder(
            nodes=self._nodes,
            base_kv=self._base_kv,
            elements=tuple(map(self._element, delivery)),
            admittances=Entries.join([self._admittances(*each) for each in enumerate(delivery)]),
            currents=Entries.join([self._currents(*each) for each in enumerate(delivery)]),
            links=Links.join([_links(*each) for each in enumerate(delivery)]),
            source_bus=sources[0]["bus"],
            source_admittance=admittance,
            source_current=shorted,
            loads=tuple(map(self._load, self._of_kinds("load"))),
            infeeds=tuple(map(self._infeed, self._of_kinds(*INFEEDS))),
            ties={k: self._tie(k, own) for k, own in enumerate(delivery) if "closed_admittance" in own},
            tap_changers={k: changer for k, own in enumerate(delivery) if (changer := _tap_changer(own))},
            banks={k: bank for k, own in enumerate(delivery) if (bank := self._bank(k, own))},
        )

    # The network

    def _bus_kv(self, record: Record) -> float:
        return self._described["base_kv"][record["bus"]] or 1.0

    def _element(self, record: Record) -> Element:
        buses = {self._nodes[k].rpartition(".")[0] for k in _positions(record) if k != GROUND}
        return Element(
            name=_name(record),
            phases=record["phases"],
            base_amps=1000 / self._bus_kv(record),
            normal_amps=record["amps"],
            is_branch=len(buses) > 1,
            km=record.get("km", 0.0),
            taps=tuple(record.get("taps", ())),
            states=tuple(record.get("states", ())),
            is_switched=record["switched"],
            opened=tuple(map(tuple, record["open"])),
        )

    def _tie(self, element: int, record: Record) -> Tie:
        closed = record | {"admittance": record["closed_admittance"]}
        return Tie(
            self._admittances(element, closed), self._currents(element, closed), _links(element, closed)
        )

    def _bank(self, element: int, record: Record) -> Bank | None:
        if "kvar" not in record or min(record["kvar"], default=0) <= 0 or self._element(record).is_branch:
            return None
        whole, half = (np.array(record[f"{size}_admittance"]) for size in ("whole", "half"))
        if not (
            np.isfinite(whole).all()
            and np.allclose(whole, 2 * half, rtol=1e-6, atol=1e-9 * np.abs(whole).max())
        ):
            return None
        steps = np.array(record["kvar"]) / 1000
        per_mvar = record | {"admittance": whole / steps.sum()}
        stored = 0.0 if record["open"] else float(steps @ record["states"])
        return Bank(
            tuple(steps.tolist()),
            stored,
            (self._admittances(element, per_mvar), self._currents(element, per_mvar)),
        )

    def _admittances(self, element: int, record: Record) -> Entries:
        nodes, siemens = _positions(record), _primitive(record)
        if not np.isfinite(siemens).all():
            raise self._error(f"{_name(record)} has no finite admittance")
        row, column = np.nonzero((siemens != 0) & (nodes != GROUND) & (nodes[:, None] != GROUND))
        value = siemens[row, column] * self._base_kv[nodes[row]] * self._base_kv[nodes[column]]
        return Entries(np.full(len(row), element), nodes[row], nodes[column], value)

    def _currents(self, element: int, record: Record) -> Entries:
        nodes, siemens = _positions(record), _primitive(record)[: record["phases"]]
        phase, column = np.nonzero((siemens != 0) & (nodes != GROUND))
        value = siemens[phase, column] * self._bus_kv(record) * self._base_kv[nodes[column]]
        return Entries(np.full(len(phase), element), phase, nodes[column], value)

    # Loads and infeeds

    def _infeed(self, record: Record) -> Device:
        return Device(_name(record), record["bus"], self._ports(record), complex(*record["drawn_kva"]) / 1000)

    def _load(self, record: Record) -> Device:
        if record["Growth"] and self._described["year"]:
            advice = "put its effect into the load's kW, or Set Year=0"
            raise self._error(f"{_name(record)} has a growth shape, which is not modelled; {advice}")
        multiplier = self._described["load_multiplier"] if record["Status"] == _VARIABLE else 1.0
        multiplier *= self._described["growth"]
        kvar = record["kvar"] * (1.0 if record["Model"] in _FIXED_Q else multiplier)
        across = record["kV"] / (np.sqrt(3) if record["phases"] in (2, 3) and not record["delta"] else 1)
        if not across > 0:
            raise self._error(f"{_name(record)} needs a kV above 0")
        power, rated = complex(record["kW"] * multiplier, kvar) / 1000, across / self._bus_kv(record)
        return Device(_name(record), record["bus"], self._ports(record), power, float(rated), *_laws(record))

    def _ports(self, record: Record) -> tuple[Port, ...]:
        nodes = _positions(record).tolist()
        others = [*nodes[1:], nodes[0]] if record["delta"] else [nodes[-1]] * len(nodes)
        ports = tuple(zip(nodes, others, strict=True))[: record["phases"]]
        if any(first == second for first, second in ports):
            raise self._error(f"{_name(record)} has both ends of a phase on the same node; check its bus1")
        if any(
            self._is_wired[first] != self._is_wired[second] for first, second in ports if second != GROUND
        ):
            advice = "OpenDSS does not solve with Rneut, so ground a neutral through a reactor"
            raise self._error(f"{_name(record)} ends on a node that no line or transformer has; {advice}")
        return ports

    @cached_property
    def _is_wired(self) -> Bools:
        """By node."""
        wired = np.concatenate([_positions(record) for record in self._of_kinds(*DELIVERY, "vsource")])
        return np.isin(np.arange(len(self._nodes)), wired)

    def notes(self, feeder: Feeder) -> Iterator[str]:
        batteries = [own for own in self._of_kinds("storage") if abs(own["drawn_kva"][0]) > 0]
        if batteries:
            names = some(map(_name, batteries))
            yield LeftOut(
                "Unless the study's storage table stands for it, the script's storage keeps its power "
                f"in every step, however little energy it holds: {names}."
            )
        if not self._described["settled"]:
            yield LeftOut(
                "The script's controls do not settle, so they are frozen where they stood at the last try."
            )
        if not self._described["converged"]:
            yield Doubt(
                "The import is NOT checked: OpenDSS's own snapshot does not converge, so the controls are "
                "frozen where it ended."
            )
            return
        loads = zip(feeder.loads, self._of_kinds("load"), strict=True)
        if banded := [load.name for load, record in loads if not self._follows_its_law(load, record)]:
            yield (
                "Loads follow their model at every voltage. OpenDSS changes it outside vminpu and vmaxpu, "
                f"as in its snapshot for {some(banded, 3)}."
            )

    def _follows_its_law(self, load: Device, record: Record) -> bool:
        """In the engine's snapshot. Within its band it must, or something about it was not understood."""
        first, second = np.array(load.ports).T
        w = np.abs(self._voltage[first] - self._voltage[second]) / load.rated
        if w.max() < 1e-3:  # it has no supply
            return True
        p, q = (sum(share * w**exponent for share, exponent in law) for law in (load.p_law, load.q_law))
        by_law = complex(load.power.real * np.mean(p), load.power.imag * np.mean(q))
        drawn = complex(*record["drawn_kva"]) / 1000
        if abs(by_law - drawn) <= LAW_TOLERANCE * abs(load.power) + 1e-9:
            return True
        cut_off = record["ZIPV"][-1] + 0.02 if record["Model"] == _ZIP else 0.0
        in_band = max(record["Vminpu"], cut_off, 0.5) < w.min() and w.max() < record["Vmaxpu"]
        if in_band:
            cause = f"OpenDSS has {load.name} draw {1000 * drawn.real:.5g} kW, and its model gives"
            raise self._error(f"{cause} {1000 * by_law.real:.5g}; something about it is not modelled")
        return False


def _name(record: Record) -> str:
    return f"{record['kind']}.{record['name']}"


def _positions(record: Record) -> Ints:
    return np.array(record["nodes"]) - 1


def _primitive(record: Record) -> Complexes:
    size = len(record["nodes"])
    return _complex(record["admittance"]).reshape(size, size).T


def _tap_changer(record: Record) -> TapChanger | None:
    """None if its winding shares a node with another."""
    if "tap_changer" not in record:
        return None
    (winding, low, high, steps, control), by_winding = (
        record["tap_changer"],
        _positions(record).reshape(-1, record["conductors"]),
    )
    nodes = set(by_winding[winding - 1].tolist()) - {GROUND}
    if not (
        0 < low < high
        and 0 < steps < MAX_POSITIONS
        and nodes.isdisjoint(np.delete(by_winding, winding - 1, 0).flat)
    ):
        return None
    return TapChanger(winding, tuple(nodes), low, high, steps, control)


def _links(element: int, record: Record) -> Links:
    """A line's phases induce voltages in one another, but only windings supply one another."""
    nodes, joined = _positions(record), np.triu(_primitive(record) != 0, 1)
    if record["kind"] not in ("transformer", "autotrans"):
        joined &= np.eye(len(nodes), k=record["conductors"], dtype=bool)
    ends = nodes[np.array(np.nonzero(joined))]
    first, second = ends.max(axis=0), ends.min(axis=0)
    grounds = record["kind"] in ("line", "reactor")
    kept = (first != second) & ((second != GROUND) | grounds)
    return Links(np.full(kept.sum(), element), first[kept], second[kept])


def _laws(record: Record) -> tuple[Law, Law]:
    if record["Model"] == _ZIP:
        shares = record["ZIPV"]
        return tuple(zip(shares[:3], (2, 1, 0), strict=True)), tuple(zip(shares[3:6], (2, 1, 0), strict=True))
    of_p, of_q = (
        (record["CVRwatts"], record["CVRvars"]) if record["Model"] == _CVR else _EXPONENTS[record["Model"]]
    )
    return ((1.0, of_p),), ((1.0, of_q),)
