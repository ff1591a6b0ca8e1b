"""The oracle for flexible loads: both phases of every state, by Monte Carlo on the full AC equations.

A load enters the case as a unit with no Q and no range. Of a result, only its decisions are believed.
"""

import json
import tomllib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pypower.idx_bus import PD, QD
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, PMIN

from tests.support.oracle import Oracle
from tests.support.oracle_files import read_case, read_rows, study_inputs, with_dispatch
from tests.support.oracle_flow import Flow
from tests.support.oracle_risk import rule_for


class _FlowWithLoads(Flow):
    """A load gives its plain share. With saturation the units share the rest, each up to its limits."""

    is_load: np.ndarray  # by connected unit

    def moves(self, delta: float | np.ndarray) -> np.ndarray:
        """[…, unit]"""
        plain = np.multiply.outer(delta, self.shares)
        if not self.saturates:
            return plain
        shares, (low, high) = np.where(self.is_load, 0.0, self.shares), self._ranges()
        rest, moving = plain[..., ~self.is_load].sum(axis=-1), shares > 1e-12
        corners = np.sort(np.append(low[moving], high[moving]) / np.tile(shares[moving], 2))
        totals = np.outer(corners, shares).clip(low, high).sum(axis=1)
        clipped = np.multiply.outer(np.interp(rest, totals, corners), shares).clip(low, high)
        beyond = np.multiply.outer(rest - clipped.sum(axis=-1), shares / shares.sum())
        return np.where(self.is_load, plain, clipped + beyond)


class Phases:
    """For a study with Gaussian errors and no corrective actions or switching buses. `load_mw` is the
    step's total, in a roll.
    """

    def __init__(self, study: Path, folder: Path, hours: float = 1.0, load_mw: float | None = None) -> None:
        self.settings, self.hours = tomllib.loads(study.read_text()), hours
        self.result = result = json.loads((folder / "result.json").read_text())
        keys, self.units, self.loads = self.settings["flexible"], result["generators"], result["flexible"]
        self.hold = keys.get("hold_minutes", 15 * hours) / 60
        self.points = read_rows(study.parent, keys["curves"])
        self.std = np.array(
            [row.get("temperature_std", 0.0) for row in read_rows(study.parent, keys["loads"])]
        )
        self.temperature = np.array([load["temperature"] for load in self.loads])
        rise = self.curve("baseline_mw", self.std) - self.curve("baseline_mw", -self.std)
        self.slope = rise / np.maximum(2 * self.std, 1e-12)

        case = with_dispatch(read_case(study.parent / self.settings["case"]), result)
        case["bus"][:, [PD, QD]] *= (load_mw or case["bus"][:, PD].sum()) / case["bus"][:, PD].sum()
        self.first_load, added = len(case["gen"]), np.zeros((len(self.loads), case["gen"].shape[1]))
        added[:, GEN_BUS], added[:, GEN_STATUS] = [load["bus"] for load in self.loads], 1
        added[:, [PG, PMIN, PMAX]] = [[-load["p_mw"]] for load in self.loads]
        sources, _, errors = study_inputs(study.parent, self.settings, result)
        self.outages = Oracle(case, self.settings).outages()
        self.grid = Oracle(
            case | {"gen": np.vstack([case["gen"], added])}, self.settings, sources, None, errors
        )

    def curve(self, column: str, degrees: np.ndarray) -> np.ndarray:
        """[…, load], at the forecast temperatures plus `degrees`."""
        values = []
        for k, load in enumerate(self.loads):
            own = [(row["temperature"], row[column]) for row in self.points if row["name"] == load["name"]]
            values.append(np.interp(self.temperature[k] + degrees[..., k], *np.transpose(own)))
        return np.stack(values, axis=-1)

    def shares(self, connected: np.ndarray, phase: str) -> np.ndarray:
        """By row of the case, loads included."""
        f, r = np.zeros((2, len(self.grid.gen)))
        for unit in self.units:
            f[unit["row"] - 1], r[unit["row"] - 1] = unit["participation"], unit["redispatch_participation"]
        f[self.first_load :] = [load["participation"] for load in self.loads]
        f, r = (each * np.isin(np.arange(len(f)), connected) for each in (f, r))
        f, r = f / f.sum(), r / r.sum()
        if phase == "hold":
            return f
        repaid = self.hold / (self.hours - self.hold) * f[self.first_load :]
        return np.append(r[: self.first_load] * (1 + repaid.sum()), -repaid)

    def draw(self, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """[sample, bus] of injections in MVA, and [sample, load] of degrees."""
        rng, grid, size = np.random.default_rng(seed), self.grid, len(self.loads)
        errors = rng.multivariate_normal(grid.mean, grid.covariance, count, method="eigh")
        correlation = self.settings["flexible"].get("temperature_correlation", 0.0)
        between = correlation + (1 - correlation) * np.eye(size)
        degrees = self.std * rng.multivariate_normal(np.zeros(size), between, count, method="eigh")
        injected = errors @ grid.pattern.T
        for k, load in enumerate(self.loads):
            injected[:, grid.position[load["bus"]]] -= self.slope[k] * degrees[:, k]
        return injected, degrees

    def risks(self, outage: str | None, phase: str, count: int, seed: int = 0) -> dict[tuple, tuple]:
        """By (kind, element, side): risk over budget, and its standard error."""
        flow, (injected, degrees) = _FlowWithLoads(self.grid, outage), self.draw(count, seed)
        shares = self.shares(flow.units, phase)
        flow.shares, flow.is_load = shares[flow.units], flow.units >= self.first_load
        voltage, delta = _power_flows(flow, injected[:, flow.live] / self.grid.base)
        moved = np.zeros((count, len(shares)))
        moved[:, flow.units] = self.grid.base * flow.moves(delta)
        limits = [*self._of_grid(flow, voltage), *self._of_units(flow, moved, phase)]
        limits += self._of_loads(flow, moved[:, self.first_load :], degrees, phase)
        risks = {}
        for kind, rule_kind, element, values, lower, upper, scale in limits:
            rule = rule_for(self.settings.get("risk", {}), rule_kind, element, outage)
            for side, passed in (("upper", values[-1] - upper), ("lower", lower - values[0])):
                weights = _weights(rule, passed / scale)
                risks[kind, element, side] = weights.mean(), weights.std() / np.sqrt(count)
        return risks

    def _of_grid(self, flow: Flow, voltage: np.ndarray) -> Iterator[tuple]:
        """(kind, the kind whose rule it has, element, (lowest, highest) samples, lower, upper, scale)"""
        bounds: dict[tuple, list] = {}
        for limit in flow.solve().limits:
            band = bounds.setdefault((limit["kind"], limit["element"]), [-np.inf, np.inf, limit["scale"]])
            band[limit["side"] == "upper"] = limit["bound"]
        ends = [
            voltage[:, at] * (voltage @ y.T).conj()
            for at, y in zip(flow.ends, (flow.yf, flow.yt), strict=True)
        ]
        for k, loading in zip(flow.branches, self.grid.base * np.abs(ends).max(axis=0).T, strict=True):
            if ("thermal", k + 1) in bounds:
                yield "thermal", "thermal", k + 1, [loading], *bounds["thermal", k + 1]
        for number, magnitude in zip(self.grid.bus[flow.live, 0].astype(int), np.abs(voltage).T, strict=True):
            yield "voltage", "voltage", number, [magnitude], *bounds["voltage", number]

    def _of_units(self, flow: Flow, moved: np.ndarray, phase: str) -> Iterator[tuple]:
        if flow.saturates:
            low, high = (self.grid.base * end.sum() for end in flow._ranges())
            load = self.grid.bus[:, PD].sum()
            yield "island", "reserve", "all", [moved[:, : self.first_load].sum(axis=1)], low, high, load
            return
        reserve = "reserve" if phase == "hold" else "redispatch"
        for unit in (unit for unit in self.units if unit["row"] - 1 in flow.units):
            row, (low, high) = unit["row"], self.grid.gen[unit["row"] - 1, [PMIN, PMAX]]
            yield "active", "active", row, [unit["p_mw"] + moved[:, row - 1]], low, high, high - low
            if flow.outage is None:
                band = -unit[f"{reserve}_down_mw"], unit[f"{reserve}_up_mw"]
                yield reserve, "active", row, [moved[:, row - 1]], *band, high - low

    def _of_loads(self, flow: Flow, given: np.ndarray, degrees: np.ndarray, phase: str) -> Iterator[tuple]:
        power, energy = (self.curve(column, degrees) for column in ("power_mw", "energy_mwh"))
        baseline = self.curve("baseline_mw", 0 * self.std)
        for k, load in enumerate(self.loads):
            if self.first_load + k not in flow.units:
                continue
            name, own = load["name"], [row for row in self.points if row["name"] == load["name"]]
            most_power, most_energy = (
                max(row[column] for row in own) for column in ("power_mw", "energy_mwh")
            )
            consumed = load["p_mw"] + self.slope[k] * degrees[:, k] - given[:, k]
            yield "power", "power", name, [consumed], 0.0, power[:, k], most_power
            if phase == "hold":
                early = load["energy_mwh"] - (self.hours - self.hold) * (load["p_mw"] - baseline[k])
                stored = [
                    planned - self.hold * given[:, k] for planned in sorted((early, load["energy_mwh"]))
                ]
                yield "energy", "energy", name, stored, 0.0, energy[:, k], most_energy
            if phase == "hold" and flow.outage is None:
                band = -load["reserve_down_mw"], load["reserve_up_mw"]
                yield "reserve", "power", name, [given[:, k]], *band, most_power


def _weights(rule: dict, passed: np.ndarray) -> np.ndarray:
    """What each sample adds to the risk, over the budget."""
    if rule["model"] == "chance":
        return (passed > 1e-6) / rule["epsilon"]
    order = {"linear": 1, "quadratic": 2}[rule["weight"]]
    return (rule["severity"] * np.maximum(passed, 0)) ** order / rule["budget"]


def _power_flows(flow: Flow, injected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[sample, bus] and Δ by sample: Newton's method on all at once, with the Jacobian of the forecast."""
    state, count = flow.solve(), len(injected)
    forecast, delta = state.voltage[flow.live], np.full(count, state.delta_mw / flow.grid.base)
    inverse = np.linalg.inv(flow._equations(flow._surplus_jacobian(forecast)))
    scheduled = forecast * np.conj(flow.ybus @ forecast) - flow.surplus(forecast, 0.0) + injected
    magnitude, angle = (np.tile(part, (count, 1)) for part in (np.abs(forecast), np.angle(forecast)))
    ybus, at_buses = flow.ybus.toarray(), np.eye(len(flow.live))[flow.unit_bus]
    for _ in range(60):
        voltage = magnitude * np.exp(1j * angle)
        surplus = voltage * np.conj(voltage @ ybus.T) - scheduled - flow.moves(delta) @ at_buses
        residual = np.hstack([surplus.real, surplus.imag[:, flow.free]])
        if np.abs(residual).max() < 1e-7:
            return voltage, delta
        step = residual @ inverse.T
        angle[:, flow.angles] -= step[:, : len(flow.angles)]
        magnitude[:, flow.free] -= step[:, len(flow.angles) : -1]
        delta = delta - step[:, -1]
    raise AssertionError("a sample's power flow did not converge")
