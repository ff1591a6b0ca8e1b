"""What a verdict does not cover, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from acgrid.faults import some
from acgrid.notes import Doubt, LeftOut
from ccscopf.adapters import adapter_for
from ccscopf.results.words import NO_BUDGET, count, outage_name
from ccscopf.study.study import Study
from problem.dispatch import Dispatch
from problem.step import Step
from risk.budget import NONE

NAMED = 3  # outages in a sentence


def left_out(study: Study, step: Step, outages: pd.DataFrame) -> list[str]:
    of_case = [str(note) for note in study.case.notes if isinstance(note, LeftOut)]
    of_network = adapter_for(study).left_out(step)
    return [*of_case, *_excluded(study), *of_network, *lost_load(outages), *_errors(step)]


def doubts(study: Study, step: Step, dispatch: Dispatch) -> list[str]:
    """Why the verdict may be wrong even for what it covers."""
    of_case = [str(note) for note in study.case.notes if isinstance(note, Doubt)]
    return [*of_case, *adapter_for(study).doubts(step, dispatch)]


def lost_load(outages: pd.DataFrame) -> Iterator[str]:
    shedding = outages[outages["lost_load_mw"] > 0]
    if shedding.empty:
        return
    secure, worst = (shedding["status"] == "secure").sum(), shedding.loc[shedding["lost_load_mw"].idxmax()]
    which = count(secure, "secure outage")
    if secure < len(shedding):
        which = count(len(shedding), "outage") + (f" ({secure:,} secure)" if secure else "")
    size = f"{worst['lost_load_mw']:,.{1 if worst['lost_load_mw'] >= 10 else 3}f} MW"
    yield f"Load is cut off by {which}; at most {size}, by {outage_name(worst['id'], worst['label'])}."


def _excluded(study: Study) -> Iterator[str]:
    if study.excluded:
        names = (outage_name(own.id, study.labels.outage(own.id) or own.id) for own in study.excluded)
        yield f"The study excludes {count(len(study.excluded), 'outage')}: {some(names, NAMED, '; ')}."


def _errors(step: Step) -> Iterator[str]:
    if len(step.errors) == 0:
        yield "The study states no forecast errors, so limits are checked at the forecast alone."
        return
    limits = step.limits
    exists = limits.is_limit & limits.of_quantities & np.isfinite(limits.bound).any(axis=0)
    in_use = (limits.profiles.rules[k] for k in np.unique(limits.profiles.rule[:, exists]))
    if any(rule.order == NONE for rule in in_use):
        yield NO_BUDGET.format("Some" if step.uncertain else "All")
