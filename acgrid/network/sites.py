"""A feeder as studies see it. Its sites stand where a grid has buses: one for each load, source and storage.

Errors, series, the dispatch model and the result tables need no more of a network than that, so they serve
both.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Ints, no_ints
from acgrid.network.assets import Network
from acgrid.network.case import PQ, Branch, Bus, Case, Cost, Gen
from acgrid.network.feeder import BASE_MVA, Feeder
from acgrid.network.grid import NO_ENDS, Grid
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
class FeederCase(Case):
    """Its bus table has a row for each load, with the position of the load's bus as its area."""

    feeder: Feeder
    prices: Prices

    @classmethod
    def of(cls, file: str, feeder: Feeder, prices: Prices, notes: tuple[str, ...]) -> "FeederCase":
        table, bus_at = (
            np.zeros((len(feeder.loads), len(Bus))),
            {bus: k for k, bus in enumerate(feeder.buses)},
        )
        table[:, Bus.NUMBER], table[:, Bus.TYPE] = 1 + np.arange(len(table)), PQ
        table[:, Bus.PD] = [BASE_MVA * load.power.real for load in feeder.loads]
        table[:, Bus.QD] = [BASE_MVA * load.power.imag for load in feeder.loads]
        table[:, Bus.AREA] = [bus_at[load.bus] for load in feeder.loads]
        none = np.zeros((0, len(Gen))), np.zeros((0, len(Branch))), np.zeros((0, len(Cost)))
        return cls(file, BASE_MVA, table, *none, notes=notes, feeder=feeder, prices=prices)


@dataclass(frozen=True, eq=False, kw_only=True)
class FeederNetwork(Network):
    """It has no units and no flexible loads: its source takes any imbalance."""

    wiring: Wiring
    prices: Prices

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


def site_grid(wiring: Wiring) -> Grid:
    """One island with no branches. A site's number is the text that says where it connects."""
    count, none = len(wiring.sites), np.zeros(0)
    return Grid(
        base_mva=BASE_MVA,
        bus_row=np.arange(count),
        bus_number=wiring.site_names,
        regulates=np.zeros(count, bool),
        v_min=np.zeros(count),
        v_max=np.full(count, np.inf),
        fixed_set_point=np.full(count, np.nan),
        stored_voltage=np.ones(count, complex),
        island=np.zeros(count, np.int64),
        reference=np.zeros(1, np.int64),
        branch_row=no_ints(),
        rating=np.zeros((3, 0)),
        angle_min=none,
        angle_max=none,
        ends=NO_ENDS,
    )
