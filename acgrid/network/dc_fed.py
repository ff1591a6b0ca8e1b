"""Islands that only a DC line can balance, such as a load or a wind farm at its far end."""

from dataclasses import replace

import numpy as np

from acgrid.network.assets import build_units
from acgrid.network.case import ISOLATED, Bus, Case, Gen, Link
from acgrid.network.grid import build_grid
from acgrid.notes import LeftOut

NO_LIMIT_MW = 9999.0


def with_islands_fed_by_dc(case: Case) -> Case:
    """The converter in such an island balances it, if units balance the island at the line's other end."""
    if not case.links or (case.bus[:, Bus.TYPE] == ISOLATED).all():
        return case
    grid = build_grid(case, np.ones(len(case.bus), bool))
    units = build_units(case, grid)
    island = dict(zip(units.row.tolist(), grid.island[units.bus].tolist(), strict=True))
    balanced = set(grid.island[units.bus[units.weight > 0]].tolist())
    gen, links, notes = case.gen.copy(), list(case.links), list(case.notes)
    for link in units.links:
        fed = [row for row in (link.sending, link.receiving) if island[row] not in balanced]
        if len(fed) != 1:
            continue
        links[links.index(link)] = replace(link, balancing=fed[0])
        ends = np.array([link.sending, link.receiving]) - 1
        is_fixed = bool((gen[ends, Gen.PMIN] == gen[ends, Gen.PMAX]).any())
        if is_fixed:
            gen[ends, Gen.PMIN], gen[ends, Gen.PMAX] = -NO_LIMIT_MW, NO_LIMIT_MW
        notes.append(_note(link, int(gen[fed[0] - 1, Gen.BUS]), is_fixed))
    return replace(case, gen=gen, links=tuple(links), notes=tuple(notes))


def _note(link: Link, bus: int, is_unlimited: bool) -> LeftOut:
    return LeftOut(
        f"The island around bus {bus} has no unit to balance it, so DC line {link.number} does"
        f"{', with no limit on its flow' * is_unlimited}. What errors and outages there change in that flow "
        "does not reach the line's other end."
    )
