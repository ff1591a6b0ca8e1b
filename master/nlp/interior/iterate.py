"""The method's unknowns, and where they start.

Each bound has a slack of its own, which equals its room only in the end. So a warm start can move the slacks
into the interior and leave x where it is: pushing a voltage off its bound would wreck the balances.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats
from master.nlp.interior.form import Form, Values

PUSH = 0.01  # from a cold start's bounds
SLACK_PER_PRICE = 0.01  # a bound with less room for each unit of its price is taken to bind
GAP_SHARE = 0.5  # of the mean duality gap; with much less, the first steps jam at the bounds
BREACH_PRICE = (
    100.0  # what a broken bound counts for in that gap; after scaling, the dearest excess costs this
)
LEAST_BARRIER = 1e-5


@dataclass(frozen=True)
class Iterate:
    values: Values
    multipliers: Floats  # by constraint; an inequality's follows from the prices of its bounds
    slack: Floats  # by bound, and positive
    price: Floats  # likewise

    @classmethod
    def of(cls, form: Form, values: Values, multipliers: Floats, slack: Floats, price: Floats) -> "Iterate":
        of_bounds = form.by_item(-form.sign * price)[form.variables :]
        return cls(values, np.where(form.is_equality, multipliers, of_bounds), slack, price)

    @property
    def mean_gap(self) -> float:
        return float(self.slack @ self.price) / max(len(self.slack), 1)


def cold_start(form: Form, x: Floats) -> Iterate:
    lower, upper = form.lower[: form.variables], form.upper[: form.variables]
    lowest = lower + PUSH * np.minimum(np.maximum(np.abs(lower), 1.0), upper - lower)
    highest = upper - PUSH * np.minimum(np.maximum(np.abs(upper), 1.0), upper - lower)
    values = form.at(np.fmin(np.fmax(x, lowest), highest))  # an infinite bound has given NaN
    slack = np.maximum(np.abs(values.room), PUSH * np.minimum(form.width, 1.0))
    return Iterate.of(form, values, np.zeros(form.constraints), slack, np.ones(len(slack)))


def warm_start(form: Form, values: Values, multipliers: Floats, price: Floats, least: float = 0.0) -> Iterate:
    """Each product of a slack and its price is raised to one barrier, at least `least`.

    How far the optimum has moved shows in the duality gap of the old one, so the barrier is a share of that.
    A bound that binds gets there by its slack, and any other by its price.
    """
    room = values.room
    gap = (np.abs(room) @ price - BREACH_PRICE * np.minimum(room, 0.0).sum()) / max(len(room), 1)
    barrier = max(GAP_SHARE * gap, LEAST_BARRIER, least)
    # The slack s with s − SLACK_PER_PRICE · barrier / s = room − SLACK_PER_PRICE · price.
    freedom = room - SLACK_PER_PRICE * price
    larger = (np.abs(freedom) + np.sqrt(freedom**2 + 4 * SLACK_PER_PRICE * barrier)) / 2
    slack = np.maximum(np.where(freedom > 0, larger, SLACK_PER_PRICE * barrier / larger), np.abs(room))
    return Iterate.of(form, values, multipliers, slack, np.maximum(price, barrier / slack))
