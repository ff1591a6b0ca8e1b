"""The Pyomo model of a commitment: the units and the storage, within the outlines of their steps."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Objective, Set, Var, VarList, quicksum, value

from acgrid.arrays import Bools, Floats, Ints
from master.commitment.highs import solve_milp
from master.commitment.units import Units
from master.dispatch.components import declare
from master.dispatch.sources import curtailable_units
from master.dispatch.storage import add_storage
from problem.commitment.freedom import Freedom, fleets_of
from problem.commitment.outline import Linear, Outline, Point, Proposal, Reserve
from problem.controls.utilisation import UTILISATION
from problem.step import Step
from problem.window import Window

OF_IMBALANCE = 50.0  # times the excess price; a commitment that cannot balance has no dispatch at all
NEGLIGIBLE = 1e-5  # MW for each MW
BALANCED = 1e-3  # MW


class MilpCommitter:
    def __init__(self, window: Window[Step]) -> None:
        self._window = window

    def propose(
        self,
        outlines: Sequence[Outline],
        freedom: Freedom,
        *,
        gap: float,
        seconds: float,
        start: Bools | None = None,
        excluded: Sequence[Bools] = (),
    ) -> Proposal | None:
        built, is_open = _Model(self._window, outlines, freedom), freedom.is_open
        status = built.units.status
        for on in excluded:
            if (on == freedom.low)[~is_open].all():
                built.units.require(_distance(status[is_open], on[is_open]) >= 1)
        for variable, is_on in zip(status[is_open], start[is_open], strict=True) if start is not None else ():
            variable.set_value(int(is_on))
        if (bound := solve_milp(built.model, gap, seconds)) is None:
            return None
        on = _values(status.ravel()).reshape(status.shape) > 0.5
        return Proposal(on, built.points(), bound, bool(_values(built.imbalances).sum() < BALANCED))


class _Model:
    """In MW and $."""

    def __init__(self, window: Window[Step], outlines: Sequence[Outline], freedom: Freedom) -> None:
        model = self.model = ConcreteModel("commitment")
        model.steps = Set(initialize=range(len(window.steps)))
        self._window, self._price = window, window.excess_price / window.base_mva
        self.units, self.imbalances = Units(model, window, freedom), list[Any]()
        declare(model, window, UTILISATION)
        of_storage = add_storage(model, window)
        model.step_cost, model.bus_output = Var(model.steps), VarList()
        self._at_buses = list(map(self._totals_by_bus, model.steps))
        for t, outline in enumerate(outlines):
            self.units.require(
                model.step_cost[t] >= self.units.costs[t] + quicksum(list(self._penalties(t, outline)))
            )
            self._add_objectives(t, outline)
            self._tie_sources(t)
        hourly = quicksum(model.step_cost.values()) + of_storage
        model.cost = Objective(expr=window.hours * hourly + quicksum(self.units.other_costs))

    def _tie_sources(self, t: int) -> None:
        step, rows = self._window.steps[t], fleets_of(self._window)[t].available.row.tolist()
        sources = step.network.sources
        for k in curtailable_units(step):
            output = self.units.output[t][rows.index(sources.unit[k])]
            available = step.base_mva * float(sources.forecast[k])
            self.units.require(output == available * self.model.utilisation[t, sources.name[k]])

    def _totals_by_bus(self, t: int) -> tuple[Ints, Ints, list[Any]]:
        """Each bus's first unit, each unit's place among the buses, and their outputs. These keep rows
        sparse.
        """
        bus = fleets_of(self._window)[t].available.bus
        _, first, place = np.unique(bus, return_index=True, return_inverse=True)
        totals = [self.model.bus_output.add() for _ in first]
        for k, total in enumerate(totals):
            self.units.require(
                total == sum(self.units.output[t][unit] for unit in np.flatnonzero(place == k))
            )
        return first, place, totals

    def _decisions(self, t: int) -> list[list[Any]]:
        """In the order of a `Point`."""
        network, model = self._window.steps[t].network, self.model
        utilisation = [model.utilisation[t, name] for name in network.sources.name]
        storage = [model.storage_mw[t, name] for name in network.storage.name]
        return [self.units.output[t], self.units.running[t], utilisation, storage]

    def points(self) -> list[Point]:
        base, points = self._window.base_mva, []
        for t in range(len(self._window.steps)):
            output, running, utilisation, storage = map(_values, self._decisions(t))
            points.append(Point(output / base, running.round(), utilisation, storage / base))
        return points

    def _in_mw(self, t: int, linear: Linear) -> Any:
        base, slopes = self._window.base_mva, linear.slopes
        first, place, totals = self._at_buses[t]
        by_total, by_output = slopes.output[first], slopes.output - slopes.output[first][place]
        weights = by_total, by_output, base * slopes.running, base * slopes.utilisation, slopes.storage
        terms = [
            weight * decision
            for of_sort, decisions in zip(weights, [totals, *self._decisions(t)], strict=True)
            for weight, decision in zip(of_sort.tolist(), decisions, strict=True)
            if abs(weight) > NEGLIGIBLE
        ]
        return base * linear.constant + quicksum(terms)

    def _penalties(self, t: int, outline: Outline) -> Iterator[Any]:
        """Every condition is elastic, so that there is always a commitment to try."""
        units = self.units
        for balance in outline.balances:
            self.imbalances += (lack := units.amount(), surplus := units.amount())
            units.require(self._in_mw(t, balance) + lack - surplus == 0)
            yield OF_IMBALANCE * self._price * (lack + surplus)
        yield from self._without_balancer(t)
        for reserve in outline.reserves:
            yield self._price * self._lack_of(t, reserve)
        excess: dict[tuple[str, int | str, bool], tuple[Any, float]] = {}
        for condition in outline.conditions:
            key = condition.cause.kind, condition.cause.element, condition.cause.outage is None
            variable, price = excess.get(key) or (units.amount(), 0.0)
            excess[key] = variable, max(price, condition.price / self._window.base_mva)
            units.require(self._in_mw(t, condition.overshoot) <= variable)
        yield from (price * variable for variable, price in excess.values())

    def _without_balancer(self, t: int) -> Iterator[Any]:
        """Each island needs a unit with a share and some range, and one that holds a voltage."""
        network, units = self._window.steps[t].network, self.units
        available = fleets_of(self._window)[t].available
        for island in range(network.islands):
            is_there = network.island[available.bus] == island
            balancers = np.flatnonzero(is_there & (available.weight > 0))
            holders = np.flatnonzero(is_there & (available.q_max > available.q_min))
            ranges = sum(units.most[t][k] - units.least[t][k] for k in balancers)
            narrowest = self._window.base_mva * (available.p_max - available.p_min)[balancers].min(
                initial=1.0
            )
            for total in (ranges / float(narrowest / 100), sum(units.running[t][k] for k in holders)):
                if not isinstance(total, int | float):
                    units.require(total + (lack := units.amount()) >= 1)
                    yield OF_IMBALANCE * self._price * self._window.base_mva * lack

    def _lack_of(self, t: int, reserve: Reserve) -> Any:
        units, lack, worst_loss = self.units, self.units.amount(), self.units.amount()
        p, balancers = units.output[t], np.flatnonzero(reserve.balancers)
        if reserve.is_upwards:
            room = quicksum(units.most[t][k] - p[k] for k in balancers)
        else:
            room = quicksum(p[k] - units.least[t][k] for k in balancers)
        for lost in reserve.losses.values():
            units.require(worst_loss >= sum(units.most[t][k] if reserve.balancers[k] else p[k] for k in lost))
        units.require(room + lack >= worst_loss + self._in_mw(t, reserve.need))
        return lack

    def _add_objectives(self, t: int, outline: Outline) -> None:
        """With just the units that a solve had, the step costs what it cost there."""
        available = fleets_of(self._window)[t].available
        ends = self._window.base_mva * np.nan_to_num([available.p_min, available.p_max], posinf=0, neginf=0)
        least = sum(
            min(0.0, curve(low), curve(high))
            for curve, low, high in zip(available.p_cost, *ends, strict=True)
        )
        for on, objective in outline.objectives:
            distance = _distance(self.units.status[t], on)
            self.units.require(
                self.model.step_cost[t] >= objective - float(max(objective - least, 0)) * distance
            )


def _distance(status: np.ndarray, on: Bools) -> Any:
    """The number of units that differ."""
    return sum(1 - own if is_on else own for own, is_on in zip(status, on, strict=True))


def _values(expressions: Any) -> Floats:
    return np.array([value(own, exception=False) or 0.0 for own in expressions], float)
