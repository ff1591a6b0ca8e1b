"""What a verdict does not cover, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from acgrid.faults import some
from ccscopf.results.words import count, outage_name
from ccscopf.study.study import Study
from problem.grid_step import GridStep
from problem.limits.thermal import THERMAL
from problem.outages import Stage
from problem.step import Step
from risk.budget import NONE

NAMED = 3  # outages in a sentence


def left_out(study: Study, step: Step, outages: pd.DataFrame) -> list[str]:
    of_network = _of_grid(study, step) if isinstance(step, GridStep) else _of_feeder(step)
    return [*_excluded(study), *of_network, *lost_load(outages), *_errors(step)]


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


def _of_grid(study: Study, step: GridStep) -> Iterator[str]:
    if len(step.listed):
        yield from _never_lost(study, step)
        if step.settings.post_outage_reactive == "ignore":
            yield 'Reactive limits are ignored after an outage (limits.post_outage_reactive = "ignore").'
    bound = step.limits.bound[Stage.INTACT, step.limits.checks(THERMAL)[0]]
    if unrated := int(np.isinf(bound).sum()):
        yield f"No rating limits {unrated:,} of {count(len(bound), 'branch')} in the intact grid."


def _never_lost(study: Study, step: GridStep) -> Iterator[str]:
    stated, units = (*step.listed, *study.excluded), step.network.units
    branches = set(step.network.grid.branch_row.tolist()).difference(*(own.branch_rows for own in stated))
    running = set(units.row[~units.converter].tolist()).difference(*(own.unit_rows for own in stated))
    if spared := [count(len(rows), noun) for rows, noun in ((branches, "branch"), (running, "unit")) if rows]:
        yield f"The study lists no outage of {' and '.join(spared)}."


def _of_feeder(step: Step) -> Iterator[str]:
    if not any(kind.name == THERMAL.name and len(kind.elements(step)) for kind in step.kinds):
        yield "No current is limited, as the study gives no feeder.ratings."


def _errors(step: Step) -> Iterator[str]:
    if len(step.errors) == 0:
        yield "The study states no forecast errors, so limits are checked at the forecast alone."
        return
    limits = step.limits
    exists = limits.is_limit & limits.of_quantities & np.isfinite(limits.bound).any(axis=0)
    in_use = (limits.profiles.rules[k] for k in np.unique(limits.profiles.rule[:, exists]))
    if any(rule.order == NONE for rule in in_use):
        which = "Some limits" if step.uncertain else "All limits"
        yield f'{which} are checked at the forecast alone (model = "none").'
