"""A commitment in the report: who runs when, and one step's table."""

import pandas as pd

from ccscopf.reporting.charts import Chart, Trace, text
from ccscopf.reporting.sheets import Sheet, figures, sheet, words
from ccscopf.results.result import Result
from ccscopf.rolling.result import RollResult

MOST_UNITS = 120  # in the chart; those that start and stop most
LINE_HEIGHT = 15  # pixels
_SORTS = {False: ("runs", "#1f63b5"), True: ("runs for security", "#d9730d")}


def who_runs_when(roll: RollResult) -> Chart | None:
    running, length = roll.commitment[roll.commitment["on"] == 1], pd.Timedelta(minutes=roll.step_minutes)
    if running.empty:
        return None
    changes = (roll.commitment["change"] != "").groupby(roll.commitment["label"]).sum()
    shown = changes[running["label"].unique()].nlargest(MOST_UNITS).index
    running = running[running["label"].isin(shown)]
    order = running["label"].value_counts(ascending=True).index
    traces = [
        _bars(of_sort, length, *_SORTS[bool(is_needed)])
        for is_needed, of_sort in running.groupby(running["needed_for"] != "")
    ]
    axis = {"type": "category", "categoryarray": list(map(text, order)), "dtick": 1, "tickfont": {"size": 10}}
    layout = {"height": 90 + LINE_HEIGHT * len(order), "xaxis": {"type": "date"}, "yaxis": axis}
    return Chart("Who runs when", traces, layout, is_wide=True)


def _bars(running: pd.DataFrame, length: pd.Timedelta, name: str, colour: str) -> Trace:
    """One for each stretch with the same reason. As in other charts, a step is drawn around its time."""
    x, y, reasons = list[str | None](), list[str | None](), list[str | None]()
    for (label, reason), times in running.groupby(["label", "needed_for"])["time"]:
        for _, stretch in times.groupby((times.diff() != length).cumsum()):
            x += [
                *(
                    f"{end:%Y-%m-%d %H:%M:%S}"
                    for end in (stretch.min() - length / 2, stretch.max() + length / 2)
                ),
                None,
            ]
            y += [text(label), text(label), None]
            reasons += [text(reason), text(reason), None]
    line = {"color": colour, "width": LINE_HEIGHT - 5}
    return {
        "name": name,
        "x": x,
        "y": y,
        "text": reasons,
        "mode": "lines",
        "line": line,
        "hoverinfo": "y+text",
    }


def commitment_sheet(result: Result) -> Sheet | None:
    units = result.commitment.sort_values(["change", "needed_for"], kind="stable")
    columns = [
        words("Unit", units["label"]),
        words("Runs", ["on" if on else "off" for on in units["on"]]),
        words("Change", units["change"].fillna("")),
        figures("Cost of it, $", units["start_cost"], 0),
        figures("Hours so", units["hours_on"].astype(float).abs()),
        words("Needed for", units["needed_for"].fillna("")),
    ]
    return sheet("Commitment", columns, "Starts and stops come first.")
