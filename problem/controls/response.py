"""The response to errors: the shares in balancing, and the errors' power ratios.

They move margins more than they move the forecast state, so `contingency.cuts.response` has their gradients.
"""

import numpy as np

from acgrid.arrays import Floats, Ints
from problem.conditions import Conditions
from problem.controls.control import Columns, Control
from problem.controls.flexible import OfFlexibleLoads
from problem.controls.units import OfUnits
from problem.errors import LOAD
from problem.shares import unit_shares

LEAST_SHARE = 1e-4  # of its given one, so that some unit is left to balance after any outage


class Shares(OfUnits):
    """f; see `problem.shares`."""

    name, field, variable, column = "share", "unit_share", "participation", "participation"
    clips = False  # only their proportions count, so any weights will do
    is_response = True

    def decided(self, step: Conditions) -> bool:
        return step.response.shares

    def given(self, step: Conditions) -> Floats:
        network = step.network
        return unit_shares(network, network.units.weight, network.flexible.share, relief=False)

    def bounds(self, step: Conditions) -> tuple[Floats, Floats]:
        """A unit that was given no share gets none."""
        share = self.given(step)
        return LEAST_SHARE * share, (share > 0).astype(float)

    def from_table(self, step: Conditions, table: Columns) -> Floats:
        """Decided shares leave none for a unit that the table lacks."""
        return np.nan_to_num(super().from_table(step, table))


class ReliefShares(Shares):
    """w, in which the intact state is linear. Users see r, which is w scaled to a sum of one."""

    name = field = variable = "relief_share"
    column = "redispatch_participation"

    def decided(self, step: Conditions) -> bool:
        return step.response.shares and len(step.network.flexible) > 0

    def given(self, step: Conditions) -> Floats:
        network = step.network
        return unit_shares(network, network.units.weight, network.flexible.share, relief=True)

    def bounds(self, step: Conditions) -> tuple[Floats, Floats]:
        least, most = super().bounds(step)
        return least, most * (1 + step.network.flexible.payback)

    def to_user(self, step: Conditions, values: Floats) -> Floats:
        flexible = step.network.flexible
        if len(flexible) == 0:
            return np.full(len(values), np.nan)
        return unit_shares(step.network, values, np.zeros(len(flexible)), relief=True)


class LoadShares(OfFlexibleLoads):
    """s"""

    name, field, variable, column = "load_share", "load_share", "flexible_participation", "participation"
    is_response = True

    def decided(self, step: Conditions) -> bool:
        return step.response.shares and super().decided(step)

    def given(self, step: Conditions) -> Floats:
        return step.network.flexible.share

    def bounds(self, step: Conditions) -> tuple[Floats, Floats]:
        share = self.given(step)
        return np.zeros(len(share)), (share > 0).astype(float)


class PowerRatio(Control[Conditions]):
    name, field, variable, column = "ratio", "power_ratio", "power_ratio", "power_ratio"
    table = "errors"
    typical_step = 30.0  # they have so weak an effect that they may swing freely
    is_response = True

    def elements(self, step: Conditions) -> Ints:
        return np.arange(len(step.errors))

    def decided(self, step: Conditions) -> bool:
        return step.response.max_power_ratio is not None

    def given(self, step: Conditions) -> Floats:
        return step.errors.power_ratio

    def initial(self, step: Conditions) -> Floats:
        return self.given(step).clip(*self.bounds(step))

    def bounds(self, step: Conditions) -> tuple[Floats, Floats]:
        """Only a source can be told what Q to give; a load's error keeps its own ratio."""
        largest, of_load = step.response.max_power_ratio or np.inf, step.errors.source == LOAD
        return np.where(of_load, self.given(step), -largest), np.where(of_load, self.given(step), largest)

    def to_table(self, step: Conditions, values: Floats) -> Columns:
        """In the errors' order, and only where the ratios were decided."""
        errors, listed = step.errors, slice(None if self.decided(step) else 0)
        names = np.array([*step.network.sources.name, ""], object)
        return {
            "source": names[errors.source[listed]],
            "bus": step.network.site_names[errors.bus[listed]],
            self.column: values[listed],
        }

    def fits(self, step: Conditions, table: Columns) -> bool:
        return len(table[self.column]) <= len(step.errors)

    def from_table(self, step: Conditions, table: Columns) -> Floats:
        listed = np.asarray(table[self.column], float)[: len(step.errors)]
        return np.pad(listed, (0, len(step.errors) - len(listed)), constant_values=np.nan)


SHARES, RELIEF_SHARES, LOAD_SHARES, POWER_RATIO = Shares(), ReliefShares(), LoadShares(), PowerRatio()
