"""The network, laid out from its topology and coloured by risk."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

from acgrid.arrays import Floats, Ints, positions
from acgrid.network.case import Branch, Case
from ccscopf.results.result import Result
from problem.limits.table import TOLERANCE

WIDTH, HEIGHT, MARGIN = 1000, 620, 18
PIVOTS, SWEEPS = 120, 60
LEVELS = ("clear", "binding", "exceeded")
LABELLED_UP_TO = 130  # buses


@dataclass(frozen=True)
class Picture:
    branches: list[tuple[float, float, float, float, str, str]]  # both ends, level, tooltip
    buses: list[
        tuple[float, float, str, str, int, bool]
    ]  # place, level, tooltip, number, whether it has a unit
    size: float
    labelled: bool


def draw(case: Case, result: Result) -> Picture:
    numbers = result.buses["bus"].to_numpy()
    ends = np.array([positions(numbers, case.branch[:, end]) for end in (Branch.FROM, Branch.TO)])
    rows = np.flatnonzero((case.branch[:, Branch.STATUS] > 0) & (ends >= 0).all(axis=0))
    x, y = _layout(len(numbers), *ends[:, rows]).round(1).T.tolist()
    limits = result.limits.assign(share=result.limits["excess"] / result.limits["scale"])
    thermal, active = limits["kind"] == "thermal", limits["kind"] == "active"
    hosts = limits["element"].where(~active, limits["element"].map(result.generators.set_index("row")["bus"]))
    of_branch, of_bus = (
        _worst(limits[thermal], limits["element"][thermal]),
        _worst(limits[~thermal], hosts[~thermal]),
    )
    branches = [
        (
            x[a],
            y[a],
            x[b],
            y[b],
            *_mark(of_branch, row + 1, f"Branch {row + 1}, {numbers[a]} to {numbers[b]}"),
        )
        for row, a, b in zip(rows.tolist(), *ends[:, rows].tolist(), strict=True)
    ]
    with_unit = set(result.generators["bus"])
    buses = [
        (x[k], y[k], *_mark(of_bus, bus, f"Bus {bus}"), bus, bus in with_unit)
        for k, bus in enumerate(numbers.tolist())
    ]
    branches.sort(key=lambda each: LEVELS.index(each[4]))  # the worst are drawn last
    buses.sort(key=lambda each: LEVELS.index(each[2]))
    return Picture(
        branches,
        buses,
        float(np.clip(55 / np.sqrt(len(numbers)), 1.3, 7).round(1)),
        len(numbers) <= LABELLED_UP_TO,
    )


def _worst(limits: pd.DataFrame, key: pd.Series) -> dict[int, tuple[str, str]]:
    worst = limits.assign(key=key).sort_values("share").drop_duplicates("key", keep="last")
    return {
        row.key: (
            LEVELS[1 + (row.share > TOLERANCE)],
            f"{row.kind} limit, {f'after {row.outage}' if row.outage else 'intact'}",
        )
        for row in worst.itertuples()
    }


def _mark(worst: dict[int, tuple[str, str]], element: int, name: str) -> tuple[str, str]:
    level, what = worst.get(element, (LEVELS[0], ""))
    return level, f"{name}: {what}, {level}" if what else name


def _layout(count: int, a: Ints, b: Ints) -> Floats:
    """[bus, x or y]. Scaling of the distances to a few pivots (Brandes and Pich), refined by stress
    majorisation.
    """
    part = connected_components(coo_array((np.ones(len(a)), (a, b)), shape=(count, count)), directed=False)[1]
    first = np.unique(part, return_index=True)[1]  # islands are tied together, so that they lie side by side
    a, b = np.r_[a, first[:-1]], np.r_[b, first[1:]]
    graph, rng = coo_array((np.ones(len(a)), (a, b)), shape=(count, count)).tocsr(), np.random.default_rng(0)
    pivots = rng.permutation(count)[:PIVOTS]
    distance = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    squares = distance**2 - (distance**2).mean(axis=0)
    left, size, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    place = np.pad(left[:, :2] * np.sqrt(size[:2]), ((0, 0), (0, max(0, 2 - len(size))))) @ [1, 1j]
    place *= distance.mean() / max(np.abs(place[:, None] - place[pivots]).mean(), 1e-9)
    place += 0.2 * np.exp(2j * np.pi * rng.random(count))

    near = np.r_[np.repeat(np.arange(count), len(pivots)), a, b]
    far, wanted = np.r_[np.tile(pivots, count), b, a], np.r_[distance.ravel(), np.ones(2 * len(a))]
    weight = np.where(wanted > 0, 1 / np.maximum(wanted, 1) ** 2, 0.0)
    weight[: distance.size] *= np.sqrt(count / len(pivots))  # a pivot stands for the buses around it
    total = np.bincount(near, weight, count) + 1e-9
    for _ in range(SWEEPS if count < 5000 else SWEEPS // 4):
        apart = place[near] - place[far]
        pull = weight * (place[far] + wanted * apart / np.maximum(np.abs(apart), 1e-9))
        place = (
            0.2 * place
            + 0.8 * (np.bincount(near, pull.real, count) + 1j * np.bincount(near, pull.imag, count)) / total
        )
    points = np.column_stack([place.real, place.imag])
    points -= points.min(axis=0)
    return MARGIN + points / np.maximum(points.max(axis=0), 1e-9) * [WIDTH - 2 * MARGIN, HEIGHT - 2 * MARGIN]
