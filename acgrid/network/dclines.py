"""DC lines as pairs of converter units, as in MATPOWER's toggle_dcline."""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from acgrid.arrays import Floats
from acgrid.faults import some
from acgrid.network.case import ISOLATED, PIECEWISE, POLYNOMIAL, PQ, PV, Bus, Case, Cost, Gen, Link
from acgrid.network.checks import cost_fault

MAX_DC_LINES = 1000
NOTICEABLE_MW = 1e-3


class Dc(IntEnum):
    FROM, TO, STATUS, PF, PT, QF, QT, VF, VT, PMIN, PMAX, QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = range(17)


def with_dc_lines(case: Case, dcline: Floats, costs: Floats) -> Case:
    """Each line in service adds its sending and its receiving end to the units."""
    if not len(dcline):
        return case
    isolated = case.bus[case.bus[:, Bus.TYPE] == ISOLATED, Bus.NUMBER]
    on = np.flatnonzero(~(dcline[:, Dc.STATUS] <= 0) & ~np.isin(dcline[:, :2], isolated).any(axis=1)).tolist()
    if not on:
        return case
    if len(on) > MAX_DC_LINES:
        raise case.error("dcline", on[-1], f"more DC lines are in service than the limit of {MAX_DC_LINES:,}")
    if len(costs) not in (0, len(dcline)):
        raise case.error("dclinecost", len(costs) - 1, f"{len(costs)} cost rows for {len(dcline)} DC lines")

    units, width = len(case.gen), max(case.gencost.shape[1], costs.shape[1])
    gen = np.pad(case.gen, ((0, 2 * len(on)), (0, 0)))
    free = np.zeros((len(gen), width))
    free[:, Cost.MODEL] = POLYNOMIAL
    active, reactive = free.copy(), free.copy()
    given = np.pad(case.gencost, ((0, 0), (0, width - case.gencost.shape[1])))
    active[: len(given[:units])], reactive[: len(given[units:])] = given[:units], given[units:]
    origins, links = dict(case.origins), []
    for row, k in zip(range(units, len(gen), 2), on, strict=True):
        gen[row : row + 2, : len(Gen)] = _converters(case, k, dcline[k])
        origins["gen", row] = origins["gen", row + 1] = case.origin("dcline", k)
        links.append(Link(row + 1, row + 2, float(dcline[k, Dc.LOSS0]), float(dcline[k, Dc.LOSS1]), k + 1))
        if len(costs):
            if fault := cost_fault(costs[k], True):
                raise case.error("dclinecost", k, fault)
            active[row, : costs.shape[1]] = _mirrored(costs[k])
            origins["gencost", row] = case.origin("dclinecost", k)
    # A bus holds the Vg of its last unit, which a converter should not take from the units already there.
    held = dict(case.gen[case.gen[:, Gen.STATUS] > 0][:, [Gen.BUS, Gen.VG]].tolist())
    gen[units:, Gen.VG] = [held.get(bus, stated) for bus, stated in gen[units:, [Gen.BUS, Gen.VG]].tolist()]
    for k in range(units, len(given)):  # the reactive costs move down
        origins["gencost", k + 2 * len(on)] = case.origin("gencost", k)
    gencost = np.vstack([active, reactive]) if len(given) > units else active
    bus = case.bus.copy()
    bus[np.isin(bus[:, Bus.NUMBER], gen[units:, Gen.BUS]) & (bus[:, Bus.TYPE] == PQ), Bus.TYPE] = PV
    gencost = gencost if len(given) or len(costs) else case.gencost
    notes = (*case.notes, *_negative_losses(dcline, on))
    return replace(case, bus=bus, gen=gen, gencost=gencost, origins=origins, links=tuple(links), notes=notes)


def _negative_losses(dcline: Floats, on: list[int]) -> list[str]:
    with np.errstate(invalid="ignore"):
        loss = dcline[on][:, [Dc.LOSS0]] + dcline[on][:, [Dc.LOSS1]] * dcline[on][:, [Dc.PMIN, Dc.PMAX]]
    if not (gains := (loss < -NOTICEABLE_MW).any(axis=1)).any():
        return []
    lines = some(np.array(on)[gains] + 1)
    return [f"LOSS0 + LOSS1 · P is negative within the range of DC line {lines}, which can so make power."]


def _converters(case: Case, position: int, line: Floats) -> list[list[float]]:
    if len(line) < len(Dc):
        raise case.error("dcline", position, f"DC lines in service need {len(Dc)} columns, not {len(line)}")
    dc = line.tolist()
    loss, kept = dc[Dc.LOSS0], 1 - dc[Dc.LOSS1]
    if not (np.isfinite([loss, kept, dc[Dc.STATUS]]).all() and kept > 0):
        raise case.error("dcline", position, "the status and LOSS0 must be finite, and LOSS1 below 1")
    if not dc[Dc.PMIN] <= dc[Dc.PMAX]:
        raise case.error("dcline", position, f"PMIN {dc[Dc.PMIN]:g} is above PMAX {dc[Dc.PMAX]:g}")
    # MATPOWER applies a negative limit at the receiving end.
    low, high = (p if p >= 0 else (p + loss) / kept for p in (dc[Dc.PMIN], dc[Dc.PMAX]))
    flow, most, least = (kept * p - loss for p in (dc[Dc.PF], high, low))
    base = case.base_mva
    return [
        [dc[Dc.FROM], -dc[Dc.PF], dc[Dc.QF], dc[Dc.QMAXF], dc[Dc.QMINF], dc[Dc.VF], base, 1, -low, -high],
        [dc[Dc.TO], flow, dc[Dc.QT], dc[Dc.QMAXT], dc[Dc.QMINT], dc[Dc.VT], base, 1, most, least],
    ]


def _mirrored(cost: Floats) -> Floats:
    """The cost of a flow, against the sending end's output, which is minus the flow."""
    row, count = cost.copy(), int(cost[Cost.COUNT])
    if row[Cost.MODEL] == PIECEWISE:
        points = row[Cost.DATA :][: 2 * count]
        points[:] = (points.reshape(-1, 2)[::-1] * [-1, 1]).ravel()
    else:
        row[Cost.DATA :][:count] *= (-1.0) ** np.arange(count)[::-1]
    return row


def without_converters(case: Case) -> tuple[Case, Floats, Floats]:
    """The inverse of `with_dc_lines`: the case's own units, its DC lines, and their costs if they have any.

    A line that was out of service in the file leaves a blank row, so that the others keep their numbers.
    """
    units, rows = len(case.gen) - 2 * len(case.links), max((link.number for link in case.links), default=0)
    dcline, costs = np.zeros((rows, len(Dc))), np.zeros((rows, case.gencost.shape[1]))
    dcline[:, [Dc.FROM, Dc.TO]], costs[:, Cost.MODEL] = case.bus[0, Bus.NUMBER], POLYNOMIAL
    for link in case.links:
        dcline[link.number - 1] = _line(link, case.gen[link.sending - 1], case.gen[link.receiving - 1])
        if len(case.gencost):
            costs[link.number - 1] = _mirrored(case.gencost[link.sending - 1])
    gencost = np.vstack([case.gencost[:units], case.gencost[len(case.gen) :][:units]])
    plain = replace(case, gen=case.gen[:units], gencost=gencost, links=())
    return plain, dcline, costs if costs[:, Cost.COUNT].any() else costs[:0]


def _line(link: Link, sending: Floats, receiving: Floats) -> Floats:
    line, kept = np.zeros(len(Dc)), 1 - link.loss_share
    line[[Dc.FROM, Dc.QF, Dc.VF, Dc.QMINF, Dc.QMAXF]] = sending[[Gen.BUS, Gen.QG, Gen.VG, Gen.QMIN, Gen.QMAX]]
    line[[Dc.TO, Dc.QT, Dc.VT, Dc.QMINT, Dc.QMAXT]] = receiving[[Gen.BUS, Gen.QG, Gen.VG, Gen.QMIN, Gen.QMAX]]
    line[Dc.STATUS] = sending[Gen.STATUS] > 0 and receiving[Gen.STATUS] > 0
    line[[Dc.PF, Dc.PT]] = -sending[Gen.PG], receiving[Gen.PG]
    line[[Dc.PMIN, Dc.PMAX]] = [
        p if p >= 0 else kept * p - link.loss_mw for p in -sending[[Gen.PMAX, Gen.PMIN]]
    ]
    line[[Dc.LOSS0, Dc.LOSS1]] = link.loss_mw, link.loss_share
    return line
