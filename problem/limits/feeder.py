"""The limits of a feeder. All are priced; the master holds none of them by itself."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from acgrid.arrays import Floats, Ints
from acgrid.network.feeder import BASE_MVA
from acgrid.network.wiring import Wiring
from problem.conditions import Conditions
from problem.limits.kind import Bounds, CutsOnlyKind
from problem.limits.thermal import Thermal
from problem.limits.voltage import Voltage
from problem.outages import Stage

PER_PU = 100 / BASE_MVA  # voltages are kept in these units, so that 0.01 p.u. of excess is priced as 1 MW


class MeteredKind(CutsOnlyKind):
    @abstractmethod
    def meters(self, wiring: Wiring) -> csr_array:
        """[element, node]: its quantity is the size of this times the voltages."""


def _at_most(bound: Floats) -> Bounds:
    no_lower_side = np.full(len(bound), np.inf)
    scale = np.where(np.isfinite(bound), bound, np.nan)
    return Bounds(np.append(bound, -no_lower_side), np.append(scale, np.nan * no_lower_side))


@dataclass(frozen=True, eq=False)
class PortVoltage(MeteredKind):
    ports: tuple[str, ...]
    low: float
    high: float

    name, number, title, unit = Voltage.name, 100, Voltage.title, Voltage.unit

    def elements(self, step: Conditions) -> tuple[str, ...]:
        return self.ports

    def bounds(self, step: Conditions, stage: Stage) -> Bounds:
        widening = 0.0 if stage is Stage.INTACT else step.settings.emergency_voltage_band
        band = PER_PU * np.array([self.low - widening, self.high + widening])
        return Bounds.of_band(*np.repeat(band[:, None], len(self.ports), axis=1))

    def meters(self, wiring: Wiring) -> csr_array:
        return csr_array(diags_array(PER_PU / wiring.port_base) @ wiring.incidence)

    def to_user(self, step: Conditions) -> float:
        return 1 / PER_PU


class PhaseCurrent(MeteredKind):
    """In one phase of the rated elements. The later phases check the limits of the first."""

    name, title, unit = Thermal.name, Thermal.title, "A"

    def __init__(
        self, wiring: Wiring, amps: dict[int, float], phase: int, first: "PhaseCurrent | None"
    ) -> None:
        """`amps` is by the elements' positions."""
        self.number, self.phase, self.second_of = 102 + phase, phase, first
        self.rated: Ints = np.array(list(amps), np.int64)
        elements = [wiring.feeder.elements[k] for k in amps]
        self._names = tuple(element.name for element in elements)
        self._base_amps = np.array([element.base_amps for element in elements])
        has_phase = [element.phases > phase for element in elements]
        self._rating = np.where(has_phase, list(amps.values()), np.inf) / self._base_amps

    @classmethod
    def all_phases(cls, wiring: Wiring, amps: dict[int, float]) -> tuple["PhaseCurrent", ...]:
        first = cls(wiring, amps, 0, None)
        phases = max((wiring.feeder.elements[k].phases for k in amps), default=1)
        return first, *(cls(wiring, amps, phase, first) for phase in range(1, phases))

    def elements(self, step: Conditions) -> tuple[str, ...]:
        return self._names

    def bounds(self, step: Conditions, stage: Stage) -> Bounds:
        return _at_most(self._rating * (1.0 if stage is Stage.INTACT else step.settings.emergency_factor))

    def meters(self, wiring: Wiring) -> csr_array:
        feeder = wiring.feeder
        of_phase = feeder.currents.take(feeder.currents.row == self.phase)
        every = csr_array(
            (of_phase.value, (of_phase.element, of_phase.node)),
            shape=(len(feeder.elements), len(feeder.nodes)),
        )
        return every[self.rated]

    def to_user(self, step: Conditions) -> Floats:
        return self._base_amps


class Inverter(CutsOnlyKind):
    """A source's |S|. No voltage bears on it."""

    name, number, title, unit = "inverter", 101, "inverter of {}", "MVA"
    near_intact = 2.0  # Q may cross its whole range in a round, and these cuts are sparse and exact

    def elements(self, step: Conditions) -> tuple[str, ...]:
        return step.network.sources.name

    def bounds(self, step: Conditions, stage: Stage) -> Bounds:
        return _at_most(step.network.sources.rating)


INVERTER = Inverter()
