"""Line charts, as the geometry that the page's SVG macro draws."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 520, 220, 62, 24, 10, 26
MOST_POINTS = 1000


@dataclass(frozen=True)
class Chart:
    title: str
    lines: list[tuple[str, list[tuple[float, float]]]]  # name and points
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def chart(
    title: str, labels: Sequence[object], series: Mapping[str, Floats], logarithmic: bool = False
) -> Chart | None:
    """One point for each label. None if there is nothing to draw."""
    values = {name: np.asarray(each, float) for name, each in series.items()}
    if logarithmic:
        values = {name: np.log10(np.where(each > 0, each, np.nan)) for name, each in values.items()}
    known = np.concatenate([np.zeros(0), *(each[np.isfinite(each)] for each in values.values())])
    if len(known) == 0:
        return None
    ticks = _ticks(known.min(), known.max(), whole=logarithmic)
    x = np.linspace(LEFT, WIDTH - RIGHT, len(labels)).round(1)

    def height(value: Floats) -> Floats:
        return np.interp(value, ticks[[0, -1]], [HEIGHT - BOTTOM, TOP]).round(1)

    lines = []
    for name, each in values.items():
        shown = np.flatnonzero(np.isfinite(each))
        if len(shown) > MOST_POINTS:  # of each stretch, the highest, so that no peak is lost
            shown = np.array([part[each[part].argmax()] for part in np.array_split(shown, MOST_POINTS)])
        lines.append((name, list(zip(x[shown].tolist(), height(each[shown]).tolist(), strict=True))))
    x_ticks = [(x[k], str(labels[k])) for k in range(0, len(labels), -(-len(labels) // 6))]
    y_ticks = [
        (y, _short(10**tick if logarithmic else tick)) for y, tick in zip(height(ticks), ticks, strict=True)
    ]
    return Chart(title, lines, x_ticks, y_ticks)


def axis(
    low: float, high: float, start: float, end: float
) -> tuple[Callable[[Floats], Floats], list[tuple[float, str]]]:
    """From values to places between `start` and `end`, and the ticks with their labels."""
    ticks = _ticks(low, high, whole=False)

    def place(value: Floats) -> Floats:
        return np.interp(value, ticks[[0, -1]], [start, end]).round(1)

    return place, list(zip(place(ticks).tolist(), map(_short, ticks), strict=True))


def _ticks(low: float, high: float, whole: bool) -> Floats:
    span = max(high - low, 1e-3 * abs(high), 1e-6) if high > low else max(abs(high), 1.0)
    power = 10 ** np.floor(np.log10(span / 4))
    step = max(next(k * power for k in (1, 2, 5, 10) if k * power >= span / 5), float(whole))
    first = np.floor(low / step + 1e-9)
    return step * np.arange(first, max(np.ceil(high / step - 1e-9), first + 1) + 1)


def _short(value: float) -> str:
    size, suffix = next(
        ((size, suffix) for size, suffix in ((1e9, "G"), (1e6, "M"), (1e4, "k")) if abs(value) >= size),
        (1, ""),
    )
    return f"{value / (1e3 if suffix == 'k' else size) + 0.0:.6g}{suffix}"
