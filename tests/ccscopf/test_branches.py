"""The flows that a result lists, against the oracle's."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ccscopf
from contingency.grid import batches
from contingency.screen import flows
from tests.support import grids, oracle
from tests.support.oracle_flow import Flow


def powers(model, outage):
    """By branch row, the MVA that enters at each end."""
    flow = Flow(model, outage)
    voltage = model.state(outage).voltage[flow.live]
    ends = [
        voltage[at] * np.conj(y @ voltage) * model.base
        for at, y in zip(flow.ends, (flow.yf, flow.yt), strict=True)
    ]
    return pd.DataFrame(dict(zip(("from", "to"), ends, strict=True)), flow.branches + 1)


def loadings(model, outage):
    """By the row of each rated branch, in per cent. With no errors, the oracle takes the worse end."""
    limits = (limit for limit in model.state(outage).limits if limit["kind"] == "thermal")
    return pd.Series({limit["element"]: 100 * limit["value"] / limit["bound"] for limit in limits})


def assert_agrees(study, folder):
    result, model = ccscopf.load_result(folder), oracle.recheck(study, folder).oracle
    branches, intact = result.branches.set_index("row"), powers(model, None)
    assert branches.index.tolist() == intact.index.tolist()
    assert branches[["from_bus", "to_bus"]].to_numpy().tolist() == model.branch[intact.index - 1, :2].tolist()
    for end in ("from", "to"):
        ours = branches[f"p_{end}_mw"] + 1j * branches[f"q_{end}_mvar"]
        assert ours.tolist() == approx(intact[end].tolist(), abs=1e-4)
    assert branches["loading_percent"].dropna().to_dict() == approx(loadings(model, None).to_dict(), abs=1e-4)

    after = pd.DataFrame({own: loadings(model, own) for own in model.outages() if model.state(own).converged})
    worst = branches.dropna(subset="worst_outage")
    assert worst["worst_loading_percent"].to_dict() == approx(after.max(axis=1).to_dict(), abs=1e-4)
    for row, branch in worst.iterrows():
        assert after.loc[row, branch["worst_outage"]] == approx(branch["worst_loading_percent"], abs=1e-4)
    return result, model, after


@pytest.mark.parametrize("seed", range(6))
def test_flows_intact_at_the_worst_outage_and_under_each(tmp_path, seed, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_BUSES", 1)  # so that the worst is merged from several batches
    limits = {
        "thermal": ["apparent", "current"][seed % 2],
        "emergency_rating": "ABC"[seed % 3],
        "emergency_factor": 1.1,
    }
    study = grids.write_study(tmp_path, grids.awkward(seed), {"limits": limits})
    ccscopf.screen(study, tmp_path / "out")
    result, model, after = assert_agrees(study, tmp_path / "out")
    assert result.branches["loading_percent"].isna().sum() == 1

    rating = pd.Series(
        {x["element"]: x["bound"] for x in model.state("generator:1").limits if x["kind"] == "thermal"}
    )
    before = pd.Series({x["element"]: x["value"] for x in model.state(None).limits if x["kind"] == "thermal"})
    has_moved = after.sub(100 * before / rating, axis=0).abs() > 100 * flows.LEAST_SHIFT
    for outage in after:
        own = result.outage_flows[result.outage_flows["outage"] == outage].set_index("row")
        assert own["p_from_mw"].tolist() == approx(
            np.real(powers(model, outage)["from"][own.index]), abs=0.0051
        )
        assert own["loading_percent"].dropna().to_dict() == approx(
            after[outage][has_moved[outage]].to_dict(), abs=0.051
        )


@pytest.mark.slow
def test_a_solve_on_actors_agrees_and_an_outage_with_no_solution_does_not_count(tmp_path, actors):
    case = grids.awkward(1)
    case["branch"][0, 3] *= 0.2
    case["bus"][:, 2:4] *= 1.2
    study = grids.write_study(tmp_path, case)
    ccscopf.solve(study, tmp_path / "out", workers=actors)
    assert_agrees(study, tmp_path / "out")

    case = oracle.read_case(ccscopf.example("tiny", tmp_path / "weak").parent / "tiny.m")
    case["branch"] = np.vstack([case["branch"], [4, 6, 0.5, 5, 0, 80, 85, 90, 0, 0, 1, -30, 30]])
    study = grids.write_study(tmp_path / "weak", case)
    ccscopf.screen(study, tmp_path / "weak/out", workers=actors)
    result, _, _ = assert_agrees(study, tmp_path / "weak/out")
    assert result.outages.query("status == 'diverged'")["id"].tolist() == ["branch:8"]


def test_a_correction_does_not_hide_the_loading_before_it(tmp_path):
    case = grids.awkward(0)
    plain = ccscopf.screen(grids.write_study(tmp_path, case))
    corrective = ccscopf.screen(grids.write_study(tmp_path, case, {"limits": {"corrective_minutes": 10}}))
    pd.testing.assert_frame_equal(corrective.branches, plain.branches)
    pd.testing.assert_frame_equal(corrective.outage_flows, plain.outage_flows)


def test_an_outage_lists_what_it_takes_out_and_keeps_its_most_loaded_branches(tmp_path, monkeypatch):
    study = grids.write_study(tmp_path, case := grids.awkward(0))
    whole = ccscopf.screen(study)
    lost = whole.outages.set_index("id")[["branches", "generators"]]
    assert lost.loc["branch:13"].tolist() == ["13", "8"]  # the reference bus hangs on it
    assert lost.loc["generator:3"].tolist() == ["", "3"] and len(case["gen"]) == 10

    monkeypatch.setattr(flows, "MOST_SHIFTS", 0)
    monkeypatch.setattr(flows, "FEWEST_SHIFTS", 2)
    few = ccscopf.screen(study).outage_flows.groupby("outage")["loading_percent"]
    assert few.size().max() == 2
    assert few.max().to_dict() == whole.outage_flows.groupby("outage")["loading_percent"].max().to_dict()
