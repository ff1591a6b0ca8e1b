"""Few rows with weights, in place of many that are equally likely. The extreme ones all stay."""

import numpy as np

from risk.arrays import Floats, Ints

MOST_ROWS = 768


def condensed(rows: Floats) -> tuple[Floats, Floats]:
    """The rows that stay, and their weights.

    A row's chance to stay falls with its rank: on each side of the total and of each column, and in its
    distance from the middle. Rows are drawn evenly along the total, and weigh the inverse of that chance.
    """
    count, columns = rows.shape
    if count <= MOST_ROWS:
        return rows, np.full(count, 1 / count)
    centred, total = rows - rows.mean(axis=0), rows.sum(axis=1)
    distance = (centred @ np.linalg.pinv(centred.T @ centred, hermitian=True) * centred).sum(axis=1)
    worth = 1 / _rank(-distance) + _at_either_end(total) / 2 + sum(map(_at_either_end, rows.T)) / columns

    falling = np.sort(worth)[::-1]
    per_worth = (MOST_ROWS - np.arange(MOST_ROWS)) / np.cumsum(falling[::-1])[::-1][:MOST_ROWS]
    chance = np.minimum(worth * per_worth[np.argmax(per_worth * falling[:MOST_ROWS] <= 1)], 1.0)
    order = np.argsort(total, kind="stable")
    sure, unsure = np.flatnonzero(chance == 1), order[chance[order] < 1]
    drawn = unsure[np.searchsorted(np.cumsum(chance[unsure]), np.arange(MOST_ROWS - len(sure)) + 0.5)]
    weights = len(unsure) / chance[drawn] / (1 / chance[drawn]).sum()
    return rows[np.append(sure, drawn)], np.append(np.ones(len(sure)), weights) / count


def _rank(values: Floats) -> Ints:
    """From 1 for the least."""
    rank = np.empty(len(values), np.int64)
    rank[np.argsort(values, kind="stable")] = np.arange(1, len(values) + 1)
    return rank


def _at_either_end(values: Floats) -> Floats:
    rank = _rank(values)
    return 1 / rank + 1 / (len(values) + 1 - rank)
