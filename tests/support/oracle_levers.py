"""The oracle for a result with controls and actions: each state is a case of its own, edited by hand."""

import copy
import json
import tomllib
from pathlib import Path

import numpy as np
from pypower.idx_brch import BR_STATUS, SHIFT, TAP
from pypower.idx_bus import BS, BUS_I, PD, QD
from pypower.idx_gen import GEN_STATUS, PG

from tests.support.oracle import Oracle, State
from tests.support.oracle_files import read_case, study_inputs, with_dispatch


class LeverOracle:
    """Of the result it believes the dispatch, the controls' values and the actions."""

    def __init__(self, study_path: Path, folder: Path) -> None:
        self.settings = tomllib.loads(study_path.read_text())
        self.settings.setdefault("risk", {})["overrides"], self.settings["interfaces"] = [], []
        self.result = json.loads((folder / "result.json").read_text())
        self.case = with_dispatch(read_case(study_path.parent / self.settings["case"]), self.result)
        for control in self.result["controls"]:
            _edit(self.case, control)
        self._inputs = study_inputs(study_path.parent, self.settings, self.result)
        self.intact = Oracle(self.case, self.settings, *self._inputs)

    def state(self, outage: str, corrected: bool = False, without: str = "") -> State:
        """`without` names an action to leave out."""
        case, settings = copy.deepcopy(self.case), copy.deepcopy(self.settings)
        if corrected:
            settings["limits"] |= {"emergency_rating": "A", "emergency_factor": 1.0}
        lines = [
            line for line in self.result["actions"] if line["outage"] == outage and line["name"] != without
        ]
        lines = [line for line in lines if corrected or line["timing"] == "automatic"]
        for line in lines:
            _edit(case, line)
        oracle = Oracle(case, settings, *self._inputs)
        for line in (line for line in lines if line["kind"] == "shed"):  # the load's error stays
            bus = oracle.position[line["element"]]
            oracle.fixed[bus] += line["value"] * (1 + 1j * oracle.bus[bus, QD] / oracle.bus[bus, PD])
        return oracle.state(outage)

    def status(self, outage: str, without: str = "") -> str:
        stages = (False, True) if "corrective_minutes" in self.settings.get("limits", {}) else (False,)
        statuses = {self.state(outage, corrected, without).status for corrected in stages}
        return next(status for status in ("diverged", "insecure", "secure") if status in statuses)

    def statuses(self) -> dict[str, str]:
        return {outage: self.status(outage) for outage in self.intact.outages()}


def _edit(case: dict, line: dict) -> None:
    kind, element = line["kind"], line["element"]
    if kind in ("shift", "tap"):
        case["branch"][element - 1, SHIFT if kind == "shift" else TAP] = line["value"]
    elif kind in ("open", "close"):
        case["branch"][element - 1, BR_STATUS] = kind == "close"
    elif kind == "shunt":
        case["bus"][np.flatnonzero(case["bus"][:, BUS_I] == element), BS] = line["value"]
    elif kind == "trip":
        case["gen"][element - 1, GEN_STATUS] = 0
    elif kind == "redispatch":
        case["gen"][element - 1, PG] += line["change_mw"]
    elif kind != "shed":
        raise NotImplementedError(kind)
