"""What an outage may do besides taking branches and units out."""

from dataclasses import dataclass

from acgrid.network.case import Shunt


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


@dataclass(frozen=True)
class LoadMove:
    """The part of a bus's load that `taken` removes goes to another bus."""

    taken: LoadChange
    to_bus: int


@dataclass(frozen=True)
class ShuntRemoval:
    shunt: Shunt


@dataclass(frozen=True)
class Closing:
    """Of a branch that is open in the intact grid."""

    row: int


Change = LoadChange | LoadMove | OutputChange | ShuntRemoval | Closing
