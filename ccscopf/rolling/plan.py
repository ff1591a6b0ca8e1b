"""The stored energy and the commitment that an earlier roll planned, for a later one to follow."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from acgrid.arrays import Floats, Ints
from acgrid.errors import InputError
from acgrid.network.assets import Network
from ccscopf.rolling.commitment import PlannedCommitment
from ccscopf.rolling.result import RollResult, load_roll
from ccscopf.study.study import Study
from problem.commitment.fleet import UNPLANNED, UnitState

Course = tuple[Floats, Floats]  # seconds since 1970, and the energy then in MWh


class FollowedPlan:
    """Between the ends of a plan's steps, energy moves evenly. The first plan that covers a time counts."""

    def __init__(self, folders: Sequence[Path], study: Study) -> None:
        self._base_mva, self._study = study.case.base_mva, study
        self._courses: dict[tuple[str, str], list[Course]] = {}
        self._commitments: list[PlannedCommitment] = []
        for folder in folders:
            roll = load_roll(folder)
            if (roll.steps["status"] == "infeasible").any():
                raise InputError(folder, "", "this plan has infeasible steps, so it cannot be followed")
            self._add(roll, "storage", self._gain_of_storage(roll.storage))
            self._add(roll, "flexible", roll.flexible["p_mw"] - roll.flexible["baseline_mw"])
            if study.units.committable and len(roll.commitment):
                self._commitments.append(PlannedCommitment(roll, study))

    def running(self, begins: pd.Timestamp, length: pd.Timedelta) -> Ints:
        """By committable unit, whether it is on in that step; see `Fleet.planned`."""
        units = self._study.units.committable
        planned = np.full(len(units) if units else 0, UNPLANNED)
        for commitment in self._commitments:
            planned = np.where(planned == UNPLANNED, commitment.running(begins, length), planned)
        return planned

    def unit_states(self, time: pd.Timestamp) -> dict[int, UnitState]:
        """By row, as the plan has them then."""
        return {row: state for own in reversed(self._commitments) for row, state in own.states(time).items()}

    def followed_by(self, network: Network, end: pd.Timestamp) -> Network:
        """For a step that ends then."""
        storage, flexible = network.storage, network.flexible
        planned = self._energies("storage", storage.name, end).clip(0, storage.capacity)
        storage = replace(storage, planned=planned)
        flexible = replace(flexible, planned=self._energies("flexible", flexible.name, end))
        return replace(network, storage=storage, flexible=flexible)

    def lacking(self, end: pd.Timestamp) -> list[str]:
        """The storage and flexible loads that it has no energy for at that time."""
        named = {"storage": self._study.storage.name, "flexible": self._study.flexible.loads.name}
        return [
            name
            for table, names in named.items()
            for name, energy in zip(names, self._energies(table, names, end), strict=True)
            if np.isnan(energy)
        ]

    def _energies(self, table: str, names: Sequence[str], time: pd.Timestamp) -> Floats:
        def energy(name: str) -> float:
            for times, energies in self._courses.get((table, name), ()):
                if times[0] < time.timestamp() <= times[-1]:
                    return float(np.interp(time.timestamp(), times, energies))
            return np.nan

        return np.array([energy(name) for name in names], float) / self._base_mva

    def _add(self, roll: RollResult, table: str, gain_mw: pd.Series) -> None:
        seconds = 60 * roll.step_minutes
        for name, own in getattr(roll, table).assign(gain_mw=gain_mw).groupby("name"):
            begins = np.array([time.timestamp() for time in own["time"]])
            at_start = own["energy_mwh"].iloc[0] - own["gain_mw"].iloc[0] * seconds / 3600
            course = np.append(begins[0], begins + seconds), np.append(at_start, own["energy_mwh"])
            self._courses.setdefault((table, name), []).append(course)

    def _gain_of_storage(self, table: pd.DataFrame) -> pd.Series:
        storage = self._study.storage
        charge, discharge = (
            table["name"].map(dict(zip(storage.name, efficiency, strict=True))).astype(float)
            for efficiency in (storage.charge_efficiency, storage.discharge_efficiency)
        )
        return -table["p_mw"] * charge.where(table["p_mw"] < 0, 1 / discharge)
