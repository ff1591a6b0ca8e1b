"""What is certain of a result that is not secure or is dear, in sentences. Only `advise` tries remedies."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from ccscopf.results.fields import ResultFields
from ccscopf.results.premium import cost_of_units_limits
from ccscopf.results.ranking import SIDE, excesses, lists_every_excess
from ccscopf.results.words import SHOWN, amount, count, limit_name, state_name, unit_of
from problem.step import Step
from problem.verdict import UNMODELLED
from scheduler.rounds.solution import Solution

NOTABLE_PREMIUM = 0.05  # of the deterministic cost
TO_MEND = "The command advise tries remedies, and says which of them work and what they cost."
TO_SAVE = "The command advise splits the premium into outages and errors, and tries what would lower it."

_NOUNS = {
    "thermal": ("branch", "a rating"),
    "angle": ("branch", "an angle limit"),
    "voltage": ("bus", "a voltage limit"),
    "reactive": ("bus", "a reactive limit"),
    "active": ("unit", "an output limit"),
    "reserve": ("island", "its units' limits"),
    "interface": ("interface", "a limit"),
    "power": ("flexible load", "a power limit"),
    "energy": ("flexible load", "an energy limit"),
    "inverter": ("inverter", "a rating"),
}

_OF_OUTPUTS = "That takes other running units, or a change of load."

WhereStated = Callable[[str], str]  # from a kind of limit, a sentence on where a user finds it


@dataclass(frozen=True)
class Stakes:
    """In $/h, summed over a window's steps.

    A secure plan would have an objective of at most the cost plus `dearer_at_most`. So if that is less than
    `priced_excess`, the optimum would have been secure if any plan were.
    """

    priced_excess: float
    dearer_at_most: float  # infinite if the objective has more than the units' costs
    steps: int

    @classmethod
    def of(cls, solution: Solution) -> "Stakes":
        window, screens = solution.window, solution.screens or []
        priced = sum(
            step.priced(screen.of_limits(step.limits).excess(step.limits))
            for step, screen in zip(window.steps, screens, strict=False)
        )
        first = window.steps[0]
        if window.extend or first.buys_reserves or first.has_expected_cost or first.has_choices:
            return cls(priced, math.inf, len(window.steps))
        dearest = sum(step.network.dearest_cost for step in window.steps)
        cost = sum(planned.cost for planned in solution.plan.steps)
        return cls(priced, dearest - cost, len(window.steps))


def advise(
    result: ResultFields, step: Step, stakes: Stakes | None, ids_hold: bool, where_stated: WhereStated
) -> list[str]:
    """`stakes` is None for a dispatch that was not optimised. `ids_hold` if the study's files count rows as
    the result does.
    """
    if result.status == "infeasible":
        return [*_by_obstacles(result.obstacles, where_stated), TO_MEND]
    over = excesses(result.limits)
    if result.status == "secure":
        plain = result.deterministic_cost
        is_dear = plain and result.cost and result.cost - plain > NOTABLE_PREMIUM * abs(plain)
        return [*_by_saturation(result, step, over), *([TO_SAVE] if is_dear else [])]
    hopeless = over[over["past"] > over["reach"]]
    return [
        *_by_saturation(result, step, over),
        *_beyond_reach(hopeless, ids_hold),
        *_by_dispatch(result, step, stakes, may_be_mended=len(over) > 0 and hopeless.empty),
        *_when_intact(step, over[over["outage"].isna()], where_stated),
        *_after_outages(step, over[over["outage"].notna()], lists_every_excess(result, over), where_stated),
        *_by_budget(step, over),
        *_without_solution(result, ids_hold),
        TO_MEND,
    ]


def _by_obstacles(obstacles: pd.DataFrame, where_stated: WhereStated) -> Iterator[str]:
    in_the_way = obstacles[obstacles["kind"].isin(_NOUNS)]
    for kind, own in in_the_way.groupby("kind", sort=False):
        (noun, limit), elements = _NOUNS[kind], own["element"].nunique()
        remedy = _OF_OUTPUTS if kind in ("active", "reserve") else where_stated(kind)
        yield f"{count(elements, noun)} {'is' if elements == 1 else 'are'} held at {limit}. {remedy}"


def _by_saturation(result: ResultFields, step: Step, over: pd.DataFrame) -> Iterator[str]:
    """A limit that a stored dispatch passes at the forecast, with no outage, is no fault of the model."""
    if step.saturates or len(step.network.units) == 0:
        return
    asked_too_much = over["kind"].isin(["active", "reactive"]) & (
        over["outage"].notna() | (over["past"] <= 0)
    )
    if asked_too_much.any():
        cause = "Units are asked to go past their limits of P or Q"
    elif result.status == "secure" and cost_of_units_limits(result) > 0.5:
        cause = "Most of the premium pays for holding units off their limits of P or Q"
    else:
        return
    yield (
        f"{cause}. With response.saturation = true they stop at their limits, as real units do, and the "
        "others take their part."
    )


def _beyond_reach(hopeless: pd.DataFrame, ids_hold: bool) -> Iterator[str]:
    if hopeless.empty:
        return
    worst = hopeless.iloc[0]
    text = (
        f"No dispatch can mend the {limit_name(worst)}, {state_name(worst)}. It is "
        f"{amount(worst.past, worst)} {unit_of(worst)} past its bound at the forecast, and all set points "
        f"together move it by about {amount(worst.reach, worst)} at most."
    )
    if len(hopeless) > 1:
        text += f" The same holds for {count(len(hopeless) - 1, 'more limit')}."
    outages = hopeless["outage"].dropna().unique().tolist()
    otherwise = f", or {_exclusion(outages, ids_hold)}" if outages else ""
    yield f"{text} That takes a change to the grid or its limits{otherwise}."


def _exclusion(outages: list[str], ids_hold: bool) -> str:
    if len(outages) > SHOWN or not ids_hold:
        return f"accepting the risk of {count(len(outages), 'outage')} in contingencies.exclude"
    return f"accepting the risk by adding {json.dumps(outages, ensure_ascii=False)} to contingencies.exclude"


def _by_dispatch(
    result: ResultFields, step: Step, stakes: Stakes | None, may_be_mended: bool
) -> Iterator[str]:
    if stakes is None:
        yield "This is the stored dispatch. A solve looks for a better one."
    elif result.status == "stopped":
        flags = {"time limit": "A longer --time-limit", "round limit": "A larger --max-rounds"}
        yield f"{flags.get(result.stopped_by or '', 'A run with --cold')} may find a better dispatch."
    elif may_be_mended and stakes.priced_excess > stakes.dearer_at_most:
        what = "all of these" if stakes.steps == 1 else f"all {stakes.steps} steps of the window"
        running = " of the running units" if len(step.network.units) else ""
        yield f"No dispatch{running} secures {what} at once, as far as a local optimum can tell."


def _when_intact(step: Step, over: pd.DataFrame, where_stated: WhereStated) -> Iterator[str]:
    for kind, own in over.groupby("kind", sort=False):
        has_no_margin = kind == "active" and not own["margin"].any()  # so no reserve is at fault
        remedy = (
            "Those are Pmin and Pmax in the case."
            if has_no_margin
            else _in_any_state(step, kind, where_stated)
        )
        yield f"Intact, {_lack(kind, own)}. {remedy}"


def _after_outages(
    step: Step, over: pd.DataFrame, is_whole: bool, where_stated: WhereStated
) -> Iterator[str]:
    for (kind, is_corrected), own in over.groupby(["kind", "corrected"], sort=False):
        outages = count(own["outage"].nunique(), "outage") + ("" if is_whole else " or more")
        remedy = _after_an_outage(step, kind, is_corrected) or _in_any_state(step, kind, where_stated)
        yield f"After {outages}{' and the redispatch' if is_corrected else ''}, {_lack(kind, own)}. {remedy}"


def _lack(kind: str, over: pd.DataFrame) -> str:
    (noun, limit), elements = _NOUNS[kind], over["element"].nunique()
    worst = over.loc[over["excess"].idxmax()]
    if kind == "voltage" and isinstance(worst.element, str):
        noun = "port"  # of a feeder
    size = f"{amount(worst.excess, worst)} {unit_of(worst).removesuffix('.')}"
    size = size if len(over) == 1 else f"up to {size}"
    size += f" ({100 * worst.share:.1f} %)" if kind == "thermal" else ""
    return f"{count(elements, noun)} {'lacks' if elements == 1 else 'lack'} room at {limit}, by {size}"


def _after_an_outage(step: Step, kind: str, is_corrected: bool) -> str | None:
    if kind == "thermal":
        return (
            "That is rateA, which no emergency factor raises."
            if is_corrected
            else "That is the emergency rating."
        )
    if kind == "reactive" and step.settings.post_outage_reactive == "constrain":
        return 'With limits.post_outage_reactive = "switch", such a bus gives up its voltage instead.'
    return None


def _in_any_state(step: Step, kind: str, where_stated: WhereStated) -> str:
    if kind == "reserve":
        return "The running units cannot cover that; more or other units would have to run."
    if kind == "active":
        return "The units' shares of an imbalance take them past Pmin or Pmax."
    return where_stated(kind)


def _by_budget(step: Step, over: pd.DataFrame) -> Iterator[str]:
    """For the limits that only the errors take past their bounds."""
    holds = over.groupby(SIDE, sort=False)["past"].transform("max") <= 0
    if not holds.any():
        return
    lacking, total = over[holds], len(over.drop_duplicates(SIDE))
    where = "" if holds.all() else f" at {len(lacking.drop_duplicates(SIDE)):,} of these {total:,} limits"
    key = "risk.budget" if step.risk.general.get("model", "weighted") == "weighted" else "risk.epsilon"
    yield (
        f"Only the margin is lacking{where}: they hold at the forecast, but under the errors their risk is "
        f"over {key}."
    )


def _without_solution(result: ResultFields, ids_hold: bool) -> Iterator[str]:
    diverged, unmodelled = (
        result.outages["id"][result.outages["status"] == own].tolist() for own in ("diverged", UNMODELLED)
    )
    if diverged:
        yield (
            f"The power flow has no solution after {count(len(diverged), 'outage')}. "
            f"That takes more voltage support, less transfer, or {_exclusion(diverged, ids_hold)}."
        )
    if unmodelled:
        yield (
            f"The command check says why {count(len(unmodelled), 'outage')} cannot be modelled. "
            f"That takes a change to the list, or {_exclusion(unmodelled, ids_hold)}."
        )
    if near := int((result.collapse["excess_mw"] > 0).sum()):
        yield (
            f"In {count(near, 'state')}, errors can leave no solution. More voltage support, smaller errors "
            "in [uncertainty] or a larger risk budget bear on that."
        )
    if result.verification and not result.verification["verified"]:
        yield "The samples do not bear out the joint constraint; risk.epsilon and risk.method bear on that."
