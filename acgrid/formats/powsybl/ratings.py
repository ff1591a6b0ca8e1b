"""The loading limits of branches, in MVA at the nominal voltage."""

import math
from collections import defaultdict
from typing import Any

from acgrid.formats.powsybl.tables import UNLIMITED

_PERMANENT = -1  # as a limit's duration
_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}


class Ratings:
    def __init__(self, network: Any) -> None:
        # By element and side, by what is limited, by duration in seconds.
        self._limits: dict[tuple[str, str], dict[str, dict[int, float]]] = defaultdict(
            lambda: defaultdict(dict)
        )
        for limit in network.get_loading_limits().reset_index().itertuples():
            if 0 < limit.value < UNLIMITED:
                self._limits[limit.element_id, limit.side][limit.type][limit.acceptable_duration] = (
                    limit.value
                )

    @property
    def quantities(self) -> set[str]:
        return {quantity for limits in self._limits.values() for quantity in limits}

    def of(self, element: str, kv_by_side: dict[str, float]) -> tuple[float, float]:
        """The lowest permanent limit of those sides, and the lowest of their longest temporary ones.

        A side with no temporary limit keeps its permanent one after an outage. 0 means none.
        """
        intact = after_outage = math.inf
        for side, kv in kv_by_side.items():
            for quantity, by_duration in self._limits.get((element, _SIDES[side]), {}).items():
                to_mva = math.sqrt(3) * kv / 1000 if quantity == "CURRENT" else 1.0
                intact = min(intact, to_mva * by_duration.get(_PERMANENT, math.inf))
                after_outage = min(after_outage, to_mva * by_duration[max(by_duration)])
        return (0.0 if math.isinf(intact) else intact), (0.0 if math.isinf(after_outage) else after_outage)
