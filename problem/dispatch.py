"""The values of all controls in one step."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from acgrid.arrays import Complexes, Floats


@dataclass(frozen=True)
class Dispatch:
    """Every field is complete: where a control is not decided, it holds the study's values."""

    voltage: Complexes
    p: Floats
    q: Floats
    utilisation: Floats
    source_q: Floats
    storage: Floats  # discharging
    consumption: Floats  # of the flexible loads
    flexible_energy: Floats  # that they store at the step's end
    unit_share: Floats  # of an imbalance; with the loads' shares, those of an island sum to one
    load_share: Floats
    relief_share: Floats  # of the units, once they take over from the loads and repay them
    power_ratio: Floats  # of the errors
    actions: dict[int, Floats] = field(default_factory=dict)  # by state; see `problem.actions.amounts`
    lever: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, values: Mapping[str, Floats]) -> "Dispatch":
        """From the values of each control, by its `field`."""
        others = dict(values)
        voltage = others.pop("magnitude") * np.exp(1j * others.pop("angle"))
        return cls(voltage, **others, actions={})

    @property
    def angle(self) -> Floats:
        return np.angle(self.voltage)

    @property
    def magnitude(self) -> Floats:
        return np.abs(self.voltage)
