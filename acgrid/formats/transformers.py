"""PSS/E's transformers, in per unit of the system's base."""

import math
from dataclasses import dataclass

from acgrid.formats.records import Record

LEAST_REACTANCE = 1e-6  # for a leg of a star that works out as nothing


@dataclass(frozen=True)
class Winding:
    impedance: complex
    ratio: float
    shift: float
    ratings: list[float]


def windings(records: list[Record], base_kv: list[float], base_mva: float) -> list[Winding]:
    """One branch for two windings. For three, the branch from each bus to the star point."""
    head, series, *sides = records
    ratios = [_ratio(head, side, kv) for side, kv in zip(sides, base_kv, strict=True)]
    if len(sides) == 2:
        # The impedance lies between two ideal transformers, and is moved past the second.
        legs, ratios = [_impedance(head, series, 0, base_mva) * ratios[1] ** 2], [ratios[0] / ratios[1]]
    else:
        z12, z23, z31 = (_impedance(head, series, k, base_mva) for k in (0, 3, 6))
        legs = [(z12 + z23 + z31) / 2 - opposite for opposite in (z23, z31, z12)]
        legs = [z if abs(z) >= LEAST_REACTANCE else 1j * LEAST_REACTANCE for z in legs]
    return [
        Winding(z, ratio, side.number(2, 0), [side.number(k, 0) for k in (3, 4, 5)])
        for z, ratio, side in zip(legs, ratios, sides, strict=False)
    ]


def magnetising(records: list[Record], base_kv: float, base_mva: float) -> complex:
    """The admittance at the first bus."""
    head, series, side = records[:3]
    first, second = head.number(7, 0), head.number(8, 0)
    if head.choice(6, "CM", 1, range(1, 3)) == 1:
        return complex(first, second)
    own = _positive(series, "SBASE", series.number(2, base_mva))
    conductance = first / 1e6 / own  # from the no-load loss in watts; `second` is the exciting current
    susceptance = -math.sqrt(max(second**2 - conductance**2, 0))
    return complex(conductance, susceptance) * own / base_mva / _nominal(side, base_kv) ** 2


def _ratio(head: Record, side: Record, base_kv: float) -> float:
    code = head.choice(4, "CW", 1, range(1, 4))
    if code == 2:
        ratio = side.number(0, base_kv) / _positive(side, "the bus's base voltage", base_kv)
    else:
        ratio = side.number(0, 1) * (_nominal(side, base_kv) if code == 3 else 1)
    return _positive(side, "WINDV", ratio)


def _nominal(side: Record, base_kv: float) -> float:
    if not (nominal := side.number(1, 0)):
        return 1.0
    return _positive(side, "NOMV", nominal) / _positive(side, "the bus's base voltage", base_kv)


def _impedance(head: Record, series: Record, k: int, base_mva: float) -> complex:
    r, x, code = series.number(k, 0), series.number(k + 1), head.choice(5, "CZ", 1, range(1, 4))
    if code == 1:
        return complex(r, x)
    own = _positive(series, "SBASE", series.number(k + 2, base_mva))
    if code == 3:  # the load loss in watts, and |Z|
        r = r / 1e6 / own
        if x < abs(r):
            raise series.error(f"the impedance {x:g} is below the resistance {r:g} that the load loss gives")
        x = math.sqrt(x**2 - r**2)
    return complex(r, x) * base_mva / own


def _positive(record: Record, name: str, value: float) -> float:
    if not value > 1e-12:
        raise record.error(f"{name} must be positive, but is {value:g}")
    return value
