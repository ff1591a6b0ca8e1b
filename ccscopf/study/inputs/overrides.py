"""The table of overrides: risk rules for single kinds, elements and outages."""

from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from acgrid.faults import apply_all
from ccscopf.study.inputs.layout import name_key
from ccscopf.study.inputs.numbering import Error, Numbering
from ccscopf.study.inputs.outages import outage_id
from ccscopf.study.inputs.schema import RuleKeys
from ccscopf.study.inputs.tables import read_table
from ccscopf.study.inputs.toml_file import explain, nearest
from problem.limits.kinds import KINDS
from problem.rules import INTACT_ONLY, Keys, Override


def read_overrides(
    path: Path,
    buses: Collection[float],
    numbering: Numbering | None,
    outages: Collection[str],
    named: Mapping[str, Collection[str]],
) -> tuple[Override, ...]:
    """`buses` are numbers. `named` has the elements of each kind of limit that go by name alone."""
    table = read_table(path, [], ["kind", "element", "outage", *RuleKeys.model_fields])
    by_row = {"thermal": numbering.branches, "active": numbering.units} if numbering else {}
    words = {name: [cell.lower() for cell in table.text(name, "")] for name in ("kind", "model", "weight")}
    words["outage"] = [INTACT_ONLY if c.lower() == INTACT_ONLY else c for c in table.text("outage", "")]
    elements = list(zip(words["kind"], table.text("element", ""), strict=True))
    by_name = [kind in named or (kind in by_row and any(map(str.isalpha, cell))) for kind, cell in elements]
    words["element"] = [cell if own else "" for (_, cell), own in zip(elements, by_name, strict=True)]
    numeric = table.with_blanks("element", by_name)
    numbers = {name: numeric.numbers(name, np.nan) for name in ("element", "budget", "severity", "epsilon")}
    two_sided = [table.flags("two_sided", blank) for blank in (False, True)]

    def known_element(kind: str, element: str | float, error: Error) -> int | str | None:
        """None if it is gone from today's case."""
        if isinstance(element, str) and kind in by_row:
            return by_row[kind].named(element, error)
        if isinstance(element, str):
            spelled = {name_key(name): name for name in named[kind]}
            if name_key(element) not in spelled:
                raise error(f"the study has no {kind} {element[:60]!r}")
            return spelled[name_key(element)]
        if element % 1 == 0 and kind in by_row:
            return by_row[kind].find(int(element), error)
        if element not in buses or kind in by_row:
            raise error(f"the case has no {'row' if kind in by_row else 'bus'} {element:g}")
        return int(element)

    def add(k: int) -> None:
        cells: Keys = {name: column[k] for name, column in words.items() if column[k]}
        cells |= {name: float(column[k]) for name, column in numbers.items() if not np.isnan(column[k])}
        if two_sided[False][k] == two_sided[True][k]:
            cells["two_sided"] = bool(two_sided[True][k])
        kind, element, outage = (cells.pop(key, None) for key in ("kind", "element", "outage"))
        if kind is not None and kind not in KINDS:
            raise table.error(k, "kind", f"unknown kind {kind!r}; {nearest(kind, KINDS)}")
        if element is not None and kind is None:
            raise table.error(k, "kind", "an element needs its kind")
        is_gone = False
        if element is not None:
            element = known_element(kind, element, partial(table.error, k, "element"))
            is_gone |= element is None
        if outage not in (None, INTACT_ONLY):
            outage = outage_id(outage, numbering, outages, partial(table.error, k, "outage"))
            is_gone |= outage is None
        try:
            RuleKeys.model_validate(cells)
        except ValidationError as error:
            raise table.error(k, *explain(RuleKeys, error.errors())) from None
        if not is_gone:
            found.append(Override(kind, element, outage, cells))

    found: list[Override] = []
    apply_all(add, range(len(table)))
    return tuple(found)
