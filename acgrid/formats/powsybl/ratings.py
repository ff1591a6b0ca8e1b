"""The loading limits of branches, in MVA at the nominal voltage."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from acgrid.faults import some
from acgrid.formats.powsybl.tables import UNLIMITED
from acgrid.notes import LeftOut

_PERMANENT = -1  # as a limit's duration
_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}

Limits = dict[tuple[str, str], dict[int, float]]  # by group and by what is limited, by duration in seconds


class EndRating(NamedTuple):
    intact: float = math.inf
    after_outage: float = math.inf
    is_current: bool = False


class Ratings:
    """An end has the groups of limits that the file selects. If it selects none, all of them hold."""

    def __init__(self, network: Any) -> None:
        selected: dict[tuple[str, str], Limits] = defaultdict(lambda: defaultdict(dict))
        others: dict[tuple[str, str], Limits] = defaultdict(lambda: defaultdict(dict))
        table = network.get_loading_limits(all_attributes=True, show_inactive_sets=True)
        for limit in table.reset_index().itertuples():
            of_end = (selected if limit.selected else others)[limit.element_id, limit.side]
            if 0 < limit.value < UNLIMITED:
                of_end[limit.group_name, limit.type][limit.acceptable_duration] = limit.value
        self._limits = others | selected
        self._unselected = dict.fromkeys(
            element for element, side in others if (element, side) not in selected
        )
        self._passed_over = dict.fromkeys(element for element, side in others if (element, side) in selected)

    def of(self, element: str, side: str, kv: float) -> EndRating:
        """The lowest permanent limit, and the lowest of the longest temporary ones.

        A group with no temporary limit keeps its permanent one after an outage.
        """
        ratings = []
        for (_, quantity), by_duration in self._limits.get((element, _SIDES[side]), {}).items():
            to_mva = math.sqrt(3) * kv / 1000 if quantity == "CURRENT" else 1.0
            permanent, longest = by_duration.get(_PERMANENT, math.inf), by_duration[max(by_duration)]
            ratings.append(EndRating(to_mva * permanent, to_mva * longest, quantity == "CURRENT"))
        after_outage = min((rating.after_outage for rating in ratings), default=math.inf)
        return min(ratings, default=EndRating())._replace(after_outage=after_outage)

    def notes(self) -> Iterator[str]:
        kinds = {end: {quantity for _, quantity in limits} for end, limits in self._limits.items()}
        if any("CURRENT" in own for own in kinds.values()):
            yield "The file rates branches by current; limits.thermal = 'case' does the same."
        if any("ACTIVE_POWER" in own for own in kinds.values()):
            yield "A branch's limit in MW counts as one in MVA."
        if mixed := dict.fromkeys(
            element for (element, _), own in kinds.items() if "CURRENT" in own and own - {"CURRENT"}
        ):
            yield LeftOut(
                f"Of limits on current and on power, only the lower at nominal voltage holds: {some(mixed)}."
            )
        if self._unselected:
            elements = some(self._unselected)
            yield f"The file selects none of their sets of limits, so the tightest holds: {elements}."
        if self._passed_over:
            yield LeftOut(
                f"Sets of limits that the file does not select are not checked: {some(self._passed_over)}."
            )
