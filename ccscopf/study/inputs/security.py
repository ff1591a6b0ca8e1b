"""The study's settings for limits and risk."""

from ccscopf.study.inputs.schema import ResponseKeys, RuleKeys, StudyKeys
from ccscopf.study.inputs.toml_file import TomlFile
from problem.limits.kinds import KINDS
from problem.rules import Keys, Override, RiskSettings
from problem.settings import LimitSettings, Response


def limit_settings(study: StudyKeys) -> LimitSettings:
    keys, saturation = study.limits, study.response.saturation
    return LimitSettings(
        thermal=keys.thermal,
        emergency_voltage_of_case=keys.emergency_voltage == "case",
        emergency_rating="ABC".index(keys.emergency_rating),
        emergency_factor=keys.emergency_factor,
        emergency_voltage_band=keys.emergency_voltage_band,
        post_outage_reactive=keys.post_outage_reactive or ("switch" if saturation else "constrain"),
        excess_price=keys.excess_price,
        intact_excess_price=keys.intact_excess_price or keys.excess_price,
        corrective_minutes=keys.corrective_minutes,
        fixed_set_points=keys.fixed_set_points,
        saturation=saturation,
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
