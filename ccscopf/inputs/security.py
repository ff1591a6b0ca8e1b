"""The study's settings for limits and risk."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from acgrid.faults import apply_all
from acgrid.network.case import Bus, Case
from ccscopf.inputs.layout import name_key
from ccscopf.inputs.outages import outage_id
from ccscopf.inputs.schema import LimitKeys, ResponseKeys, RuleKeys, StudyKeys
from ccscopf.inputs.tables import read_table
from ccscopf.inputs.toml_file import TomlFile, explain, nearest
from problem.limits.kinds import KINDS
from problem.rules import INTACT_ONLY, Keys, Override, RiskSettings
from problem.settings import LimitSettings, Response


def limit_settings(keys: LimitKeys) -> LimitSettings:
    return LimitSettings(
        current=keys.thermal == "current",
        emergency_rating="ABC".index(keys.emergency_rating),
        emergency_factor=keys.emergency_factor,
        emergency_voltage_band=keys.emergency_voltage_band,
        post_outage_reactive=keys.post_outage_reactive,
        excess_price=keys.excess_price,
        intact_excess_price=keys.intact_excess_price or keys.excess_price,
        corrective_minutes=keys.corrective_minutes,
    )


def response_settings(keys: ResponseKeys) -> Response:
    return Response(
        keys.participation == "optimize", keys.max_power_ratio if keys.power_ratio == "optimize" else None
    )


def risk_settings(file: TomlFile, study: StudyKeys, listed: tuple[Override, ...]) -> RiskSettings:
    keys = study.risk
    by_kind = {name: _given(getattr(keys, name)) for name in KINDS}
    risk = RiskSettings(
        general=_given(keys) | ({"model": "joint"} if keys.tune else {}),
        by_kind=by_kind,
        post_outage=_given(keys.post_outage),
        overrides=listed,
        method=keys.method,
        confidence=keys.confidence,
        margins=keys.margins,
        two_sided_form=keys.two_sided_form,
        cdf_tolerance=keys.cdf_tolerance,
        expected_cost=keys.cost == "expected",
        each_limit=keys.tune,
    )
    layers = {f"risk.{name}": _given(getattr(keys, name)) for name in (*KINDS, "post_outage")}
    two_sided = any(
        layer.get("two_sided") for layer in (risk.general, *layers.values(), *(o.keys for o in listed))
    )
    if keys.tune and (keys.model != "chance" or keys.method != "tuned" or two_sided):
        raise file.error(
            "risk.tune", "this is for one-sided limits with model = 'chance', and takes no method"
        )
    constraint = "tuning" if keys.tune else "a joint constraint"
    for key, layer in [*layers.items(), *(("risk.overrides", each.keys) for each in listed)]:
        if risk.joint and (layer.get("model", "none") != "none" or "epsilon" in layer):
            raise file.error(
                key,
                f"{constraint} has one epsilon; single limits can only leave it, with model = 'none'",
            )
        if layer.get("model") == "joint":
            raise file.error(key, "'joint' covers all limits, so it goes in risk.model")
    if risk.joint and risk.joint_epsilon < 1e-4:
        raise file.error(
            "risk.epsilon",
            f"samples cannot verify {'a tuned' if keys.tune else 'a joint'} epsilon below the limit of 1e-4",
        )
    if risk.joint and keys.method == "box" and keys.margins == "samples":
        raise file.error("risk.margins", "a box has no samples to take margins from")
    has_components = study.uncertainty.distribution in ("gaussian", "mixture") and keys.margins != "samples"
    if keys.two_sided_form == "conic" and not has_components:
        cause = "'conic' needs a Gaussian or a mixture, and margins that are not from samples; use 'chords'"
        raise file.error("risk.two_sided_form", cause)
    if study.uncertainty.distribution == "moments":
        if keys.margins == "samples":
            raise file.error(
                "risk.margins", "'moments' is a worst case, and has no samples to take margins from"
            )
        if any(
            layer.get("weight") == "quadratic"
            for layer in (risk.general, *layers.values(), *(o.keys for o in listed))
        ):
            cause = "under 'moments' no margin bounds a quadratic weight; use 'linear', or points"
            raise file.error("uncertainty.distribution", cause)
    return risk


def _given(keys: RuleKeys) -> Keys:
    given = {name: value for name in RuleKeys.model_fields if (value := getattr(keys, name)) is not None}
    return given | ({"weight": tuple(map(tuple, keys.weight))} if isinstance(keys.weight, list) else {})


def read_overrides(
    path: Path, case: Case, outages: Collection[str], named: Mapping[str, Collection[str]]
) -> tuple[Override, ...]:
    """`named` has the elements of each kind of limit whose elements go by name."""
    table = read_table(path, [], ["kind", "element", "outage", *RuleKeys.model_fields])
    words = {name: [cell.lower() for cell in table.text(name, "")] for name in ("kind", "model", "weight")}
    words["outage"] = [INTACT_ONLY if c.lower() == INTACT_ONLY else c for c in table.text("outage", "")]
    by_name = [kind in named for kind in words["kind"]]
    words["element"] = [
        cell if own else "" for cell, own in zip(table.text("element", ""), by_name, strict=True)
    ]
    numeric = table.with_blanks("element", by_name)
    numbers = {name: numeric.numbers(name, np.nan) for name in ("element", "budget", "severity", "epsilon")}
    two_sided = [table.flags("two_sided", blank) for blank in (False, True)]
    buses = set(case.bus[:, Bus.NUMBER].tolist())
    numbered = {
        "thermal": ("branch row", range(1, len(case.branch) + 1)),
        "voltage": ("bus", buses),
        "reactive": ("bus", buses),
        "active": ("unit row", range(1, len(case.gen) + 1)),
    }

    def known_element(k: int, kind: str | None, element: Any) -> int | str:
        if kind is None:
            raise table.error(k, "kind", "an element needs its kind")
        if kind in named:
            spelled = {name_key(name): name for name in named[kind]}
            if name_key(element) not in spelled:
                raise table.error(k, "element", f"the study has no {kind} {element[:60]!r}")
            return spelled[name_key(element)]
        noun, valid = numbered[kind]
        if element % 1 or int(element) not in valid:
            raise table.error(k, "element", f"the case has no {noun} {element:g}")
        return int(element)

    def override(k: int) -> Override:
        cells: Keys = {name: column[k] for name, column in words.items() if column[k]}
        cells |= {name: float(column[k]) for name, column in numbers.items() if not np.isnan(column[k])}
        if two_sided[False][k] == two_sided[True][k]:
            cells["two_sided"] = bool(two_sided[True][k])
        name, element, outage = (cells.pop(key, None) for key in ("kind", "element", "outage"))
        if name is not None and name not in KINDS:
            raise table.error(k, "kind", f"unknown kind {name!r}; {nearest(name, KINDS)}")
        if element is not None:
            element = known_element(k, name, element)
        if outage not in (None, INTACT_ONLY):
            outage = outage_id(outage, case, outages, lambda cause: table.error(k, "outage", cause))
        try:
            RuleKeys.model_validate(cells)
        except ValidationError as error:
            raise table.error(k, *explain(RuleKeys, error.errors())) from None
        return Override(name, element, outage, cells)

    found: list[Override] = []
    apply_all(lambda k: found.append(override(k)), range(len(table)))
    return tuple(found)
