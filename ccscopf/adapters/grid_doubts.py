"""Where a grid's dispatch is at odds with something in its case that is not modelled."""

from collections.abc import Iterator

import numpy as np

from ccscopf.study.grid import GridStudy
from problem.dispatch import Dispatch
from problem.grid_step import GridStep

NOTICEABLE = 0.005  # of a unit's output


def grid_doubts(study: GridStudy, step: GridStep, dispatch: Dispatch) -> Iterator[str]:
    output = step.base_mva * (dispatch.p + 1j * dispatch.q)
    by_row = dict(zip(step.network.units.row.tolist(), output.tolist(), strict=True))
    yield from _outside_their_curves(study, step, by_row)
    for link in step.network.units.links:
        sent, received = -by_row[link.sending].real, by_row[link.receiving].real
        noticeable = NOTICEABLE * max(abs(sent), abs(received))
        if link.balancing and abs(received - (1 - link.loss_share) * sent + link.loss_mw) > noticeable:
            yield (
                f"DC line {link.number} would have to deliver {received:,.2f} MW, "
                f"and the dispatch has it take in {sent:,.2f} MW."
            )
        elif (gain := -link.loss_mw - link.loss_share * sent) > noticeable:
            yield f"DC line {link.number} makes {gain:,.2f} MW from nothing: its loss is negative."


def _outside_their_curves(study: GridStudy, step: GridStep, output: dict[int, complex]) -> Iterator[str]:
    """A unit that is past its modelled limits too is in the verdict already."""
    units, base, outside = step.network.units, step.base_mva, []
    for row, q_min, q_max in zip(units.row.tolist(), base * units.q_min, base * units.q_max, strict=True):
        if (curve := study.case.q_curves.get(row)) is None:
            continue
        p, q, noticeable = output[row].real, output[row].imag, NOTICEABLE * abs(output[row])
        low, high = np.interp(p, curve[:, 0], curve[:, 1]), np.interp(p, curve[:, 0], curve[:, 2])
        if max(low - q, q - high) > noticeable + max(q_min - q, q - q_max, 0):
            outside.append(row)
    if outside:
        rows = study.labels.some_units(outside)
        yield f"At this dispatch, Q is outside what the file allows at the unit's P: unit row {rows}."
