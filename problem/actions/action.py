"""Remedial actions, as a study states them."""

from dataclasses import dataclass

OPEN, CLOSE, TRIP, SET_SHUNT, SHED = MEASURE_KINDS = ("open", "close", "trip", "shunt", "shed")
REDISPATCH = "redispatch"
AUTOMATIC, MANUAL = "automatic", "manual"
SWITCHING = "find_switching"  # the name of each action that the solve finds by itself


@dataclass(frozen=True)
class Measure:
    """One line of an action."""

    kind: str
    element: int  # a branch's row, a unit's row or a bus's number
    value: float = 0.0  # the bus's Bs afterwards, in MVAr; or the most MW to shed
    price: float = 0.0  # of a shed, in $/h for each MW

    @property
    def equipment(self) -> tuple[str, int]:
        """The actions of one outage do not share any."""
        return OPEN if self.kind == CLOSE else self.kind, self.element


@dataclass(frozen=True)
class Action:
    name: str
    measures: tuple[Measure, ...]
    is_automatic: bool = False
    outages: frozenset[str] | None = None  # the ids of those that may use it; None for any
    price: float = 0.0  # $/h if any does

    @classmethod
    def opening(cls, row: int) -> "Action":
        return cls(SWITCHING, (Measure(OPEN, row),))

    @property
    def timing(self) -> str:
        return AUTOMATIC if self.is_automatic else MANUAL

    def of_kind(self, kind: str) -> list[Measure]:
        return [measure for measure in self.measures if measure.kind == kind]

    def serves(self, outage_id: str) -> bool:
        return self.outages is None or outage_id in self.outages

    @property
    def is_standing_scheme(self) -> bool:
        """It was built for its outages, and costs nothing. So a search begins with it."""
        return self.is_automatic and self.outages is not None and not self.price

    def goes_with(self, other: "Action") -> bool:
        own = {measure.equipment for measure in self.measures}
        return own.isdisjoint(measure.equipment for measure in other.measures)


@dataclass(frozen=True)
class Remedies:
    """What each outage may choose from."""

    actions: tuple[Action, ...] = ()
    most: int = 2
    find_switching: bool = False

    def __bool__(self) -> bool:
        return bool(self.actions or self.find_switching) and self.most > 0

    def named(self, name: str, element: int) -> Action | None:
        """The action that a result's line is from. `element` is that line's."""
        if name == SWITCHING:
            return Action.opening(element)
        return next((action for action in self.actions if action.name == name), None)
