"""AC margins on well-known grids: their true risk and their price."""

import tomllib
from pathlib import Path

import ccscopf
from benchmarks.measure import table
from tests.support import cases, wind
from tests.support.small_studies import true_risk, write_study

SAMPLES = 20_000
TEXT = f"""## AC margins

True risk is that of the worst limit of any state over its budget, by AC samples of the study's distribution,
with a 95 % interval. The premium is the cost above the same study with `model = "none"`. The run with
{SAMPLES:,} `samples` has only the outages in which a limit has a price, and its own sampling error.
The errors are Gaussian, and units do not saturate."""
HEADER = "study|outages|true risk, `linear`|true risk, `ac`|premium, `ac`|premium, `samples`|ratio"
# These cut off a unit or overload a line, whatever the dispatch.
CASE39_HOPELESS = (1, 3, 5, 14, 20, 33, 34, 35, 37, 39, 40, 41, 42, 46)
CASE39_N1 = f"""[limits]
emergency_factor = 1.3
emergency_voltage_band = 0.05
post_outage_reactive = "ignore"
{cases.BRANCHES}exclude = {[f"branch:{row}" for row in CASE39_HOPELESS]}
"""


def run(folder: Path) -> str:
    wind.write_history(folder)
    rts, hour = (
        cases.without_saturation(ccscopf.example("rts73", folder / "rts")),
        cases.plain_rts_gmlc(folder / "hour"),
    )
    studies = {
        "case39, real wind": wind.study(folder, "gaussian", "", CASE39_N1),
        "RTS 73": rts,
        "an hour of RTS-GMLC": _variant(hour, "hour", horizon={"steps": 1, "lookahead": 1}),
    }
    rows = [_row(name, study) for name, study in studies.items()]
    return f"{TEXT}\n\n{table(HEADER, rows)}"


def _variant(study: Path, name: str, **sections: dict) -> Path:
    settings = tomllib.loads(study.read_text())
    changed = {section: settings.get(section, {}) | keys for section, keys in sections.items()}
    return write_study(study.with_name(f"{study.stem}-{name}.toml"), settings | changed)


def _solved(study: Path) -> tuple[ccscopf.Result, Path]:
    out = study.with_suffix("")
    if "series" in tomllib.loads(study.read_text()):
        return ccscopf.roll(study, out, workers=0).step(0), out / "steps/0000"
    return ccscopf.solve(study, out, workers=0), out


def _row(name: str, study: Path) -> list[object]:
    cells = []
    for margins in ("linear", "ac"):
        variant = _variant(study, margins, risk={"margins": margins})
        result, out = _solved(variant)
        assert result.status == "secure", name
        risk = true_risk(variant, result, out, (3_000, 100_000))
        cells.append(f"{risk.ratio:.2f} ({risk.low:.2f} to {risk.high:.2f})")
    priced = result.limits.query("shadow_price > 0.01")["outage"].dropna().unique()
    outages = {
        key: [int(outage.removeprefix(prefix)) for outage in priced if outage.startswith(prefix)] or "none"
        for key, prefix in (("branches", "branch:"), ("generators", "generator:"))
    }
    ours, sampled = _premiums(study, result, outages | {"exclude": []})
    figures = f"{ours:,.0f} $/h", f"{sampled:,.0f} $/h", f"{ours / sampled:.3f}"
    print(row := [name, len(result.outages), *cells, *figures], flush=True)
    return row


def _premiums(study: Path, result: ccscopf.Result, outages: dict) -> tuple[float, float]:
    """Of the result, and with margins from samples; NaN if those leave the study insecure."""
    certain, _ = _solved(_variant(study, "none", risk={"model": "none"}))
    risk = {"margins": "samples", "samples": SAMPLES}
    sampled, _ = _solved(_variant(study, "samples", risk=risk, contingencies=outages))
    premium = sampled.cost - certain.cost if sampled.status == "secure" else float("nan")
    return result.cost - certain.cost, premium
