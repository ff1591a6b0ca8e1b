"""The net output of storage. Its power and energy limits span steps, so the dispatch model has them."""

import numpy as np

from acgrid.arrays import Floats, Ints
from problem.conditions import Conditions
from problem.controls.control import Columns, Infeed, Injection


class StoragePower(Infeed):
    name, field, variable, column, in_mw = "storage", "storage", "storage_mw", "p_mw", True
    table, element_column = "storage", "name"

    def elements(self, step: Conditions) -> tuple[str, ...]:
        return step.network.storage.name

    def bounds(self, step: Conditions) -> tuple[Floats, Floats]:
        unbounded = np.full(len(step.network.storage), np.inf)
        return -unbounded, unbounded

    def set_points(self, step: Conditions) -> Ints:
        return np.arange(len(step.network.storage))

    def injection(self, step: Conditions) -> Injection:
        storage = step.network.storage
        return Injection(storage.bus, np.ones(len(storage)))

    def to_table(self, step: Conditions, values: Floats) -> Columns:
        network = step.network
        return {**super().to_table(step, values), "bus": network.site_names[network.storage.bus]}


STORAGE_POWER = StoragePower()
