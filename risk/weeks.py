"""Neighbouring rows of a history are alike, as weather lasts for days. Whole weeks are nearly independent."""

import numpy as np

from risk.arrays import Floats, Ints

WEEK_SECONDS, WEEK_ROWS = 7 * 86_400, 168  # rows with no times are taken as hours
FEWEST = 8  # weeks; a shorter history is cut into this many equal parts instead
TAIL = 0.05  # of the rows, on each side


def number_weeks(count: int, seconds: Ints | None) -> Ints:
    """The week of each of `count` rows in order of time."""
    week = np.arange(count) // WEEK_ROWS if seconds is None else (seconds - seconds[:1]) // WEEK_SECONDS
    week = np.unique(week, return_inverse=True)[1]
    return week if week.max(initial=0) + 1 >= FEWEST else np.arange(count) * FEWEST // count


def split_by_weeks(
    weeks: Ints, least_first: int, least_second: int, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """The rows of two sets, as even as their least sizes allow.

    Of each two weeks in turn one goes to either set, so both have all seasons. Only if the sizes leave no
    choice is one week cut.
    """
    pair = weeks // 2
    is_second = weeks % 2 == rng.integers(2, size=pair.max() + 1)[pair]
    order = np.lexsort((weeks, is_second))
    fewest, most = least_first, len(weeks) - least_second
    cuts = np.flatnonzero(np.diff(weeks[order])) + 1
    cuts = cuts[(cuts >= fewest) & (cuts <= most)]
    cut = cuts[np.abs(cuts - np.count_nonzero(~is_second)).argmin()] if len(cuts) else fewest
    return order[:cut], order[cut:]


def dependence(values: Floats, weeks: Ints) -> float:
    """How many rows are worth one independent one, for counting rare events.

    It is the variance between weeks of the number of rows in a tail, over what independent rows would give,
    as a mean over both tails of each column and of their sum. A value that chance explains counts as 1.
    """
    week = np.unique(weeks, return_inverse=True)[1]
    sizes = np.bincount(week)
    columns = np.column_stack([values, values.sum(axis=1)])
    columns = np.hstack([columns, -columns])
    in_tail = columns > np.quantile(columns, 1 - TAIL, axis=0)
    in_tail = in_tail[:, in_tail.any(axis=0)]
    if len(sizes) < 2 or in_tail.shape[1] == 0:
        return 1.0
    share = in_tail.mean(axis=0)
    counts = np.array([np.bincount(week, column) for column in in_tail.T])
    between = ((counts - share[:, None] * sizes) ** 2).sum(axis=1) * len(sizes) / (len(sizes) - 1)
    ratio = float(np.mean(between / (len(week) * share * (1 - share))))
    return ratio if ratio > 1 + 2 * np.sqrt(2 / (len(sizes) - 1)) else 1.0
