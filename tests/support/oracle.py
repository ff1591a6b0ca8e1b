"""An independent recheck of a result: the model again, on PYPOWER's equations and dense algebra.

It imports nothing from the product and prunes nothing, so it suits cases of up to about 300 buses.
"""

import json
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pypower.idx_brch import ANGMAX, ANGMIN, BR_STATUS, F_BUS, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, PD, QD, VA, VM
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, PMIN, QG, QMAX, QMIN

from tests.support.oracle_files import read_case, read_rows, study_inputs, with_dispatch
from tests.support.oracle_flow import Flow, State

__all__ = ["Oracle", "Report", "State", "read_case", "read_rows", "recheck"]


class Oracle:
    """The states that follow from the dispatch stored in `case`. A bus's set point is its Vm.

    `participation` is one weight per unit row, or a mapping from rows (from 1) in which the rest have none.
    `errors` is (mean_mw, covariance_mw2) over the sources; one whose mean is NaN keeps its `std_mw`.
    """

    def __init__(
        self,
        case: dict,
        settings: dict,
        sources: Sequence[dict] = (),
        participation: Sequence[float] | Mapping[int, float] | None = None,
        errors: tuple | None = None,
    ) -> None:
        self.case, self.settings, self.base = case, settings, float(case["baseMVA"])
        self.bus, self.gen, self.branch = (np.array(case[k], dtype=float) for k in ("bus", "gen", "branch"))
        self.position = {int(number): i for i, number in enumerate(self.bus[:, BUS_I])}
        self.unit_bus = self._positions(self.gen[:, GEN_BUS])
        self.ends = np.array([self._positions(self.branch[:, end]) for end in (F_BUS, T_BUS)])
        self.present = self.bus[:, BUS_TYPE] != NONE
        self.running = (self.gen[:, GEN_STATUS] > 0) & self.present[self.unit_bus]
        self.closed = (self.branch[:, BR_STATUS] != 0) & self.present[self.ends].all(axis=0)
        if isinstance(participation, Mapping):
            participation = [participation.get(row + 1, 0.0) for row in range(len(self.gen))]
        spans = self.gen[:, PMAX] - self.gen[:, PMIN]
        self.weights = spans if participation is None else np.array(participation, dtype=float)
        self.stored = self.bus[:, VM] * np.exp(1j * np.radians(self.bus[:, VA]))
        self._place_errors(sources, errors)
        self.is_under_errors = False  # then `fixed` has them in it
        self._states: dict[str | None, State] = {}

    def _positions(self, numbers: Iterable[float]) -> np.ndarray:
        return np.array([self.position[int(number)] for number in numbers], dtype=int)

    def _place_errors(self, sources: Sequence[dict], errors: tuple | None) -> None:
        """The injections other than units', in MVA: `fixed + pattern @ ω`, with ω's mean and covariance."""
        uncertainty, count = self.settings.get("uncertainty", {}), len(sources)
        load = self.bus[:, PD] + 1j * self.bus[:, QD]
        low, high = uncertainty.get("load_range_mw", (0, np.inf))
        loads = np.flatnonzero((load.real > 0) & (load.real >= low) & (load.real <= high))
        self.pattern = np.zeros((len(load), count + len(loads)), dtype=complex)
        for j, source in enumerate(sources):
            power = source.get("utilisation", 1.0) * (1 + 1j * source.get("power_ratio", 0.0))
            self.pattern[self.position[int(source["bus"])], j] = power
        self.pattern[loads, count + np.arange(len(loads))] = load[loads] / load[loads].real
        self.fixed = self.pattern[:, :count] @ [source.get("forecast_mw", 0.0) for source in sources] - load

        std = np.r_[
            [s.get("std_mw", 0.0) for s in sources], uncertainty.get("load_std", 0.0) * load[loads].real
        ]
        correlation = uncertainty.get("correlation", 0.0)
        self.mean = np.zeros(len(std))
        self.covariance = correlation * np.outer(std, std) + (1 - correlation) * np.diag(std**2)
        if errors is not None:
            mean, covariance = (np.asarray(part, dtype=float) for part in errors)
            fitted = np.flatnonzero(~np.isnan(mean))
            self.mean[fitted] = mean[fitted]
            self.covariance[fitted, :] = self.covariance[:, fitted] = 0
            self.covariance[np.ix_(fitted, fitted)] = covariance[np.ix_(fitted, fitted)]

    def outages(self) -> list[str]:
        """The outages that the study lists."""
        listed, ids = self.settings.get("contingencies", {}), []
        for kind, key, on in ("branch", "branches", self.closed), ("generator", "generators", self.running):
            choice = listed.get(key, "all")
            rows = np.flatnonzero(on) + 1 if choice == "all" else [] if choice == "none" else choice
            ids += [f"{kind}:{row}" for row in rows]
        return [outage for outage in ids if outage not in listed.get("exclude", ())]

    def state(self, outage: str | None = None) -> State:
        if outage not in self._states:
            self._states[outage] = Flow(self, outage).solve()
        return self._states[outage]

    def priced_excess(self, outages: Iterable[str]) -> float:
        """Σ over sides of limits (excess when intact + worst over outages), in MW, before the price."""
        total = 0.0
        for group in [None], outages:
            worst: dict[tuple, float] = {}
            for limit in (limit for outage in group for limit in self.state(outage).limits):
                key = limit["kind"], limit["element"], limit["side"]
                excess = limit["excess"] * (self.base if limit["kind"] == "voltage" else 1.0)
                worst[key] = max(worst.get(key, 0.0), excess)
            total += sum(worst.values())
        return total

    def cost(self) -> float:
        total = 0.0
        outputs, running = np.r_[self.gen[:, PG], self.gen[:, QG]], np.tile(self.running, 2)
        for row, output, on in zip(self.case.get("gencost", ()), outputs, running, strict=False):
            count = int(row[3])
            if on and row[0] == 2:
                total += np.polyval(row[4 : 4 + count], output)
            elif on:
                x, y = np.reshape(row[4 : 4 + 2 * count], (count, 2)).T
                k = np.clip(np.searchsorted(x, output), 1, count - 1)  # the end segments run on
                total += y[k - 1] + (output - x[k - 1]) * (y[k] - y[k - 1]) / (x[k] - x[k - 1])
        return float(total)

    def mismatch_mva(self) -> float:
        """The largest imbalance at a bus of the intact grid, at the stored dispatch."""
        flow = Flow(self, None)
        return float(np.abs(flow.surplus(self.stored[flow.live], 0.0)).max() * self.base)

    def hard_violation(self) -> float:
        """The dispatch's worst breach of a unit's own bounds (MW, MVAr) or an angle limit (degrees)."""
        gen, breaches = self.gen[self.running], [0.0]
        for value, low, high in (PG, PMIN, PMAX), (QG, QMIN, QMAX):
            breaches += [*(gen[:, low] - gen[:, value]), *(gen[:, value] - gen[:, high])]
        if self.branch.shape[1] > ANGMAX:
            low, high = self.branch[:, ANGMIN], self.branch[:, ANGMAX]
            angle = np.angle(self.stored[self.ends[0]] * self.stored[self.ends[1]].conj(), deg=True)
            breaches += [*np.maximum(low - angle, angle - high)[self.closed & ((low != 0) | (high != 0))]]
        return float(max(breaches))


@dataclass(frozen=True)
class Report:
    mismatch_mva: float
    hard_violation: float
    cost: float
    objective: float
    status: str  # "secure" or "insecure": the oracle cannot tell why a solve ended
    outages: dict[str, str]  # the status of each
    limits: list[dict]  # of every state
    oracle: Oracle


def recheck(study_path: str | Path, result_dir: str | Path) -> Report:
    """Recompute a result from its dispatch and the study's own files. The study may be a bare case."""
    path = Path(study_path)
    bare = {"case": path.name, "response": {"saturation": True}}
    settings = bare if path.suffix == ".m" else tomllib.loads(path.read_text(encoding="utf-8"))
    result = json.loads((Path(result_dir) / "result.json").read_text(encoding="utf-8"))
    case = with_dispatch(read_case(path.parent / settings["case"]), result)
    risk = settings.setdefault("risk", {})
    risk["overrides"] = read_rows(path.parent, risk.get("overrides"))
    settings["interfaces"] = read_rows(path.parent, settings.get("interfaces"))
    oracle = Oracle(case, settings, *study_inputs(path.parent, settings, result))

    outages = {outage: oracle.state(outage).status for outage in oracle.outages()}
    price = settings.get("limits", {}).get("excess_price", 5000.0)
    return Report(
        mismatch_mva=oracle.mismatch_mva(),
        hard_violation=oracle.hard_violation(),
        cost=oracle.cost(),
        objective=oracle.cost() + price * oracle.priced_excess(outages),
        status="secure" if {oracle.state(None).status, *outages.values()} == {"secure"} else "insecure",
        outages=outages,
        limits=[limit for outage in (None, *outages) for limit in oracle.state(outage).limits],
        oracle=oracle,
    )
