"""The study of a three-phase feeder."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.network.flexible import FlexibleLoads
from acgrid.network.levers import Levers
from acgrid.network.sites import FeederCase, FeederNetwork
from acgrid.network.wiring import Wiring
from ccscopf.study.inputs.feeder_columns import FeederNameable
from ccscopf.study.inputs.schema import FeederStudyKeys
from ccscopf.study.inputs.security import limit_settings
from ccscopf.study.study import Study
from contingency.feeder.security import FeederSecurity
from problem.engine import Engine
from problem.errors import NO_ERRORS
from problem.feeder_step import FeederStep
from problem.limits.collapse import COLLAPSE
from problem.limits.feeder import INVERTER
from problem.step import Step


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FeederStudy(Study):
    keys: FeederStudyKeys
    case: FeederCase
    wiring: Wiring
    replaced: tuple[str, ...]  # the script's infeeds that sources or storage stand for

    @property
    def engine(self) -> Engine[FeederStep]:
        from master.feeder.master import FeederMaster

        return Engine(FeederSecurity, FeederMaster)

    @property
    def size(self) -> int:
        return len(self.wiring.feeder.nodes)

    @property
    def site_names(self) -> np.ndarray:
        return self.wiring.site_names

    def nameable(self, path: Path) -> FeederNameable:
        return FeederNameable(self.sources, self.case)

    def sites_of_loads(self, step: Step) -> Ints:
        return np.arange(len(self.case.load_mva))

    def certain_step(self, forecast: Floats, flexible: FlexibleLoads) -> FeederStep:
        case, load = self.case, np.zeros(len(self.wiring.sites), complex)
        load[: len(case.load_mva)] = case.load_mva / case.base_mva
        network = FeederNetwork(
            wiring=self.wiring,
            levers=Levers.of(self.levers, case.base_mva),
            prices=case.prices,
            load=load,
            sources=replace(self.sources, forecast=forecast),
            storage=self.storage,
        )
        settings, kinds = limit_settings(self.keys), (*self.added_limits, INVERTER, COLLAPSE)
        return FeederStep(network, NO_ERRORS, self.outages, settings, self.risk, kinds=kinds)
