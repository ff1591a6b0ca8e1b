"""The power and the energy of flexible loads, and their reserves."""

from abc import abstractmethod

import numpy as np

from acgrid.arrays import Floats, Ints
from problem.conditions import Conditions
from problem.controls.flexible import CONSUMPTION, FLEXIBLE_ENERGY
from problem.limits.kind import NARROWEST, NOT_HARD, Bounds, HardBounds, HardConstraints
from problem.limits.sharing import Schedule, SharingKind
from problem.outages import Stage

NO_BOUND = 1e3  # p.u.


class OfFlexibleLoads(SharingKind):
    def elements(self, step: Conditions) -> tuple[str, ...]:
        return step.network.flexible.name

    def balancers(self, step: Conditions) -> Ints:
        return len(step.network.units) + np.arange(len(step.network.flexible))

    def hard_form(self, step: Conditions) -> HardBounds | HardConstraints:
        return NOT_HARD


class Capacity(OfFlexibleLoads):
    """From 0 to a capacity that follows the temperature."""

    of_temperature = True

    @abstractmethod
    def capacity(self, step: Conditions, load: Ints, temperature: Floats) -> Floats:
        """Row k of `temperature` is that of load[k]."""

    @abstractmethod
    def scale(self, step: Conditions) -> Floats: ...

    def per_degree(self, step: Conditions) -> Floats:
        """By load, what its temperature's error adds to the value."""
        return np.zeros(len(step.network.flexible))

    def bounds(self, step: Conditions, stage: Stage) -> Bounds:
        flexible = step.network.flexible
        upper = self.capacity(step, np.arange(len(flexible)), flexible.temperature)
        return Bounds(
            np.append(upper, np.zeros(len(upper))), np.tile(self.scale(step).clip(min=NARROWEST), 2)
        )

    def fall(self, step: Conditions, load: Ints, degrees: Floats) -> Floats:
        """[load, point]: of the capacity, under these errors of the temperature."""
        forecast = step.network.flexible.temperature[load, None]
        return self.capacity(step, load, forecast) - self.capacity(step, load, forecast + degrees)


class Power(Capacity):
    name, number, title, unit = "power", 6, "consumption of flexible load {}", "MW"

    def capacity(self, step: Conditions, load: Ints, temperature: Floats) -> Floats:
        return step.network.flexible.powers.at(temperature, load)

    def scale(self, step: Conditions) -> Floats:
        return step.network.flexible.powers.largest

    def schedule(self, step: Conditions) -> Schedule:
        return Schedule(((1.0, CONSUMPTION),), np.zeros(len(step.network.flexible)))

    def per_share(self, step: Conditions) -> float:
        return -1.0

    def per_degree(self, step: Conditions) -> Floats:
        return step.network.flexible.baseline_slope

    def hard_form(self, step: Conditions) -> HardBounds:
        loads = np.arange(len(step.network.flexible))
        return HardBounds(CONSUMPTION, loads, loads)


class Energy(Capacity):
    """At the step's end, less what the load has held back. It is over the step's hours, and so priced as
    power.
    """

    name, number, title, unit = "energy", 7, "energy of flexible load {}", "MWh"
    in_relief = False

    def capacity(self, step: Conditions, load: Ints, temperature: Floats) -> Floats:
        return step.network.flexible.energies.at(temperature, load) / step.network.flexible.hours

    def scale(self, step: Conditions) -> Floats:
        return step.network.flexible.energies.largest / step.network.flexible.hours

    def schedule(self, step: Conditions) -> Schedule:
        flexible = step.network.flexible
        return Schedule(((1 / flexible.hours, FLEXIBLE_ENERGY),), np.zeros(len(flexible)))

    def per_share(self, step: Conditions) -> float:
        return -step.network.flexible.hold_hours / step.network.flexible.hours

    def to_user(self, step: Conditions) -> float:
        return step.base_mva * step.network.flexible.hours


POWER, ENERGY = Power(), Energy()


class EarlyEnergy(Energy):
    """Likewise, when `hold` ends: E − (h − τ) (p − B)."""

    number, second_of = 8, ENERGY

    def schedule(self, step: Conditions) -> Schedule:
        flexible = step.network.flexible
        rest = 1 - flexible.hold_hours / flexible.hours
        return Schedule(
            ((1 / flexible.hours, FLEXIBLE_ENERGY), (-rest, CONSUMPTION)), rest * flexible.baseline
        )


class LoadReserve(OfFlexibleLoads):
    """s Δ alone, in the intact state. It goes by the name of `power`, whose rules it has."""

    name, number, title, unit = POWER.name, 9, "reserve of flexible load {}", "MW"
    is_limit = in_relief = False

    def bounds(self, step: Conditions, stage: Stage) -> Bounds:
        scale, far = POWER.bounds(step, stage).scale, NO_BOUND if stage is Stage.INTACT else np.inf
        return Bounds(np.repeat([far, -far], len(scale) // 2), scale)

    def schedule(self, step: Conditions) -> Schedule:
        return Schedule((), np.zeros(len(step.network.flexible)))

    def reserve_prices(self, step: Conditions) -> Floats:
        return np.outer([1.0, 0.0], step.network.flexible.reserve_price)


LOAD_RESERVE = LoadReserve()
FLEXIBLE_KINDS = POWER, ENERGY, EarlyEnergy(), LOAD_RESERVE
