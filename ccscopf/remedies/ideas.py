"""The changes of a study that are worth a trial."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from acgrid.faults import Faults, some
from acgrid.formats.cases import can_mark_levers
from acgrid.memory import InMemory
from acgrid.network.case import Gen
from acgrid.network.costs import read_curve
from ccscopf.results.ranking import binding, excesses
from ccscopf.results.result import Result
from ccscopf.study.grid import GridStudy
from ccscopf.study.inputs.assets import read_units
from ccscopf.study.inputs.changes import Changes
from ccscopf.study.inputs.schema import OF_THE_CASE
from ccscopf.study.loading.statuses import with_statuses
from ccscopf.study.study import Study
from problem.commitment.fleet import Committable
from problem.limits.thermal import THERMAL
from problem.limits.voltage import VOLTAGE

MINUTES = 15.0  # that an operator gets to act
USUAL_OVERLOAD, MOST_OVERLOAD = 1.1, 1.5  # of an emergency rating, for so long
LOOSER_BUDGET, LOOSER_EPSILON, MOST_EPSILON = 10, 5, 0.2
START_COST = 0.01  # of the cost; it keeps a unit off that would gain next to nothing
HIGHER_PRICE, MOST_PRICE = 20, 1e9  # of an excess; a larger rise leaves the master badly scaled
MOST_VOLTAGE_BAND = 0.15  # p.u.; a wider one is no advice
MOST_NAMED = 6  # units
RATING_STEP = 1.1  # where no excess says how much is lacking


@dataclass(frozen=True)
class Idea:
    changes: Changes
    words: str  # the subject of a sentence, such as "starting unit 3"

    def along_with(self, other: "Idea") -> "Idea":
        if not self.changes:
            return other
        return Idea(self.changes | other.changes, f"{self.words}, together with {other.words}")


AS_IT_IS = Idea({}, "a new dispatch")


def ideas_for(study: Study, result: Result) -> tuple[list[Idea], list[str]]:
    """Those that change keys alone; and sentences on those that the study lacks the data for."""
    sources: tuple[Callable[[Study, Result], Iterator[Idea | str]], ...]
    sources = (_saturation, _dearer_dispatch, _looser_budget, _controls, _operator_actions)  # the quick first
    found = [idea for source in sources for idea in source(study, result)]
    return [own for own in found if isinstance(own, Idea)], [own for own in found if isinstance(own, str)]


def _controls(study: Study, _: Result) -> Iterator[Idea | str]:
    if study.keys.controls is None:
        if isinstance(study, GridStudy) and not can_mark_levers(study.inputs["case"]):
            yield "Taps and shunts: the case marks none as adjustable. A table of controls can list them."
        else:
            yield Idea({"controls": OF_THE_CASE}, "setting the case's taps and shunts")


def _operator_actions(study: Study, result: Result) -> Iterator[Idea | str]:
    """An operator acts only after some minutes, so the branches must bear the outage until then."""
    limits, over = study.keys.limits, excesses(result.limits)
    if not isinstance(study, GridStudy) or not study.outages:
        return
    at_once = over[(over["kind"] == THERMAL.name) & over["outage"].notna() & ~over["corrected"].astype(bool)]
    overload = _rounded_up(1 + at_once["share"].max()) if len(at_once) else 1.0
    minutes, has_ramps = limits.corrective_minutes, np.isfinite(study.units.ramp_mw_per_min).any()
    if minutes is None and result.status == "secure":
        overload = USUAL_OVERLOAD
    if overload > MOST_OVERLOAD:
        yield f"Switching and redispatch: a branch would first have to bear {100 * overload:.0f} %."
        return
    if minutes is None and overload == 1:
        return

    changes: Changes = {"limits.corrective_minutes": MINUTES} if minutes is None else {}
    meanwhile = ""
    if overload > 1:
        changes["limits.emergency_factor"] = _rounded_up(limits.emergency_factor * overload)
        meanwhile = (
            f" (if branches bear {100 * (overload - 1):.0f} % over their emergency ratings until then)"
        )
    if not limits.find_switching:
        words = f"opening a branch within {minutes or MINUTES:g} minutes of an outage{meanwhile}"
        yield Idea(changes | {"limits.find_switching": True}, words)
    if not has_ramps:
        yield "Corrective redispatch: no unit has a ramp_mw_per_min. A table of units can give those."
    elif changes:
        yield Idea(changes, f"a redispatch within {minutes or MINUTES:g} minutes of an outage{meanwhile}")
    else:
        longer = min(max(2 * (minutes or 0), MINUTES), 1440.0)
        yield Idea({"limits.corrective_minutes": longer}, f"allowing {longer:g} minutes for a redispatch")


def _saturation(study: Study, _: Result) -> Iterator[Idea]:
    if isinstance(study, GridStudy) and not study.keys.response.saturation:
        yield Idea({"response.saturation": True}, "letting units stop at their limits, as real ones do")


def _looser_budget(study: Study, _: Result) -> Iterator[Idea]:
    general, after = study.keys.risk, study.keys.risk.post_outage
    model = after.model or general.model or "weighted"
    if not (study.outages and study.uncertainty.is_stated) or study.risk.joint:
        return
    if model == "weighted":
        usual = 1e-6 if (after.weight or general.weight) == "quadratic" else 1e-4
        budget = float(f"{LOOSER_BUDGET * (after.budget or general.budget or usual):.3g}")
        yield Idea({"risk.post_outage.budget": budget}, f"a risk budget of {budget:g} after an outage")
    elif model == "chance" and (now := after.epsilon or general.epsilon or 0.01) < MOST_EPSILON:
        epsilon = min(float(f"{LOOSER_EPSILON * now:.3g}"), MOST_EPSILON)
        yield Idea({"risk.post_outage.epsilon": epsilon}, f"an epsilon of {epsilon:g} after an outage")


def _dearer_dispatch(study: Study, result: Result) -> Iterator[Idea]:
    """A solve leaves an excess that would cost more to mend than its price."""
    if result.status == "insecure" and len(excesses(result.limits)):
        price = min(HIGHER_PRICE * study.keys.limits.excess_price, MOST_PRICE)
        yield Idea({"limits.excess_price": price}, f"paying up to {price:,.0f} $/h for each MW of excess")


def wider_voltages(study: Study, result: Result) -> Idea | None:
    """By what the voltages lack straight after an outage, if they do."""
    over = excesses(result.limits)
    over = over[(over["kind"] == VOLTAGE.name) & over["outage"].notna() & ~over["corrected"].astype(bool)]
    if over.empty:
        return None
    band = math.ceil(1000 * (study.keys.limits.emergency_voltage_band + over["excess"].max())) / 1000
    words = f"letting voltages go {band:g} p.u. past their limits after an outage"
    return Idea({"limits.emergency_voltage_band": band}, words) if band <= MOST_VOLTAGE_BAND else None


def idle_rows(study: Study) -> list[int]:
    """Of the units that are out of service in the case alone, and have the data to run."""
    if not isinstance(study, GridStudy):
        return []
    case, gen, committable = study.case, study.case.gen, study.units.committable
    is_sound = np.isfinite(gen[:, Gen.PMAX] - gen[:, Gen.PMIN]) & (study.grid.position(gen[:, Gen.BUS]) >= 0)
    is_sound &= (gen[:, Gen.PMIN] <= gen[:, Gen.PMAX]) & (gen[:, Gen.QMIN] <= gen[:, Gen.QMAX])
    taken = {k + 1 for sort, k in study.statuses if sort == "on"}
    taken.update(study.sources.unit.tolist(), committable.row.tolist() if committable else ())
    taken.update(row for link in case.links for row in (link.sending, link.receiving))
    rows = [
        row for row in (1 + np.flatnonzero(is_sound & (gen[:, Gen.STATUS] <= 0))).tolist() if row not in taken
    ]
    return [row for row in rows if Faults().attempt(read_curve, case, row - 1) is not None]


def with_units_to_start(study: Study, rows: list[int], cost: float) -> Study:
    """Its solve decides which of those run."""
    assert isinstance(study, GridStudy)
    table = pd.DataFrame({"row": rows, "committable": True, "start_cost": START_COST * abs(cost)})
    idle = read_units(
        InMemory.of("<idle units>.csv", table.to_csv(index=False).encode()), study.case
    ).committable
    both = Committable.join([own for own in (study.units.committable, idle) if own])
    units = replace(study.units, committable=both.take(np.argsort(both.row)))
    return with_statuses(replace(study, units=units, switched=None))


def starting(study: Study, rows: list[int]) -> Idea:
    in_service = [*study.keys.in_service, *(f"generator:{row}" for row in rows)]
    *first, last = map(study.labels.unit, rows)
    names = (
        f"{', '.join(first)} and {last}" if 0 < len(first) < MOST_NAMED else some([*first, last], MOST_NAMED)
    )
    return Idea({"in_service": in_service}, f"starting {names}")


def higher_ratings(study: Study, result: Result, so_far: dict[int, float]) -> dict[int, float] | None:
    """By row, with one more rise: of the branch that fails most, or else of the dearest; if any."""
    if not isinstance(study, GridStudy):
        return None
    candidates = {
        "secure": binding(result.limits) if len(result.limits) else result.limits,
        "infeasible": result.obstacles,
    }.get(result.status, excesses(result.limits))
    for worst in candidates[candidates["kind"] == THERMAL.name].head(1).itertuples():
        rise = 1 + worst.share if "share" in candidates else RATING_STEP
        return so_far | {int(worst.element): _rounded_up(so_far.get(int(worst.element), 1.0) * rise)}
    return None


def raising(study: Study, rises: dict[int, float]) -> Idea:
    factors = dict(study.keys.rating_factors)
    for row, rise in rises.items():
        factors[f"branch:{row}"] = round(factors.get(f"branch:{row}", 1.0) * rise, 6)
    each = (f"{study.labels.branch(row)} by {100 * (rise - 1):.0f} %" for row, rise in rises.items())
    return Idea({"rating_factors": factors}, f"raising the ratings of {' and of '.join(each)}")


def _rounded_up(factor: float) -> float:
    return math.ceil(round(100 * factor, 6)) / 100
