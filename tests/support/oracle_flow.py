"""One state of the oracle: its power flow, its response to the errors, and its limits."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from pypower.dSbr_dV import dSbr_dV
from pypower.dSbus_dV import dSbus_dV
from pypower.idx_brch import BR_STATUS, F_BUS, RATE_A, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, PD, PV, REF, VA, VM, VMAX, VMIN
from pypower.idx_gen import PG, PMAX, PMIN, QG, QMAX, QMIN
from pypower.makeYbus import makeYbus
from scipy.optimize import brentq
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tests.support.oracle_risk import margin, rule_for

if TYPE_CHECKING:
    from tests.support.oracle import Oracle

SECURE_EXCESS = 1e-4  # of a limit's scale


@dataclass(frozen=True)
class State:
    converged: bool
    voltage: np.ndarray  # complex, by bus position; NaN where dead
    delta_mw: float
    lost_load_mw: float
    limits: list[dict] = field(default_factory=list)

    @property
    def status(self) -> str:
        if not self.converged:
            return "diverged"
        return "insecure" if any(x["excess"] > SECURE_EXCESS * x["scale"] for x in self.limits) else "secure"


class Flow:
    """One state's power flow over its live buses. Unknowns: angles, free magnitudes, and Δ."""

    def __init__(self, grid: "Oracle", outage: str | None) -> None:
        self.grid, self.outage = grid, outage
        self.saturates = grid.settings.get("response", {}).get("saturation", False)
        closed, running = grid.closed.copy(), grid.running.copy()
        if outage:
            kind, row = outage.split(":")
            {"branch": closed, "generator": running}[kind][int(row) - 1] = False
        alive = self._largest_part(closed)
        self.lost_load_mw = float(grid.bus[self._largest_part(grid.closed) & ~alive, PD].sum())
        self.live = np.flatnonzero(alive)
        self.units = np.flatnonzero(running & alive[grid.unit_bus])
        self.branches = np.flatnonzero(closed & alive[grid.ends[0]])

        inside = np.cumsum(alive) - 1
        self.bus, self.gen, self.branch = (
            grid.bus[self.live],
            grid.gen[self.units],
            grid.branch[self.branches],
        )
        self.ends, self.unit_bus = inside[grid.ends[:, self.branches]], inside[grid.unit_bus[self.units]]
        self.bus[:, BUS_I] = np.arange(len(self.live))
        self.branch[:, [F_BUS, T_BUS]], self.branch[:, BR_STATUS] = self.ends.T, 1
        self.ybus, self.yf, self.yt = makeYbus(grid.base, self.bus, self.branch)

        weights = grid.weights[self.units]
        self.shares = weights / weights.sum() if weights.sum() > 0 else 0 * weights
        self.q_min, self.q_max = self._by_bus(self.gen[:, QMIN]), self._by_bus(self.gen[:, QMAX])
        self.holds = np.isin(self.bus[:, BUS_TYPE], (PV, REF)) & (self.q_max > self.q_min)
        self.angles = np.delete(np.arange(len(self.live)), np.argmax(self.bus[:, BUS_TYPE] == REF))
        self.set_point = self.bus[:, VM].copy()
        self.side = np.zeros(len(self.live), int)  # the limit of Q that each bus is at, if any

    @property
    def free(self) -> np.ndarray:
        return np.flatnonzero(~self.holds | (self.side != 0))

    @property
    def after_outage_reactive(self) -> str:
        default = "switch" if self.saturates else "constrain"
        return self.grid.settings.get("limits", {}).get("post_outage_reactive", default)

    @property
    def switches(self) -> bool:
        may_switch = bool(self.outage) or (self.saturates and self.grid.is_under_errors)
        return may_switch and self.after_outage_reactive == "switch"

    def _ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the units' moves, in p.u."""
        low, high = ((self.gen[:, end] - self.gen[:, PG]) / self.grid.base for end in (PMIN, PMAX))
        return np.where(self.shares > 0, low, 0.0), np.where(self.shares > 0, high, 0.0)

    def moves(self, delta: float) -> np.ndarray:
        """By unit. They add up to `delta`."""
        if not self.saturates:
            return self.shares * delta
        low, high = self._ranges()
        if not low.sum() < delta < high.sum():
            end = high if delta >= high.sum() else low
            return end + self.shares * (delta - end.sum())
        far = 1e3 / self.shares[self.shares > 0].min()
        signal = brentq(
            lambda x: (self.shares * x).clip(low, high).sum() - delta, -far, far, xtol=1e-14, maxiter=500
        )
        return (self.shares * signal).clip(low, high)

    def _slopes(self, delta: float, width: float) -> np.ndarray:
        if not self.saturates:
            return self.shares
        return (self.moves(delta + width) - self.moves(delta - width)) / (2 * width)

    def _largest_part(self, closed: np.ndarray) -> np.ndarray:
        """Of parts with equally many buses, the one with the reference bus, or else the first."""
        grid, size = self.grid, len(self.grid.bus)
        graph = coo_array((np.ones(closed.sum()), tuple(grid.ends[:, closed])), shape=(size, size))
        parts = connected_components(graph, directed=False)[1]
        sizes = np.bincount(parts, grid.present) + 0.5 * (
            np.bincount(parts, grid.bus[:, BUS_TYPE] == REF) > 0
        )
        return parts == sizes.argmax()

    def _by_bus(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.unit_bus, values, len(self.live))

    def surplus(self, v: np.ndarray, delta: float) -> np.ndarray:
        """What leaves each bus less what is scheduled there, in p.u."""
        q = np.select([self.side > 0, self.side < 0], [self.q_max, self.q_min], self._by_bus(self.gen[:, QG]))
        units = self._by_bus(self.gen[:, PG]) + 1j * q
        scheduled = (units + self.grid.fixed[self.live]) / self.grid.base + self._by_bus(self.moves(delta))
        return v * np.conj(self.ybus @ v) - scheduled

    def _equations(self, power: np.ndarray) -> np.ndarray:
        return np.concatenate([power.real, power.imag[self.free]])

    def _by_unknowns(self, by_angle, by_magnitude, by_delta: np.ndarray) -> np.ndarray:
        return np.c_[by_angle.toarray()[:, self.angles], by_magnitude.toarray()[:, self.free], by_delta]

    def _surplus_jacobian(self, v: np.ndarray, delta: float = 0.0, width: float = 1e-6) -> np.ndarray:
        """Saturating units have their mean slope over `width` either way."""
        by_magnitude, by_angle = dSbus_dV(self.ybus, v)
        return self._by_unknowns(by_angle, by_magnitude, -self._by_bus(self._slopes(delta, width)))

    def wrong_modes(self, v: np.ndarray, delta: float) -> np.ndarray:
        """By bus, the rule of `switch`: 1 where it should move towards Qmax, and −1 towards Qmin.

        A bus holds its set point while its Q is within limits. It is at Qmax only if its voltage is at or
        below the set point, and at Qmin only if at or above.
        """
        q = self._by_bus(self.gen[:, QG]) + self.surplus(v, delta).imag * self.grid.base
        when_holding = 1 * (q > self.q_max + 1e-4) - 1 * (q < self.q_min - 1e-4)
        at_limit = -self.side * (self.side * (np.abs(v) - self.set_point) > 1e-7)
        return self.holds * np.where(self.side == 0, when_holding, at_limit)

    def solve(self) -> State:
        """All wrong modes change at once. If those modes were tried before, only the first does."""
        tried = set()
        for _ in range(60):
            state = self.solve_as_switched()
            if not (self.switches and state.converged):
                return state
            wrong = self.wrong_modes(state.voltage[self.live], state.delta_mw / self.grid.base)
            if not wrong.any():
                return state
            tried.add(self.side.tobytes())
            if (self.side + wrong).tobytes() in tried:
                wrong[np.flatnonzero(wrong)[1:]] = 0
            self.side = self.side + wrong
        return State(False, np.full(len(self.grid.bus), np.nan, complex), np.nan, self.lost_load_mw)

    def solve_as_switched(self) -> State:
        voltage = np.full(len(self.grid.bus), np.nan, dtype=complex)
        vm, va, delta = self.bus[:, VM].copy(), np.radians(self.bus[:, VA]), 0.0
        for _ in range(50 if self.shares.any() else 0):
            v = vm * np.exp(1j * va)
            residual = self._equations(self.surplus(v, delta))
            if np.abs(residual).max() < 1e-10:
                voltage[self.live] = v
                limits = list(self._limits(v, delta))
                return State(True, voltage, delta * self.grid.base, self.lost_load_mw, limits)
            try:
                step = -np.linalg.solve(self._equations(self._surplus_jacobian(v, delta)), residual)
            except np.linalg.LinAlgError:
                break
            # Short steps keep Newton's method on the branch of solutions that the dispatch is on.
            step /= max(1.0, 2 * np.abs(step[:-1]).max(initial=0))
            va[self.angles] += step[: len(self.angles)]
            vm[self.free] += step[len(self.angles) : -1]
            delta += step[-1]
            if not (vm > 0.05).all():
                break
        return State(False, voltage, np.nan, self.lost_load_mw)

    def _quantities(self, v: np.ndarray, delta: float) -> Iterator[tuple]:
        """(kind, element, lower, upper, [(value, its derivative by ω), one per end]), in MW or p.u."""
        grid, base, limits = self.grid, self.grid.base, self.grid.settings.get("limits", {})
        total = grid.pattern.real.sum(axis=0) / base
        width = 2 * np.sqrt(total @ grid.covariance @ total + (total @ grid.mean) ** 2) + 1e-4
        jacobian, pattern = self._surplus_jacobian(v, delta, width), grid.pattern[self.live] / base
        response = np.linalg.solve(self._equations(jacobian), self._equations(pattern))
        vm, d_vm = np.abs(v), np.zeros(pattern.shape)
        d_vm[self.free] = response[len(self.angles) : -1]
        numbers = grid.bus[self.live, BUS_I]

        rating = self.branch[:, RATE_A]
        if self.outage:
            emergency = self.branch[:, RATE_A + "ABC".index(limits.get("emergency_rating", "C"))]
            rating = np.where(emergency > 0, emergency, rating) * limits.get("emergency_factor", 1.0)
        if len(self.branches):
            f_va, f_vm, t_va, t_vm, s_from, s_to = dSbr_dV(self.branch, self.yf, self.yt, v)
            yield from self._interfaces(
                s_from, self._by_unknowns(f_va, f_vm, np.zeros(len(s_from))) @ response
            )
            ends = []
            for s, by_va, by_vm, at in (s_from, f_va, f_vm, self.ends[0]), (s_to, t_va, t_vm, self.ends[1]):
                d_s = self._by_unknowns(by_va, by_vm, np.zeros(len(s))) @ response
                # |S| has no derivative at 0, where the flow's direction would be rounding noise.
                direction = np.where(np.abs(s) > 1e-9, np.exp(-1j * np.angle(s)), 0)
                size, d_size = np.abs(s), (direction[:, None] * d_s).real
                if limits.get("thermal", "apparent") == "current":
                    size = size / vm[at]
                    d_size = (d_size - size[:, None] * d_vm[at]) / vm[at, None]
                ends.append((size * base, d_size * base))
            for k in np.flatnonzero(rating > 0):
                yield "thermal", self.branches[k] + 1, None, rating[k], [(x[k], d[k]) for x, d in ends]

        band = limits.get("emergency_voltage_band", 0.0) if self.outage else 0.0
        for i, row in enumerate(self.bus):
            yield "voltage", numbers[i], row[VMIN] - band, row[VMAX] + band, [(vm[i], d_vm[i])]

        if not self.outage or self.after_outage_reactive == "constrain":
            q = self._by_bus(self.gen[:, QG]) + self.surplus(v, delta).imag * base
            d_q = (jacobian @ response - pattern).imag * base
            d_q *= not (self.saturates and self.after_outage_reactive == "switch")
            for i in np.flatnonzero(self.holds):
                yield "reactive", numbers[i], self.q_min[i], self.q_max[i], [(q[i], d_q[i])]

        if self.saturates:
            low, high = (base * end.sum() for end in self._ranges())
            reference = grid.bus[np.argmax(grid.bus[:, BUS_TYPE] == REF), BUS_I]
            yield "reserve", reference, low, high, [(base * delta, base * response[-1])]
            return
        for unit, row, share in zip(self.units, self.gen, self.shares * base, strict=True):
            if row[PMAX] > row[PMIN]:
                yield (
                    "active",
                    unit + 1,
                    row[PMIN],
                    row[PMAX],
                    [(row[PG] + share * delta, share * response[-1])],
                )

    def _interfaces(self, s_from: np.ndarray, d_s_from: np.ndarray) -> Iterator[tuple]:
        """`settings["interfaces"]` holds the table's rows."""
        base = self.grid.base
        for interface in self.grid.settings.get("interfaces", ()):
            signs = np.zeros(len(self.grid.branch))
            for row in map(int, interface["branches"].split()):
                signs[abs(row) - 1] = np.sign(row)
            bounds = [interface.get(name) for name in ("min_mw", "max_mw")]
            if self.outage:
                bounds = [
                    interface.get(f"emergency_{x}_mw", own)
                    for x, own in zip(("min", "max"), bounds, strict=True)
                ]
            flow = base * signs[self.branches] @ s_from.real, base * signs[self.branches] @ d_s_from.real
            lower, upper = (far if x is None else x for x, far in zip(bounds, (-np.inf, np.inf), strict=True))
            yield "interface", interface["name"], lower, upper, [flow]

    def _limits(self, v: np.ndarray, delta: float) -> Iterator[dict]:
        grid = self.grid
        for kind, element, lower, upper, ends in self._quantities(v, delta):
            scale = grid.bus[grid.present, PD].sum() if kind == "reserve" else upper - (lower or 0.0)
            if np.isinf(scale):
                scale = 1.0 if kind == "voltage" else grid.base
            element = element if kind == "interface" else int(element)
            rule = rule_for(grid.settings.get("risk", {}), kind, element, self.outage)
            moments = [(x, d @ grid.mean, np.sqrt(max(0.0, d @ grid.covariance @ d))) for x, d in ends]
            for side, sign, bound in ("upper", 1, upper), ("lower", -1, lower):
                if bound is not None:
                    sides = [(x, std, margin(rule, sign * mean, std, scale)) for x, mean, std in moments]
                    value, std, m = max(sides, key=lambda end: end[0] + end[2])
                    numbers = {"value": value, "bound": bound, "scale": scale, "std": std, "margin": m}
                    numbers["excess"] = max(0.0, sign * (value - bound) + m)
                    name = {"outage": self.outage, "kind": kind, "element": element, "side": side}
                    yield name | {key: float(number) for key, number in numbers.items()}
