"""Reports, in a real browser."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.select import Select

import ccscopf
from ccscopf.reporting import page
from ccscopf.reporting.layout import by_coordinates
from ccscopf.reporting.measured import measured
from ccscopf.reporting.over_time import OverTime, StepFigures
from ccscopf.reporting.sheets import figures
from tests.ccscopf.test_roll import STORAGE, WIND, rolling
from tests.support import grids, oracle
from tests.support.browsing import NASTY, box, find, on_a_phone, page_width, requested, text, texts
from tests.support.server import until

MAP = ".map .canvas"


@pytest.fixture(autouse=True)
def quiet(request):
    """Whatever a test does in the page, it asks for nothing, and the console stays empty."""
    yield
    if "browser" in request.fixturenames:
        browser = request.getfixturevalue("browser")
        assert requested(browser) == set()
        assert browser.get_log("browser") == []


def opened(browser, folder):
    requested(browser)
    browser.get(address := ccscopf.report(folder).as_uri())
    assert requested(browser) == {address}
    return text(browser, "body")


def traces(browser, selector):
    """What Plotly was given, by name."""
    drawn = browser.execute_script("return document.querySelector(arguments[0]).data", selector)
    return {trace.get("name"): trace for trace in drawn}


def branches_that_are(browser, name):
    return len(traces(browser, MAP)[name]["x"]) // 4  # two ends, a middle and a gap


def column(browser, sheet, place):
    return texts(browser, f'[aria-label="{sheet}"] td:nth-child({place})')


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    """Solved with AC margins and validated, with one bus and one unit badly named."""
    folder = tmp_path_factory.mktemp("valley")
    case = ccscopf.example("tutorial", folder)
    case.write_text(case.read_text().replace("City East", NASTY).replace("Harbour GT", "<b>GT</b>"))
    study = grids.write_study(
        folder, case, {"limits": {"emergency_voltage_band": 0.03}, "uncertainty": {"load_std": 0.05}}
    )
    result = ccscopf.solve(study, folder / "out")
    return folder / "out", result, ccscopf.validate(study, folder / "out", samples=2000)


def test_a_solve_says_what_it_is_and_has_no_figure_that_was_not_computed(browser, valley):
    folder, result, _ = valley
    shown = opened(browser, folder)
    assert text(browser, "h1") == f"{folder.parent.name}/study.toml" and result.solved_at[:10] in shown
    assert text(browser, ".verdict h2").startswith("SECURE") and "Load is cut off by 1 secure outage" in shown
    premium = f"{result.cost - result.deterministic_cost:,.0f} $/h"
    assert texts(browser, ".tiles dd:not(.remark)")[:2] == [f"{result.cost:,.0f} $/h", premium]
    assert "Cost of" not in shown.replace("Cost of the dispatch", "")

    assert column(browser, "Units", 1) == ["Northfield A", "Northfield B", "Riverside CCGT", "<b>GT</b>"]
    for place, name in ((4, "p_mw"), (10, "reserve_up_mw")):
        assert list(map(float, column(browser, "Units", place))) == approx(result.generators[name], abs=0.051)
    assert f"{NASTY} 230" in text(browser, f"{MAP} text")
    assert texts(browser, "img, .js-plotly-plot a") == []

    drawn, risky = traces(browser, "figure .chart"), valley[2].limits["risk_ratio"].max()
    assert drawn["measured, with its 95 % interval"]["x"][0] == approx(risky, abs=1e-4)
    assert drawn["promised"]["x"][0] == approx(1, abs=0.15)


def test_the_map_has_the_cases_places_and_shows_the_outage_that_is_picked(browser, valley):
    folder, result, _ = valley
    opened(browser, folder)
    congested = result.limits.query("kind == 'thermal' and shadow_price > 1")
    assert branches_that_are(browser, "binds") == congested["element"].nunique() > 0
    assert branches_that_are(browser, "lost") == 0
    dots = browser.execute_script(f"return document.querySelector('{MAP}').data.find(t => t.x.length == 6)")
    assert np.corrcoef(dots["x"], result.buses["x"])[0, 1] == approx(1)

    find(browser, ".concerns button").click()
    dearest = congested.sort_values("shadow_price").iloc[-1]
    until(lambda: branches_that_are(browser, "lost") == 1, 10)
    assert f"After losing {dearest['outage_label']}, every limit" in text(browser, ".caption")

    def width():
        return np.ptp(browser.execute_script(f"return document.querySelector('{MAP}').layout.xaxis.range"))

    before = width()
    ActionChains(browser).scroll_from_origin(ScrollOrigin.from_element(find(browser, MAP)), 0, -200).perform()
    until(lambda: width() < before, 10)
    for view in ("prices", "intact"):
        Select(find(browser, ".map select")).select_by_value(view)
        until(lambda: branches_that_are(browser, "lost") == 0, 10)


@pytest.mark.slow
def test_an_insecure_result_shows_its_excesses_and_its_tables_sort_and_filter(browser, tmp_path):
    result = ccscopf.screen(ccscopf.example("ieee118", tmp_path), tmp_path / "out")
    opened(browser, tmp_path / "out")
    assert texts(browser, ".advice li") == result.advice != []
    over = result.limits.query("kind == 'thermal' and excess > 1e-4 * scale")["element"]
    assert branches_that_are(browser, "exceeded") == over.nunique() > 0

    flows = result.branches["p_from_mw"]
    for first in (flows.min(), flows.max()):
        find(browser, '[aria-label="Branches"] th:nth-child(3)').click()
        assert float(column(browser, "Branches", 3)[0].replace(",", "")) == approx(first, abs=0.051)
    find(browser, '[aria-label="Outages"] input').send_keys("89 - BUS 90 circuit")
    assert {"bus 89 – bus 90, circuit 1", "bus 89 – bus 90, circuit 2"} <= set(column(browser, "Outages", 1))
    assert re.fullmatch(r"\d\d? of 240", text(browser, '[aria-label="Outages"] .count'))
    for label in result.branches["label"][::30]:
        (field := find(browser, '[aria-label="Branches"] input')).clear()
        field.send_keys(label.replace("–", "-"))
        assert column(browser, "Branches", 1) == [label]

    worst = result.limits.query("kind == 'thermal'").nlargest(1, "excess").iloc[0]
    cards = texts(browser, ".concerns button")
    assert any(worst.label in card and f"{worst.excess:,.2f}" in card for card in cards[:2])


def test_a_roll_whose_names_stay_text(browser, tiny, monkeypatch):
    load = [280, 1500, 290, 290, 290, 290, 290, 290]
    study = rolling(tiny, steps=4, actual=np.array(WIND) + 3, load=load)
    grids.write_rows(study.parent / "cells.csv", [STORAGE | {"name": NASTY}])
    roll = ccscopf.roll(study, study.parent / "out")
    monkeypatch.setattr(page, "MOST_STEPS", 3)
    shown = opened(browser, roll.folder)
    assert all(words in shown for words in ("INFEASIBLE", "Stored energy", "Limits in the way"))
    assert NASTY in texts(browser, ".legendtext") and texts(browser, "img") == []

    stack = pd.DataFrame({name: trace["y"] for name, trace in traces(browser, "#over-time .chart").items()})
    assert stack["load"].tolist() == approx(load[:4])
    losses = stack.drop(columns="load").sum(axis=1, min_count=1) - stack["load"]
    assert np.isnan(losses[1]) and losses.drop(1).between(0, 10).all()  # the infeasible step has no dispatch

    bands = browser.execute_script(
        "return [...document.querySelectorAll('#over-time .chart')].map(c => c.layout.shapes.at(-1))"
    )
    assert {(band["x0"][11:16], band["x1"][11:16]) for band in bands} == {("00:30", "01:30")}
    assert "Load is cut off" in text(browser, "body > .verdict")  # although the worst step is infeasible

    Select(find(browser, "#which-step")).select_by_index(2)
    until(lambda: f"{roll.steps['cost'][2]:,.0f} $/h" in text(browser, "#step .tiles"), 10)
    assert column(browser, "Storage", 1) == [NASTY] and texts(browser, "img") == []
    find(browser, '[aria-label="Steps"] tbody tr:last-child').click()
    until(lambda: "ccscopf report DIR/steps/0003" in text(browser, "#step"), 10)


def test_a_screen_with_nothing_to_show(browser, tiny):
    case = oracle.read_case(tiny.parent / "tiny.m")
    case["branch"][:, 5:8] = 0
    settings = {"contingencies": {"branches": "none", "generators": "none"}}
    ccscopf.screen(grids.write_study(tiny.parent, case, settings), tiny.parent / "out")
    shown = opened(browser, tiny.parent / "out")
    assert "SECURE" in shown and "No rating limits 8 of 8 branches" in shown
    assert branches_that_are(browser, "no rating") == 8


def test_numbers_are_aligned_at_their_points():
    cells = figures("", [1234.5, 1.05, -0.001, np.nan], [2, 4, 2, 2]).cells
    assert [cell.strip() for cell in cells] == ["1,234.50", "1.0500", "0.00", ""]
    assert {len(cell) - cell.index(".") for cell in cells[:3]} == {5}


def test_a_bus_with_no_coordinates_goes_amid_its_neighbours():
    stated, ends = np.array([200, np.nan, 400 + 200j, 900]), (np.array([0, 1]), np.array([1, 2]))
    assert by_coordinates(stated, *ends)[1] == 300 + 100j
    assert by_coordinates(np.array([1, np.nan, np.nan], complex), *ends) is None
    at_sixty_north = by_coordinates(np.array([10, 12, 14]) + 60j, *ends)
    assert np.diff(at_sixty_north.real) == approx([1, 1])


def test_a_validation_that_refutes_a_joint_constraint_says_so(tiny):
    study = tiny.read_text().replace(
        '"weighted"', '"joint"\nepsilon = 0.05\nmethod = "bonferroni"\nsamples = 500'
    )
    tiny.write_text(study.replace("budget =", "#"))
    result = ccscopf.screen(tiny)
    found = measured(result, ccscopf.validate(tiny, result, samples=200))
    assert found.is_over_budget and "the worst state at 20.00 times its budget" in found.headline


def test_a_branch_is_picked_anywhere_along_it(browser, valley):
    folder, result, _ = valley
    opened(browser, folder)
    branch = result.branches.drop_duplicates(["from_bus", "to_bus"], keep=False).iloc[-1]
    browser.execute_script(f"document.querySelector('{MAP}').scrollIntoView()")
    dots = "document.querySelectorAll('.map .trace')].find(t => t.querySelectorAll('.point').length == 6)"
    script = f"return [...[...{dots}.querySelectorAll('.point')].map(p => p.getBoundingClientRect().toJSON())"
    places = [
        complex(dot["x"] + dot["width"] / 2, dot["y"] + dot["height"] / 2)
        for dot in browser.execute_script(script)
    ]
    spot = 0.8 * places[branch.from_bus - 1] + 0.2 * places[branch.to_bus - 1]
    pointer = ActionChains(browser)
    pointer.w3c_actions.pointer_action.move_to_location(round(spot.real), round(spot.imag)).click()
    pointer.perform()
    until(lambda: f"After losing {branch.worst_outage_label}," in text(browser, ".caption"), 10)


def test_on_a_phone_charts_are_wide_rows_are_low_and_a_swipe_scrolls(browser, valley):
    with on_a_phone(browser):
        opened(browser, valley[0])
        assert page_width(browser) <= 390 and box(browser, "figure .nsewdrag")["width"] > 280
        heights = "return [...document.querySelectorAll('tbody tr')].map(row => row.offsetHeight)"
        assert max(browser.execute_script(heights)) < 40
        for chart in ("figure .chart", MAP):
            before = browser.execute_script(
                f"document.querySelector('{chart}').scrollIntoView(); return scrollY"
            )
            for kind, y in [("Start", 200), *(("Move", y) for y in range(190, 60, -10)), ("End", None)]:
                points = [{"x": 190, "y": y}] if y else []
                browser.execute_cdp_cmd(
                    "Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points}
                )
            until(lambda before=before: browser.execute_script("return scrollY") > before + 50, 10)


def test_on_a4_every_table_keeps_all_its_columns(browser, valley):
    with on_a_phone(browser):
        size = {"width": 700, "height": 1000, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        opened(browser, valley[0])
        edges = browser.execute_script(
            "return [...document.querySelectorAll('table')].map(t => t.getBoundingClientRect().right)"
        )
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert len(edges) > 5 and max(edges) <= 700


def test_with_no_budget_the_top_says_so_and_gives_the_rate(browser, tiny):
    tiny.write_text(tiny.read_text().replace('"weighted"', '"none"').replace("budget =", "#"))
    result = ccscopf.solve(tiny, folder := tiny.parent / "out")
    validation = ccscopf.validate(tiny, folder, samples=300)
    opened(browser, folder)
    rate = f"up to {100 * validation.outages['joint_probability'].max():.1f} % after an outage"
    assert result.status == "secure" and validation.outages["joint_probability"].max() > 0.3
    for words in (text(browser, ".verdict"), result.summary() + validation.summary()):
        assert "There is no risk budget" in words and rate in words
        assert "keeps its" not in words and "over budget" not in words


def test_a_unit_called_storage_stays_in_the_stack(tiny):
    study = rolling(tiny, steps=1)
    units = pd.read_csv(study.parent / "ramps.csv").assign(name=["storage", "load", "sources", "City"])
    units.to_csv(study.parent / "ramps.csv", index=False)
    roll = ccscopf.roll(study, study.parent / "out")
    stack = {
        trace["name"]: trace["y"][0]
        for trace in OverTime(roll, [StepFigures.of(roll.step(0))]).charts()[0].traces
    }
    assert stack["storage (unit 1)"] == approx(roll.dispatch["p_mw"][0], abs=1e-3)
    assert 0 < sum(stack.values()) - 2 * stack["load"] < 10
