"""PSS/E's transformers, in per unit of the system's base."""

import math
from dataclasses import dataclass

import numpy as np

from acgrid.formats.psse.tables import Entry

_PAIRS = ("1_2", "2_3", "3_1")
SHIFTS_PHASE = (3, 5)  # values of |COD|

Corrections = dict[int, list[tuple[float, complex]]]  # by table, each ratio or angle with its factor


@dataclass(frozen=True)
class Winding:
    impedance: complex
    ratio: float
    shift: float
    ratings: list[float]


def windings(entry: Entry, base_kv: list[float], base_mva: float, corrections: Corrections) -> list[Winding]:
    """One branch for two windings. For three, the branch from each bus to the star point."""
    ratios = [_ratio(entry, side, kv) for side, kv in enumerate(base_kv, 1)]
    if len(base_kv) == 2:
        # The impedance lies between two ideal transformers, and is moved past the second.
        factor = _correction(entry, 1, ratios[0], corrections)
        legs = [_impedance(entry, "1_2", base_mva) * factor * ratios[1] ** 2]
        ratios = [ratios[0] / ratios[1]]
    else:
        factors = [_correction(entry, side, ratio, corrections) for side, ratio in enumerate(ratios, 1)]
        between = [_impedance(entry, pair, base_mva) for pair in _PAIRS]
        if entry.choice("zcod", 0, range(2)):
            legs = _star(_scaled(between, factors))
        else:
            legs = _scaled(_star(between), factors)
    return [
        Winding(z, ratio, entry.number(f"ang{side}", 0), _ratings(entry, side))
        for side, (z, ratio) in enumerate(zip(legs, ratios, strict=True), 1)
    ]


def magnetising(entry: Entry, base_kv: float, base_mva: float) -> complex:
    """The admittance at the first bus."""
    given = entry.pair("mag1", "mag2")
    if entry.choice("cm", 1, range(1, 3)) == 1:
        return given
    own = entry.positive("sbase1_2", base_mva)
    loss_watts, exciting_current = given.real, given.imag
    conductance = loss_watts / 1e6 / own
    susceptance = -math.sqrt(max(exciting_current**2 - conductance**2, 0))
    return complex(conductance, susceptance) * own / base_mva / _nominal(entry, 1, base_kv) ** 2


def _ratings(entry: Entry, side: int) -> list[float]:
    return [entry.number(f"wdg{side}rate{k}", 0) for k in (1, 2, 3)]


def _star(between: list[complex]) -> list[complex]:
    z12, z23, z31 = between
    return [(z12 + z23 + z31) / 2 - opposite for opposite in (z23, z31, z12)]


def _scaled(impedances: list[complex], factors: list[complex]) -> list[complex]:
    return [z * factor for z, factor in zip(impedances, factors, strict=True)]


def _correction(entry: Entry, side: int, ratio: float, corrections: Corrections) -> complex:
    """The factor on the impedance at the stored tap. It is linear between points, and level beyond them."""
    if not (table := entry.integer(f"tab{side}", 0)):
        return 1
    if table not in corrections:
        if not entry.integer("stat", 1):
            return 1
        raise entry.error(f"there is no impedance correction table {table}", f"tab{side}")
    taps, factors = zip(*corrections[table], strict=True)
    cannot_be_ratios = taps[0] <= 0 or taps[-1] > 2
    is_by_angle = cannot_be_ratios or abs(entry.integer(f"cod{side}", 0)) in SHIFTS_PHASE
    return complex(np.interp(entry.number(f"ang{side}", 0) if is_by_angle else ratio, taps, factors))


def _ratio(entry: Entry, side: int, base_kv: float) -> float:
    code, field = entry.choice("cw", 1, range(1, 4)), f"windv{side}"
    if code == 2:
        base_kv = _known(entry, side, base_kv)
        return entry.positive(field, base_kv) / base_kv
    return entry.positive(field, 1) * (_nominal(entry, side, base_kv) if code == 3 else 1)


def _nominal(entry: Entry, side: int, base_kv: float) -> float:
    if not entry.number(f"nomv{side}", 0):
        return 1.0
    return entry.positive(f"nomv{side}") / _known(entry, side, base_kv)


def _known(entry: Entry, side: int, base_kv: float) -> float:
    if not base_kv > 1e-12:
        raise entry.error(f"the bus's base voltage must be positive, but is {base_kv:g}", f"windv{side}")
    return base_kv


def _impedance(entry: Entry, pair: str, base_mva: float) -> complex:
    r, x, code = entry.number(f"r{pair}", 0), entry.number(f"x{pair}"), entry.choice("cz", 1, range(1, 4))
    if code == 1:
        return complex(r, x)
    own = entry.positive(f"sbase{pair}", base_mva)
    if code == 3:  # the load loss in watts, and |Z|
        r = r / 1e6 / own
        if x < abs(r):
            cause = f"the impedance {x:g} is below the resistance {r:g} that the load loss gives"
            raise entry.error(cause, f"x{pair}")
        x = math.sqrt(x**2 - r**2)
    return complex(r, x) * base_mva / own
