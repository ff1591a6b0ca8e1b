"""A result's limits in the order in which they matter, each once."""

import numpy as np
import pandas as pd

from ccscopf.results.fields import ResultFields
from ccscopf.results.words import count
from problem.limits.active import ACTIVE
from problem.limits.reactive import REACTIVE
from problem.limits.table import ROUNDING, TOLERANCE
from problem.limits.thermal import THERMAL
from problem.limits.voltage import VOLTAGE

LEAST_PRICE = 0.01  # $/h for each MW; a limit with a lower one binds only if it is at its bound
NOTABLE = 0.02  # of the highest price
SIDE = ["kind", "element", "side"]  # the columns that name one side of a limit


def excesses(limits: pd.DataFrame) -> pd.DataFrame:
    """The worst first, by `share`: the excess over its scale. `past` is the part that is there at the
    forecast; it is negative if only the margin is lacking.
    """
    over = limits[limits["excess"] > TOLERANCE * limits["scale"]]
    past = np.where(over["side"] == "upper", 1, -1) * (over["value"] - over["bound"])
    over = over.assign(share=over["excess"] / over["scale"], past=past)
    return over.sort_values("share", ascending=False, kind="stable")


def worst_of_each_kind_first(over: pd.DataFrame) -> pd.DataFrame:
    """Of the `excesses`: the largest of each kind, and then the others in their order. The grid's limits come
    before the units', whose small scales make much of little.
    """
    by_size = over.sort_values("excess", ascending=False, kind="stable")
    largest = by_size.drop_duplicates("kind")
    order = pd.DataFrame(
        {
            "is_of_units": largest["kind"].isin([ACTIVE.name, REACTIVE.name]),
            "share": -largest["kind"].map(over.groupby("kind")["share"].max()),
        }
    )
    first = order.sort_values(list(order), kind="stable").index
    return pd.concat([over.loc[first], over.drop(first)])


def severity(result: ResultFields) -> tuple[float, ...]:
    """Larger for the worse of two results with the same status."""
    worst = worst_of_each_kind_first(excesses(result.limits)).head(1)
    diverged, missed = (result.outages["status"] == "diverged").sum(), result.obstacles["violation"].sum()
    return float(missed), float(diverged), float(worst["share"].sum())


def lists_every_excess(result: ResultFields, over: pd.DataFrame) -> bool:
    """Whether `over`, its `excesses`, are all. Of very many it keeps only each outage's and limit's worst."""
    collapsing = result.collapse["outage"][result.collapse["excess_mw"] > 0]
    listed = result.outages["id"].map(pd.concat([over["outage"], collapsing]).value_counts()).fillna(0)
    return bool((listed >= result.outages["excesses"]).all())


def each_once(limits: pd.DataFrame) -> pd.DataFrame:
    """The first row of each side, with the number of `states` that list it and their prices added up."""
    sides = limits.astype({"shadow_price": float}).groupby(SIDE, sort=False)["shadow_price"]
    limits = limits.assign(states=sides.transform("size"), shadow_price=sides.transform("sum", min_count=1))
    return limits.drop_duplicates(SIDE)


def priced(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["shadow_price"].astype(float) > LEAST_PRICE]


def binding(limits: pd.DataFrame) -> pd.DataFrame:
    """Those that cost something and are exceeded in no state, dearest first. Each has its dearest state."""
    held = priced(limits)
    held = held[~among(held, excesses(limits))].sort_values("shadow_price", ascending=False)
    return each_once(held).sort_values("shadow_price", ascending=False, kind="stable")


def congestion(limits: pd.DataFrame) -> pd.DataFrame:
    """Those of the `binding` ones that deserve a colour."""
    dearest = binding(limits)
    dearest = dearest[~is_routine(dearest)]
    return dearest[dearest["shadow_price"] >= NOTABLE * dearest["shadow_price"].max()]


def is_routine(limits: pd.DataFrame) -> pd.Series:
    """Units at their limits, and voltages or reactive outputs that are simply set to theirs. Any cheap
    dispatch has many, and they would hide its congestion.
    """
    on_grid = np.array([not isinstance(element, str) for element in limits["element"]], bool)
    is_set_there = on_grid & limits["outage"].isna() & (limits["margin"] < ROUNDING)
    is_set_point = limits["kind"].isin([VOLTAGE.name, REACTIVE.name]) & is_set_there
    return (limits["kind"] == ACTIVE.name) | is_set_point


def twins_as_one(limits: pd.DataFrame, equal_in: tuple[str, ...] = ("bound", "scale")) -> pd.DataFrame:
    """Units that are alike, and at the same end of their ranges, go by the first of them."""
    units = limits[limits["kind"] == ACTIVE.name]
    alike = units.groupby(["side", *equal_in], sort=False, dropna=False)["element"]
    others = alike.transform("size")[alike.cumcount() == 0] - 1
    labels = limits["label"].astype(object)
    for first, number in others[others > 0].items():
        labels[first] += f" and {count(number, 'unit')} like it"
    return limits.assign(label=labels).drop(units.index.difference(others.index))


def blamed_on_outages(over: pd.DataFrame) -> pd.DataFrame:
    """Of the `excesses`, those that the intact state lacks, or that an outage makes clearly worse."""
    intact = over[over["outage"].isna()].drop_duplicates(SIDE)[[*SIDE, "share"]]
    after = over[over["outage"].notna()].merge(intact, on=SIDE, how="left", suffixes=("", "_intact"))
    return after[after["share_intact"].isna() | (after["share"] > 2 * after["share_intact"] + 0.05)]


def next_in_line(result: ResultFields) -> pd.DataFrame:
    """The rated branches that neither bind nor are exceeded, by their `highest` loading, and its `outage`."""
    thermal = result.limits[result.limits["kind"] == THERMAL.name]
    taken = [*excesses(thermal)["element"], *binding(thermal)["element"]]
    branches = most_loaded(result.branches[~result.branches["row"].isin(taken)]).dropna(subset="highest")
    is_intact = branches["highest"] == branches["loading_percent"]
    outage = branches["worst_outage"].mask(is_intact, None)
    return branches.assign(outage=outage, outage_label=branches["worst_outage_label"])


def most_loaded(branches: pd.DataFrame) -> pd.DataFrame:
    """By their `highest` loading in any state; those with no rating come last."""
    highest = branches[["loading_percent", "worst_loading_percent"]].astype(float).max(axis=1)
    return branches.assign(highest=highest).sort_values("highest", ascending=False, kind="stable")


def among(limits: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """Which rows are of a side that `others` has too."""
    sides = set(others[SIDE].itertuples(index=False, name=None))
    return np.array([side in sides for side in limits[SIDE].itertuples(index=False, name=None)], bool)
