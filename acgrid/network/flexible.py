"""Flexible loads: pools of heaters or coolers, whose baseline and capacities are curves of temperature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acgrid.arrays import Floats, Ints, no_ints


def final_energy(initial: Floats, planned: Floats | None) -> Floats:
    """What a window that ends with this step should leave stored."""
    return initial if planned is None else np.where(np.isnan(planned), initial, planned)


@dataclass(frozen=True)
class Curves:
    """One for each load: linear between its points, and constant beyond them."""

    temperature: tuple[Floats, ...] = ()
    value: tuple[Floats, ...] = ()

    def at(self, temperature: Floats, load: Ints | None = None) -> Floats:
        """Row k of `temperature` is that of load[k]; by default, of load k."""
        load = np.arange(len(self.value)) if load is None else load
        values = np.empty(temperature.shape)
        for k in np.unique(load):
            values[load == k] = np.interp(temperature[load == k], self.temperature[k], self.value[k])
        return values

    @property
    def largest(self) -> Floats:
        return np.array([points.max() for points in self.value])


@dataclass(frozen=True, eq=False)
class FlexibleLoads:
    """In one step. Energy is in p.u. · hours."""

    name: tuple[str, ...]
    bus: Ints
    initial: Floats
    temperature: Floats  # the forecast
    temperature_std: Floats
    share: Floats  # of an imbalance, while it holds
    reserve_price: Floats  # $/h per p.u.
    baselines: Curves
    powers: Curves
    energies: Curves
    hours: float = 1.0  # of the step
    hold_hours: float = 0.25
    planned: Floats | None = (
        None  # energy at the step's end, by a plan that is followed; NaN where it has none
    )

    def __len__(self) -> int:
        return len(self.name)

    @property
    def final(self) -> Floats:
        return final_energy(self.initial, self.planned)

    @cached_property
    def baseline(self) -> Floats:
        return self.baselines.at(self.temperature)

    @cached_property
    def baseline_slope(self) -> Floats:
        """Per degree, over one standard deviation each way."""
        std = self.temperature_std
        rise = self.baselines.at(self.temperature + std) - self.baselines.at(self.temperature - std)
        return np.divide(rise, 2 * std, out=np.zeros(len(self)), where=std > 0)

    @property
    def payback(self) -> float:
        """ρ: what a load takes back in the rest of the step, for each unit of power that it held."""
        return self.hold_hours / (self.hours - self.hold_hours)


NO_FLEXIBLE_LOADS = FlexibleLoads(
    name=(),
    bus=no_ints(),
    initial=np.zeros(0),
    temperature=np.zeros(0),
    temperature_std=np.zeros(0),
    share=np.zeros(0),
    reserve_price=np.zeros(0),
    baselines=Curves(),
    powers=Curves(),
    energies=Curves(),
)
