"""A feeder as studies see it: its prices, and a site for each load, source and storage."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.lazy import alike
from acgrid.network.assets import Network
from acgrid.network.case import NetworkCase
from acgrid.network.feeder import BASE_MVA, Feeder
from acgrid.network.feeder_levers import adjusted
from acgrid.network.levers import Levers
from acgrid.network.wiring import Wiring


@dataclass(frozen=True)
class Prices:
    buy: float  # $/MWh
    sell: float | None  # by default as `buy`
    unbalance: float  # $/h per %²

    @property
    def selling(self) -> float:
        return self.buy if self.sell is None else self.sell

    def of_import(self, mw: float) -> float:
        return self.buy * max(mw, 0.0) - self.selling * max(-mw, 0.0)


@dataclass(frozen=True, kw_only=True)
class FeederCase(NetworkCase):
    feeder: Feeder
    prices: Prices
    load_mva: Complexes  # by load of the feeder, at its rated voltage

    @classmethod
    def of(cls, file: str, feeder: Feeder, prices: Prices, notes: tuple[str, ...]) -> "FeederCase":
        load_mva = BASE_MVA * np.array([load.power for load in feeder.loads], complex)
        return cls(file, BASE_MVA, notes=notes, feeder=feeder, prices=prices, load_mva=load_mva)


@dataclass(frozen=True, eq=False, kw_only=True)
class FeederNetwork(Network):
    """It has no units and no flexible loads: its source takes any imbalance."""

    wiring: Wiring
    prices: Prices

    def at(self, setting: Floats, exactly: bool) -> Self:
        wiring = _adjusted_wiring(self.wiring, self.levers, setting.tobytes())
        return alike(self, wiring=wiring, levers=self.levers.at(setting))

    @property
    def base_mva(self) -> float:
        return BASE_MVA

    @property
    def site_names(self) -> np.ndarray:
        return self.wiring.site_names

    @property
    def island(self) -> Ints:
        return np.zeros(self.sites, np.int64)

    @property
    def holds(self) -> Bools:
        return np.zeros(self.sites, bool)


@lru_cache(maxsize=8)
def _adjusted_wiring(wiring: Wiring, levers: Levers, setting: bytes) -> Wiring:
    """The master, the screen and the cuts all ask for the same one. Its ports keep their bases."""
    feeder = adjusted(wiring.feeder, levers, np.frombuffer(setting))
    return alike(wiring, "intact", "unloaded", feeder=feeder, port_base=wiring.port_base)
