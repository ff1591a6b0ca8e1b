"""A roll's charts and its table of steps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ccscopf.reporting.charts import INK, Chart, Trace, band, bound_at, line, lines, numbers, text
from ccscopf.reporting.commitment import who_runs_when
from ccscopf.reporting.sheets import Sheet, figures, sheet, statuses, words
from ccscopf.results.result import Result
from ccscopf.rolling.result import RollResult
from ccscopf.study.labels import Labels

MOST_SERIES = 6
BARS_UP_TO = 200  # steps
_COLOURS = {"other units": "#aab4c2", "import": "#aab4c2", "sources": "#58b383", "storage": "#e0a526"}
_UNITS_COLOURS = ("#173f73", "#1f63b5", "#4b88d1", "#7faee6", "#6f5aa8", "#a08fd0")
_OF_FLEXIBLE_LOADS = {
    "consumed": "p_mw",
    "baseline": "baseline_mw",
    "reserve up": "reserve_up_mw",
    "reserve down": "reserve_down_mw",
}


@dataclass(frozen=True)
class StepFigures:
    """What only a step's own result tells. NaN where it does not."""

    risk_ratio: float
    load_mw: float
    import_mw: float

    @classmethod
    def of(cls, result: Result) -> "StepFigures":
        ratio = (result.limits["risk"] / result.limits["budget"]).astype(float).max()
        return cls(ratio, *np.array([result.load_mw, result.import_mw], float))


class OverTime:
    def __init__(self, roll: RollResult, by_step: list[StepFigures]) -> None:
        self._roll, self._figures = roll, pd.DataFrame(map(vars, by_step), roll.steps["time"])
        self._times = roll.steps["time"]
        self._x = self._times.dt.strftime("%Y-%m-%d %H:%M").tolist()
        self._used = self._total(roll.sources, roll.sources["forecast_mw"] * roll.sources["utilisation"])

    def steps(self) -> Sheet | None:
        steps = self._roll.steps
        columns = [
            words("Time, UTC", self._x),
            statuses(steps["status"]),
            figures("Cost, $/h", steps["cost"], 2),
            figures("Rounds", steps["rounds"], 0),
            figures("Seconds", steps["seconds"]),
            words("Start", ["warm" if warm else "cold" for warm in steps["warm"]]),
            words("Note", steps["note"]),
        ]
        return sheet("Steps", columns)

    def charts(self) -> list[Chart]:
        roll, replay = self._roll, self._roll.replay.set_index("time").reindex(self._times)
        flexible = {
            label: self._total(roll.flexible, roll.flexible[own]) for label, own in _OF_FLEXIBLE_LOADS.items()
        }
        curtailed = self._total(roll.sources, roll.sources["forecast_mw"]) - self._used
        violations = {"intact": replay["violation_size"], "after outages": replay["post_outage_size"]}
        from_zero = {"yaxis": {"rangemode": "tozero"}}
        charts = [
            self._stack(),
            who_runs_when(roll),
            lines("Cost, $/h", self._x, {"planned": roll.steps["cost"], "realised": replay["cost"]}),
            lines(
                "Worst risk over its budget",
                self._x,
                {"planned, where a limit binds": self._figures["risk_ratio"].round(2)},
                shapes=[bound_at(1)],
                **from_zero,
            ),
            self._promise(replay),
            lines("Stored energy, MWh", self._x, self._liveliest(roll.storage, "energy_mwh"), **from_zero),
            lines("Flexible loads, MW", self._x, flexible),
            lines("Energy in flexible loads, MWh", self._x, self._liveliest(roll.flexible, "energy_mwh")),
            self._unless_zero("Curtailment, MW", {"planned": curtailed, "realised": replay["curtailed_mw"]}),
            self._unless_zero("Violations in the replay, MW, MVAr or MVA", violations),
        ]
        return [self._with_failing_steps(chart) for chart in charts if chart]

    def _promise(self, replay: pd.DataFrame) -> Chart | None:
        if self._roll.risk_ratio is None:
            return None
        added_up = replay[["risk_promised", "risk_came_true"]].astype(float).fillna(0).cumsum().round(3)
        series = {"promised": added_up["risk_promised"], "came true": added_up["risk_came_true"]}
        return lines("Risk of the limits with a price, added up in budgets", self._x, series)

    def _with_failing_steps(self, chart: Chart) -> Chart:
        """Each run of steps that are not secure gets a band."""
        fails, half = (
            self._roll.steps["status"] != "secure",
            pd.Timedelta(minutes=self._roll.step_minutes / 2),
        )
        bands: list[dict[str, Any]] = []
        for _, times in self._times[fails].groupby((~fails).cumsum()[fails]):
            ends = [f"{time:%Y-%m-%d %H:%M:%S}" for time in (times.min() - half, times.max() + half)]
            first, last = ends if len(self._x) > 1 else (-0.5, 0.5)
            bands.append(band(first, last, "not secure", is_in_legend=not bands))
        return replace(chart, layout=chart.layout | {"shapes": [*chart.layout.get("shapes", ()), *bands]})

    def _unless_zero(self, title: str, series: dict[str, pd.Series]) -> Chart | None:
        series = {name: values.astype(float).round(4) for name, values in series.items()}
        if not any((values > 0).any() for values in series.values()):
            return None
        return lines(title, self._x, series)

    def _stack(self) -> Chart:
        roll, is_feasible = self._roll, (self._roll.steps["status"] != "infeasible").to_numpy()
        supply = self._units() | {
            "import": self._figures["import_mw"],
            "sources": self._used,
            "storage": self._total(roll.storage, roll.storage["p_mw"]),
        }
        supply = {name: values.where(is_feasible) for name, values in supply.items() if values.notna().any()}
        colours = dict(zip(supply, _UNITS_COLOURS, strict=False)) | _COLOURS
        traces = [self._layer(name, values, colours[name]) for name, values in supply.items()]
        load = self._figures["load_mw"] + self._total(roll.flexible, roll.flexible["p_mw"]).fillna(0)
        if load.notna().any():
            traces.append(line("load", self._x, load.round(4), color=INK, width=2))
        layout: dict[str, Any] = {
            "barmode": "relative",
            "bargap": 0.08,
            "hovermode": "x unified",
            "height": 380,
        }
        if len(self._x) == 1:
            layout["xaxis"] = {"type": "category", "range": [-3, 3]}
        return Chart(
            "Dispatch against load, MW; the gap is the losses, and charging", traces, layout, is_wide=True
        )

    def _layer(self, name: str, values: pd.Series, colour: str) -> Trace:
        trace = {"name": text(name), "x": self._x, "y": numbers(values, 4)}
        if len(self._x) <= BARS_UP_TO:
            return trace | {"type": "bar", "marker": {"color": colour}}
        return trace | {"stackgroup": "supply", "mode": "none", "fillcolor": colour}

    def _units(self) -> dict[str, pd.Series]:
        """Those that produce the most, and the rest as one."""
        dispatch = self._roll.dispatch
        output = self._by_time(dispatch, "row", "p_mw")
        labels = dispatch.reindex(columns=["row", "label"]).dropna().query("label != ''")
        names = Labels(units=dict(zip(labels["row"], labels["label"], strict=True)))
        largest = output.sum().nlargest(MOST_SERIES).index
        others = output.drop(columns=largest).sum(axis=1, min_count=1)
        layers = {}
        for row in largest:
            is_taken = names.unit(row) in (*_COLOURS, "load")
            layers[f"{names.unit(row)} (unit {row})" if is_taken else names.unit(row)] = output[row]
        return layers | {"other units": others}

    def _liveliest(self, table: pd.DataFrame, column: str) -> dict[str, pd.Series]:
        wide = self._by_time(table, "name", column)
        return {name: wide[name] for name in (wide.max() - wide.min()).nlargest(MOST_SERIES).index}

    def _by_time(self, table: pd.DataFrame, element: str, column: str) -> pd.DataFrame:
        return table.pivot(index="time", columns=element, values=column).reindex(self._times).astype(float)

    def _total(self, table: pd.DataFrame, values: pd.Series) -> pd.Series:
        return values.astype(float).groupby(table["time"]).sum().reindex(self._times)
