"""The page of a comparison."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ccscopf.comparing.words import Section
from ccscopf.reporting.sheets import Column, Sheet, figures, sheet, words
from ccscopf.reporting.web import comparison_script, content_policy, templates


def render(
    names: tuple[str, str], headline: list[str], sections: list[Section], tables: Mapping[str, pd.DataFrame]
) -> str:
    script = comparison_script()
    content = {
        "names": names,
        "headline": headline,
        "sections": sections,
        "sheets": filter(None, _sheets(tables)),
    }
    return (
        templates()
        .get_template("comparison.html")
        .render(content, script=script, policy=content_policy([script]))
    )


def _sheets(tables: Mapping[str, pd.DataFrame]) -> list[Sheet | None]:
    steps, limits, outages = tables["steps"], tables["limits"], tables["outages"]
    set_points, prices = (_largest_first(tables[name]) for name in ("set_points", "prices"))
    of_steps = [
        *_statuses(steps["status_before"], steps["status_after"]),
        *(figures(f"Cost {when}, $/h", steps[f"cost_{when}"], 2) for when in ("before", "after", "change")),
    ]
    of_limits = [
        words("Limit", limits["label"]),
        words("State", limits["state"]),
        *_statuses(limits["before"], limits["after"]),
        *(
            figures(f"Excess {when}", limits[f"excess_{when}"], _decimals(limits))
            for when in ("before", "after")
        ),
        words("Unit", limits["unit"]),
        *(figures(f"Price {when}", limits[f"price_{when}"], 2) for when in ("before", "after")),
    ]
    of_outages = [words("Outage", outages["label"]), *_statuses(outages["before"], outages["after"])]
    of_set_points = [words(title, set_points[name]) for title, name in (("Name", "label"), ("Kind", "kind"))]
    of_set_points += [*_values(set_points, _decimals(set_points)), words("Unit", set_points["unit"])]
    return [
        sheet("Verdicts and costs", [*of_steps, _times(steps)]),
        sheet("Outages with another status", [*of_outages, _times(outages)]),
        sheet("Limits that bind or fail", [*of_limits, _times(limits)]),
        sheet("Set points", [*of_set_points, _times(set_points)], "A blank is a unit that does not run."),
        sheet("Prices, $/MWh", [words("Bus", prices["label"]), *_values(prices, 2), _times(prices)]),
    ]


def _largest_first(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[np.argsort(-table["change"].astype(float).abs().fillna(0).to_numpy(), kind="stable")]


def _decimals(table: pd.DataFrame) -> np.ndarray:
    return np.where(table["unit"] == "p.u.", 4, 2)


def _values(table: pd.DataFrame, decimals: np.ndarray | int) -> list[Column]:
    return [figures(name.capitalize(), table[name], decimals) for name in ("before", "after", "change")]


def _statuses(before: pd.Series, after: pd.Series) -> list[Column]:
    return [Column("Before", list(before), "status"), Column("After", list(after), "status")]


def _times(table: pd.DataFrame) -> Column:
    return words("Time, UTC", table["time"].dt.strftime("%Y-%m-%d %H:%M"))
