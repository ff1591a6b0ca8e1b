"""What an outage may do to a load or to a unit's output, besides taking elements out."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LoadChange:
    """P becomes kept · P + added_mw. Q keeps its ratio to P, unless `kept_q` is given."""

    bus: int  # its number
    kept: float
    added_mw: float
    kept_q: float | None = None

    def applied(self, load: complex, base_mva: float) -> complex:
        p = self.kept * load.real + self.added_mw / base_mva
        ratio = p / load.real if load.real else self.kept
        return complex(p, load.imag * (ratio if self.kept_q is None else self.kept_q))


@dataclass(frozen=True)
class OutputChange:
    """The unit's schedule becomes kept · P + added_mw. It still takes its share of the imbalance."""

    row: int
    kept: float
    added_mw: float


Change = LoadChange | OutputChange
