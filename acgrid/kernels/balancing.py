"""Units that stop at their limits as they share an imbalance.

A unit moves by clip(share · signal, low, high), where the signal is whatever makes the moves of its island
add up to their part of the imbalance Δ. So a move is piecewise linear in Δ, with a corner wherever some unit
reaches a limit. Past the last corner, what is left is spread by the plain shares.

The power-flow equations know only moves of the form offset + slope · Δ. The kernels edit each lane's bus
table so that this line passes through the clipped move.
"""

from typing import NamedTuple

import numpy as np

from acgrid.arrays import Floats, Ints, no_ints
from acgrid.kernels.lanes import inlined, kernel

WIDEST_MOVE = 1e3  # p.u.; stands in for an infinite limit
NARROW = 1e-4  # p.u. of imbalance; a mean slope over this is the slope at a point


class Moves(NamedTuple):
    """[case, unit]"""

    move: Floats
    past: Floats  # how far the unit was asked past its limit; negative at the lower one
    by_share: Floats  # the derivative of its move by its own share, at a fixed signal


class Balancers(NamedTuple):
    """The units of some states. States in which they have the same shares and ranges share a row."""

    bus: Ints  # by unit
    island: Ints  # likewise
    by_island: Ints  # the units, sorted by island
    first: Ints  # by island, where its units begin in that order; its corners begin at twice that
    row: Ints  # by state
    share: Floats  # [row, unit]
    low: Floats  # likewise: the range of its move
    high: Floats
    corner_signal: Floats  # [row, corner]
    corner_imbalance: Floats
    offset: Floats  # [state, unit]: the line that the state's bus table has for each move
    slope: Floats

    @classmethod
    def none(cls, states: int) -> "Balancers":
        by_unit = np.zeros((states, 0))
        numbers = no_ints(), no_ints(), no_ints(), np.zeros(1, np.int64), np.zeros(states, np.int64)
        return cls(*numbers, *[by_unit] * 7)

    @classmethod
    def of(
        cls, bus: Ints, island: Ints, islands: int, share: Floats, low: Floats, high: Floats
    ) -> "Balancers":
        """From arrays [state, unit]. A unit with no share does not move. The line is that of the plain
        shares.
        """
        low, high = (np.where(share > 0, end.clip(-WIDEST_MOVE, WIDEST_MOVE), 0.0) for end in (low, high))
        is_new = np.ones(len(share), bool)
        is_new[1:] = ((share[1:] != share[:-1]) | (low[1:] != low[:-1])).any(axis=1)
        rows = share[is_new], low[is_new], high[is_new]
        by_island = np.argsort(island, kind="stable")
        first = np.searchsorted(island[by_island], np.arange(islands + 1))
        corners = [
            _corners(*(table[:, units] for table in rows)) for units in np.split(by_island, first[1:-1])
        ]
        signal, imbalance = (np.ascontiguousarray(np.hstack(part)) for part in zip(*corners, strict=True))
        numbers = bus.copy(), island.copy(), by_island, first, np.cumsum(is_new) - 1
        return cls(*numbers, *rows, signal, imbalance, np.zeros(share.shape), np.array(share, order="C"))

    @property
    def saturate(self) -> bool:
        return len(self.bus) > 0

    def take(self, states: Ints) -> "Balancers":
        return self._replace(row=self.row[states], offset=self.offset[states], slope=self.slope[states])

    def by_islands(self, of_units: Floats) -> Floats:
        """Sums [case, unit] to [case, island]."""
        return of_units @ (self.island[:, None] == np.arange(len(self.first) - 1))

    def reserves(self) -> tuple[Floats, Floats]:
        """[state, island]: the highest and the lowest total move."""
        return self.by_islands(self.high)[self.row], self.by_islands(self.low)[self.row]

    def moves(self, state: Ints, imbalance: Floats) -> Moves:
        """Case k is the state state[k] with imbalance[k, island]."""
        row, signal, beyond = self.row[state], np.zeros(imbalance.shape), np.zeros(imbalance.shape)
        _find_signals(self, row, np.array(imbalance, order="C"), signal, beyond)
        share, signal, beyond = self.share[row], signal[:, self.island], beyond[:, self.island]
        asked = share * signal
        within = asked.clip(self.low[row], self.high[row])
        past = asked - within + share * beyond
        return Moves(within + share * beyond, past, np.where(past != 0, beyond, signal))

    def mean_slopes(self, state: Ints, imbalance: Floats, width: Floats | float) -> Floats:
        """[case, unit]: of the moves, over `width` either way from each imbalance."""
        up, down = self.moves(state, imbalance + width).move, self.moves(state, imbalance - width).move
        return (up - down) / (2 * np.broadcast_to(width, imbalance.shape)[:, self.island])


def _corners(share: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """[row, corner] of one island: the signals at which a unit leaves or reaches a limit, and Δ there."""
    signal = np.hstack([low, high]) / np.tile(np.where(share > 0, share, 1.0), 2)
    order = np.argsort(signal, axis=1, kind="stable")
    signal = np.take_along_axis(signal, order, axis=1)
    free_share = np.cumsum(np.take_along_axis(np.hstack([share, -share]), order, axis=1), axis=1)
    total = np.zeros(signal.shape)
    total[:, 1:] = np.cumsum(np.maximum(free_share[:, :-1], 0.0) * np.diff(signal, axis=1), axis=1)
    of_units = share.sum(axis=1, keepdims=True)  # flexible loads have the rest
    return signal, (total + low.sum(axis=1, keepdims=True)) / np.where(of_units > 0, of_units, 1.0)


@inlined
def _locate(
    balancers: Balancers, row: int, island: int, imbalance: float
) -> tuple[float, float, float, float]:
    """The signal; the imbalance beyond the last corner; and of the piece between two corners that it lies on,
    the signal in its middle and the signal's slope. Beyond the corners that slope is 0.
    """
    signal, at = balancers.corner_signal, balancers.corner_imbalance
    below, above = 2 * balancers.first[island], 2 * balancers.first[island + 1] - 1
    if above < below:
        return 0.0, 0.0, 0.0, 0.0
    if not imbalance < at[row, above]:
        return signal[row, above], imbalance - at[row, above], 0.0, 0.0
    if imbalance < at[row, below]:
        return signal[row, below], imbalance - at[row, below], 0.0, 0.0
    while above - below > 1:
        middle = (below + above) // 2
        if imbalance < at[row, middle]:
            above = middle
        else:
            below = middle
    rise = signal[row, above] - signal[row, below]
    rate = rise / (at[row, above] - at[row, below])
    return signal[row, below] + rate * (imbalance - at[row, below]), 0.0, signal[row, below] + rise / 2, rate


@kernel
def _find_signals(balancers: Balancers, row: Ints, imbalance: Floats, signal: Floats, beyond: Floats) -> None:
    for case in range(len(row)):
        for island in range(len(balancers.first) - 1):
            found = _locate(balancers, row[case], island, imbalance[case, island])
            signal[case, island], beyond[case, island] = found[0], found[1]


OFFSET, SLOPE = range(2)  # the columns of `lines`, which is [unit, column, lane]


@kernel
def start_lines(balancers: Balancers, state: int, lines: Floats, lane: int) -> None:
    for unit in range(len(balancers.bus)):
        lines[unit, OFFSET, lane] = balancers.offset[state, unit]
        lines[unit, SLOPE, lane] = balancers.slope[state, unit]


@kernel
def clip_moves(
    balancers: Balancers,
    state: int,
    imbalance: Floats,
    lines: Floats,
    buses: Floats,
    share_column: int,
    lane: int,
) -> None:
    """Puts the clipped moves of a lane's imbalance into `buses`, whose first column is P. Where that table
    has a column of shares, they become the slopes of the moves, so that the Jacobian is exact.
    """
    row = balancers.row[state]
    for island in range(len(balancers.first) - 1):
        total = imbalance[island, 0, lane]
        signal, beyond, middle, rate = _locate(balancers, row, island, total)
        for place in range(balancers.first[island], balancers.first[island + 1]):
            unit = np.uint64(balancers.by_island[place])
            share, low, high = balancers.share[row, unit], balancers.low[row, unit], balancers.high[row, unit]
            bus = np.uint64(balancers.bus[unit])
            if share_column < buses.shape[1]:
                slope = share if rate == 0 else share * rate * (low < share * middle < high)
                buses[bus, share_column, lane] += slope - lines[unit, SLOPE, lane]
                lines[unit, SLOPE, lane] = slope
            move = min(max(share * signal, low), high) + share * beyond
            offset = move - lines[unit, SLOPE, lane] * total
            buses[bus, 0, lane] += offset - lines[unit, OFFSET, lane]
            lines[unit, OFFSET, lane] = offset
