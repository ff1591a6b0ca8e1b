"""Induction machines, as the loads that they are at the stored voltage.

The stator RA + iXA feeds the magnetising reactance XM and, beside it through X3, two cages R / slip + iX.
Saturation is left out.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.formats.psse.draft import Draft, add_load, are_live, magnitude_at
from acgrid.formats.psse.tables import Entry
from acgrid.network.case import Bus

_OPEN = 999.0  # PSS/E's impedance of a cage that is not there
_AT_THE_SHAFT = 1  # the PCODE for a mechanical PSET
_SLIPS = np.geomspace(1e-9, 1, 100).tolist()


@dataclass(frozen=True)
class _Circuit:
    stator: complex
    magnetising: float
    mutual: float
    cages: tuple[complex, ...]

    def powers(self, voltage: float, slip: float) -> tuple[complex, float]:
        """What it draws, and what its shaft gives."""
        cages = sum(slip / complex(cage.real, slip * cage.imag) for cage in self.cages)
        rotor = cages / (1 + 1j * self.mutual * cages)
        behind_stator = rotor + 1 / (1j * self.magnetising)
        air_gap = voltage / (1 + self.stator * behind_stator)
        return voltage * (air_gap * behind_stator).conjugate(), (1 - slip) * abs(air_gap) ** 2 * rotor.real


_TYPICAL = _Circuit(0.01 + 0.1j, 3.0, 0.0, (0.01 + 0.1j,))


def add_machines(draft: Draft) -> None:
    draft.each("indmach", _add_machine)


def _add_machine(draft: Draft, entry: Entry) -> None:
    if not entry.choice("stat", 1, range(2)):
        return
    bus = draft.at(entry, "ibus", "I", entry.text("imid", "1"))
    if not are_live([bus]):
        add_load(bus, entry.number("pset"))
        return
    rated_kv, base = entry.number("ratekv", 0), entry.positive("mbase", draft.base)
    voltage = magnitude_at(bus) * (bus[Bus.BASE_KV] / rated_kv if rated_kv and bus[Bus.BASE_KV] else 1)
    circuit = _circuit(entry)
    add_load(bus, base * _drawn(entry, circuit, voltage, entry.number("pset") / base))
    draft.leave_out(entry, True, "Induction machines are loads, with the P and Q of the stored voltage")
    draft.assume(entry, circuit is _TYPICAL, "Induction machines that give no circuit have a typical one")


def _circuit(entry: Entry) -> _Circuit:
    cages = [complex(entry.number(f"r{k}", _OPEN), entry.number(f"x{k}", _OPEN)) for k in (1, 2)]
    if not (given := tuple(cage for cage in cages if 0 < cage.real < _OPEN)):
        return _TYPICAL
    return _Circuit(entry.pair("ra", "xa"), entry.positive("xm", 2.5), entry.number("x3", 0), given)


def _drawn(entry: Entry, circuit: _Circuit, voltage: float, order: float) -> complex:
    """At the least slip that meets the order, which is negative for a generator."""
    is_mechanical = entry.choice("pcode", _AT_THE_SHAFT, range(1, 3)) == _AT_THE_SHAFT

    def excess(slip: float) -> float:
        drawn, shaft = circuit.powers(voltage, slip)
        return (shaft if is_mechanical else drawn.real) - order

    from scipy.optimize import brentq

    direction = 1 if excess(0) <= 0 else -1
    for slip in _SLIPS:
        if direction * excess(0) <= 0 <= direction * excess(direction * slip):
            return circuit.powers(voltage, brentq(excess, 0, direction * slip, disp=False))[0]
    raise entry.error("the machine cannot reach PSET at its bus's stored voltage; it stalls")
