"""A line-commutated converter, in kV, kA and ohms.

With n bridges, a valve-side voltage E, and the firing or extinction angle a,

    Vd = n · (3√2/π · E cos a − 3/π · Xc · Id ∓ 2 Rc · Id),    − for a rectifier, + for an inverter.

Commutation lasts until the angle b, with cos b = cos a − √2 Xc Id / E. The converter then draws

    Q = |P| · (2 (b − a) + sin 2a − sin 2b) / (cos 2a − cos 2b).
"""

import math
from dataclasses import dataclass

from acgrid.formats.psse.draft import Row, magnitude_at
from acgrid.formats.psse.tables import Entry

_NO_LOAD = 3 * math.sqrt(2) / math.pi


@dataclass(frozen=True)
class Bridges:
    count: float
    valve_kv: float
    resistance: float
    reactance: float
    least_angle: float  # radians

    @classmethod
    def of(cls, entry: Entry, bus: Row, count: str, least_angle: str, suffix: str = "") -> "Bridges":
        """At the bus's stored voltage and the stored tap."""
        ratio = entry.positive(f"tr{suffix}", 1) / entry.positive(f"tap{suffix}", 1)
        return cls(
            entry.positive(count),
            magnitude_at(bus) * entry.positive(f"ebas{suffix}") * ratio,
            entry.number(f"rc{suffix}", 0),
            entry.number(f"xc{suffix}", 0),
            math.radians(entry.number(least_angle, 0)),
        )

    def injection(self, dc_kv: float, current: float) -> complex:
        """Into the AC bus, in MVA. The current is positive for a rectifier, and negative for an inverter."""
        behind_resistance = dc_kv + 2 * self.count * self.resistance * current
        drop = 3 / math.pi * self.reactance * abs(current)
        wanted = (behind_resistance / self.count + drop) / (_NO_LOAD * self.valve_kv)
        # If the stored tap cannot give this voltage, the tap is taken to move until it does.
        cosine = min(wanted, math.cos(self.least_angle))
        valve_kv = self.valve_kv * wanted / cosine
        start = _angle(cosine)
        end = _angle(cosine - math.sqrt(2) * self.reactance * abs(current) / valve_kv)
        drawn = behind_resistance * current
        return -complex(drawn, abs(drawn) * _reactive_ratio(start, end))

    def highest_inverter_kv(self, current: float) -> float:
        """At the least angle, for a positive current."""
        drop = (3 / math.pi * self.reactance - 2 * self.resistance) * current
        return self.count * (_NO_LOAD * self.valve_kv * math.cos(self.least_angle) - drop)


def _angle(cosine: float) -> float:
    return math.acos(max(-1.0, min(cosine, 1.0)))


def _reactive_ratio(start: float, end: float) -> float:
    if end - start < 1e-6:
        return math.tan(start)
    reactive = 2 * (end - start) + math.sin(2 * start) - math.sin(2 * end)
    return reactive / (math.cos(2 * start) - math.cos(2 * end))
