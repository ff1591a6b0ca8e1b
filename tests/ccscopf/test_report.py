import json
import os
import shutil

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

import ccscopf
from ccscopf.reporting.sections import costs
from tests import grids, oracle
from tests.ccscopf.test_roll import STORAGE, WIND, rolling

NASTY = "<img src=x onerror=alert(1)></td>"


@pytest.fixture(scope="module")
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("install chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update"
    for flag in [
        *flags.split(),
        "disable-sync",
        "host-resolver-rules=MAP * ~NOTFOUND",
        *["no-sandbox"] * (os.geteuid() == 0),
    ]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def opened(browser, folder):
    """The page's text, once it has loaded with no message in the console and no request but its own."""
    browser.get_log("performance")
    browser.get(address := ccscopf.report(folder).as_uri())
    events = (json.loads(entry["message"])["message"] for entry in browser.get_log("performance"))
    requests = {
        event["params"]["request"]["url"]
        for event in events
        if event["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in requests if not url.startswith("data:")} == {address}
    assert browser.get_log("browser") == []
    return browser.find_element(By.TAG_NAME, "body").text


@pytest.mark.slow
def test_a_solve_and_its_validation(browser, tmp_path):
    study = ccscopf.example("ieee118", tmp_path)
    result = ccscopf.solve(study, tmp_path / "out")
    ccscopf.validate(study, tmp_path / "out", samples=50, outages="none")
    text = opened(browser, tmp_path / "out")
    assert text.startswith("INSECURE")
    assert all(
        words in text
        for words in (
            f"{result.cost:,.0f}",
            "Cost of security",
            "Binding limits",
            "Convergence",
            "50 samples",
        )
    )
    assert len(browser.find_elements(By.CSS_SELECTOR, ".network line")) == 186
    over = result.limits.query("kind == 'thermal' and excess > 1e-4 * scale")["element"]
    assert len(browser.find_elements(By.CSS_SELECTOR, ".network line.exceeded")) == over.nunique() > 0

    table = browser.find_element(By.XPATH, "//table[.//button[.='lost load mw']]")
    for expected in (result.outages["lost_load_mw"].min(), result.outages["lost_load_mw"].max()):
        table.find_element(By.XPATH, ".//button[.='lost load mw']").click()
        assert (
            float(table.find_element(By.CSS_SELECTOR, "tbody tr td:nth-child(3)").get_attribute("data-v"))
            == expected
        )


def test_a_roll_whose_names_stay_text(browser, tiny):
    study = rolling(tiny, steps=3, actual=np.array(WIND) + 3, load=[280, 1500, 290, 290, 290, 290, 290, 290])
    grids.write_rows(study.parent / "cells.csv", [STORAGE | {"name": NASTY}])
    ccscopf.roll(study, study.parent / "out")
    text = opened(browser, study.parent / "out")
    assert text.startswith("INFEASIBLE")
    assert all(
        words in text for words in ("Stored energy", "Curtailment", "Worst risk", "Limits in the way", NASTY)
    )
    assert browser.find_elements(By.TAG_NAME, "img") == []


def test_a_screen_with_nothing_to_show(browser, tiny):
    case = oracle.read_case(tiny.parent / "tiny.m")
    case["branch"][:, 5:8] = 0
    ccscopf.screen(
        grids.write_study(tiny.parent, case, {"contingencies": {"branches": "none", "generators": "none"}}),
        tiny.parent / "out",
    )
    assert opened(browser, tiny.parent / "out").startswith("SECURE")


def test_the_split_of_the_premium_is_near_that_of_a_solve_without_margins(tiny):
    result = ccscopf.solve(tiny)
    split = {label: value for label, value, _ in costs(result)}
    tiny.write_text(tiny.read_text().replace('"weighted"', '"none"'))
    assert split["Cost of uncertainty"] == pytest.approx(result.cost - ccscopf.solve(tiny).cost, rel=0.25)
    assert split["Cost of security"] + split["Cost of uncertainty"] == pytest.approx(
        result.cost - result.deterministic_cost
    )
