"""Seeded small grids with what makes margins hard: a meshed core, radial spurs, a pocket behind a strong and
a weak line, wind that offsets a load, and tight ranges of Q.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.network.case import Branch, Bus, Case, Gen
from acgrid.network.dclines import with_dc_lines


@dataclass(frozen=True)
class SmallGrid:
    case: Case
    wind: list[dict]  # rows of a sources table
    core: int  # the number of its buses, and of the branches of its ring; both come first


def small_grid(rng: np.random.Generator, dc_line: bool) -> SmallGrid:
    core, spurs, has_pocket = int(rng.integers(3, 8)), int(rng.integers(0, 3)), rng.random() < 0.5
    count = core + spurs + has_pocket
    load = rng.uniform(15, 60, count) * (rng.random(count) < 0.85)
    load[[1, -1]] = rng.uniform(30, 60), rng.uniform(20, 60)

    lines = [(k, (k + 1) % core, rng.uniform(0.04, 0.14)) for k in range(core)]
    lines += [(*rng.choice(core, 2, replace=False), rng.uniform(0.05, 0.2)) for _ in range(core // 2)]
    lines += [(rng.integers(core), core + k, rng.uniform(0.05, 0.25)) for k in range(spurs)]
    hosts = [0, *rng.choice(np.arange(1, core), min(core - 1, int(rng.integers(2, 5))), replace=False)]
    sizes = (load.sum() * rng.uniform(0.55, 1.1, len(hosts)) + 40).tolist()
    if has_pocket:  # alone, the weak line carries about its load
        feeder, load[-1] = rng.integers(core), rng.uniform(50, 110)
        lines += [(feeder, count - 1, 0.08), (feeder, count - 1, rng.uniform(60, 160) / load[-1])]
        hosts, sizes = [*hosts, count - 1], [*sizes, load[-1] * rng.uniform(0.7, 1.5)]

    wind = _wind(rng, load, core)
    bus, gen = _buses(rng, load, hosts), _units(rng, load, hosts, np.array(sizes), wind)
    cost = np.tile([2.0, 0, 0, 3, 0, 0, 0], (len(gen), 1))
    cost[:, 4:6] = rng.uniform((0.005, 10), (0.05, 45), (len(gen), 2))
    cost[-1, 5] += 30 * has_pocket
    case = Case("", 100.0, bus, gen, _branches(rng, lines, bus, gen, wind), cost)
    if dc_line:
        ends = 1 + rng.choice(core, 2, replace=False)
        dc = [*ends, 1, 10, 9.5, 0, 0, 1.02, 1.02, 0, rng.uniform(15, 40), -15, 15, -15, 15, 0.2, 0.03]
        case = with_dc_lines(case, np.array([dc]), np.zeros((0, 0)))
    return SmallGrid(case, wind, core)


def with_narrow_units(rng: np.random.Generator, grid: SmallGrid) -> SmallGrid:
    """The cheapest unit is too small for its share of the load, and some units have a Pmin."""
    gen, own = grid.case.gen.copy(), len(grid.case.gen) - 2 * len(grid.case.links)
    gen[np.argmin(grid.case.gencost[:own, 5]), Gen.PMAX] *= rng.uniform(0.3, 0.9)
    gen[:own, Gen.PMIN] = gen[:own, Gen.PMAX] * rng.uniform(0, 0.12, own) * (rng.random(own) < 0.5)
    return replace(grid, case=replace(grid.case, gen=gen))


def _wind(rng: np.random.Generator, load: np.ndarray, core: int) -> list[dict]:
    """One farm in two, if it stands outside the core, just offsets the load there."""
    farms = []
    for k, bus in enumerate(rng.choice(len(load), int(rng.integers(1, 4)), replace=False)):
        offsets = bus >= core and load[bus] > 0 and rng.random() < 0.5
        forecast = load[bus] if offsets else rng.uniform(10, 40)
        std, ratio = forecast * rng.uniform(0.1, 0.35), rng.choice([0.0, 0.0, 0.2, -0.2])
        farms.append(
            {"name": f"w{k}", "bus": bus + 1, "forecast_mw": forecast, "std_mw": std, "power_ratio": ratio}
        )
    return farms


def _buses(rng: np.random.Generator, load: np.ndarray, hosts: list[int]) -> np.ndarray:
    band = rng.choice([0.05, 0.06, 0.1])
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1 + band, 1 - band], (len(load), 1))
    bus[:, Bus.NUMBER], bus[:, Bus.PD] = 1 + np.arange(len(load)), load
    bus[:, Bus.QD] = load * rng.uniform(0.05, 0.35, len(load))
    bus[hosts, Bus.TYPE], bus[0, Bus.TYPE] = 2, 3
    return bus


def _units(
    rng: np.random.Generator, load: np.ndarray, hosts: list[int], sizes: np.ndarray, wind: list[dict]
) -> np.ndarray:
    gen = np.tile([0, 0, 0, 0, 0, 1.02, 100, 1, 0, 0], (len(hosts), 1))
    gen[:, Gen.BUS], gen[:, Gen.PMAX] = 1 + np.array(hosts), sizes
    gen[:, Gen.PG] = sizes / sizes.sum() * (load.sum() - sum(farm["forecast_mw"] for farm in wind))
    tight = rng.random(len(hosts)) < 0.4
    gen[:, Gen.QMAX] = np.where(tight, rng.uniform(15, 40, len(hosts)), rng.uniform(80, 200, len(hosts)))
    gen[:, Gen.QMIN] = -gen[:, Gen.QMAX] * rng.uniform(0.4, 1, len(hosts))
    return gen


def _branches(
    rng: np.random.Generator, lines: list[tuple], bus: np.ndarray, gen: np.ndarray, wind: list[dict]
) -> np.ndarray:
    """Ratings are near the worst DC flows of the stored dispatch after any outage, so that some bind."""
    branch = np.tile([0, 0, 0, 0, 0.02, 0, 0, 0, 0, 0, 1, 0, 0], (len(lines), 1))
    branch[:, [Branch.FROM, Branch.TO, Branch.X]] = np.array(lines) + np.array([1, 1, 0])
    branch[:, Branch.R] = np.minimum(branch[:, Branch.X], 0.2) * rng.uniform(0.05, 0.3, len(lines))
    injection, swing = -bus[:, Bus.PD].copy(), np.zeros((len(bus), len(wind)))
    np.add.at(injection, gen[:, Gen.BUS].astype(int) - 1, gen[:, Gen.PG])
    for k, farm in enumerate(wind):
        injection[farm["bus"] - 1] += farm["forecast_mw"]
        swing[farm["bus"] - 1, k] = 3 * farm["std_mw"]
    incidence = np.zeros((len(lines), len(bus)))
    for k, (start, end, _) in enumerate(lines):
        incidence[k, [start, end]] = 1, -1
    worst = np.zeros(len(lines))
    for opened in range(-1, len(lines)):
        conducting = incidence * ((np.arange(len(lines)) != opened) / branch[:, Branch.X])[:, None]
        factors = conducting @ np.linalg.pinv(incidence.T @ conducting)
        worst = np.maximum(worst, np.abs(factors @ injection) + np.linalg.norm(factors @ swing, axis=1))
    branch[:, Branch.RATE_A] = (worst * rng.uniform(1.0, 1.6, len(lines)) + 18) * (
        rng.random(len(lines)) < 0.85
    )
    return branch


def pick(rng: np.random.Generator, options: tuple) -> object:
    return options[rng.integers(len(options))]
