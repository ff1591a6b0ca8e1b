"""The console, in a real browser and against a real service."""

import re

import httpx
import pytest
from pytest import approx

import ccscopf
from tests.ccscopf.service.live import CLOCK, NAMES, forecast_of, live_study, outputs
from tests.ccscopf.service.operating import Console
from tests.support.browsing import NASTY, find, text, texts
from tests.support.server import Server, job, until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    return {
        "intraday": live_study(folder / "intraday", [*NAMES[:3], NASTY]),
        "stored": ccscopf.example("tiny", folder / "stored"),
        "fragile": ccscopf.example("tiny", folder / "fragile"),
        "slow": ccscopf.example("flexible", folder / "slow"),
    }


@pytest.fixture(scope="module")
def server(studies, tmp_path_factory):
    config = CLOCK + job("intraday", studies["intraday"], "roll", cron="0 * * * *")
    config += job("stored", studies["stored"], "screen") + job("fragile", studies["fragile"])
    with Server(tmp_path_factory.mktemp("service"), config + job("slow", studies["slow"], "roll")) as running:
        yield running


@pytest.fixture
def locked(browser, server):
    console = Console(browser, server)
    yield console
    console.assert_clean()


@pytest.fixture
def console(locked):
    locked.sign_in()
    locked.shows("#link", "Live")
    return locked


def test_a_wrong_token_shows_no_data(locked, server):
    page = httpx.get(locked.address, trust_env=False)
    assert page.status_code == 200 and "intraday" not in page.text
    assert httpx.get(f"{locked.address}v1/overview", trust_env=False).status_code == 401
    locked.refusals.append("401")
    locked.sign_in("wrong, and nöt ASCII: ✓")
    locked.shows("#refusal", "refuses that token")
    assert "intraday" not in locked.browser.page_source

    locked.sign_in()
    locked.shows('[aria-label="intraday"]', "2021-03-01 01:00")
    locked.click("#sign-out")
    assert (
        "intraday" not in locked.browser.page_source
        and locked.browser.execute_script("return sessionStorage.length") == 0
    )


def test_runs_appear_by_themselves_with_their_change_and_their_report(console, server, studies, tmp_path):
    browser = console.browser
    console.shows("#dispatch", "none yet")
    first = server.run("intraday")
    console.shows(f"#run-{first['id']}", "secure")
    console.shows('[aria-label="intraday"] .status', "SECURE")
    console.shows("#dispatch", "Load is cut off by 1 secure outage")
    before = outputs(server.get("/v1/jobs/intraday/dispatch"))

    forecast = forecast_of(studies["intraday"])
    forecast.assign(load=forecast["load"] + 20).to_csv(tmp_path / "higher.csv", index=False)
    console.upload("forecast", tmp_path / "higher.csv")
    console.shows("#upload-answer", "intraday has accepted higher.csv")
    console.start("intraday")
    console.shows("#dispatch", "The change is from the last run's dispatch for this step")
    change = outputs(server.get("/v1/jobs/intraday/dispatch")) - before
    cells = [row.split("\t") for row in texts(browser, "#dispatch tbody tr")]
    shown = {row[0]: float(row[3]) for row in cells}
    assert [shown[name] for name in (*NAMES[:3], NASTY)] == approx(change, abs=0.051) and change.sum() > 5
    console.shows("#against-previous", "The largest moves of power")
    assert f"{NAMES[0]}: from {before[0]:.2f} to" in text(browser, "#against-previous")
    assert not texts(browser, "#against-plan")

    console.click("#uploads .withdraw")
    browser.switch_to.alert.accept()
    console.shows("#uploads", "the study's own files")
    home = browser.current_window_handle
    console.click(f"#run-{first['id']} a")
    browser.switch_to.window(until(lambda: set(browser.window_handles) - {home}).pop())
    until(lambda: browser.current_url.startswith("blob:") and texts(browser, ".map .js-plotly-plot"))
    assert NASTY in text(browser, '[aria-label="Units"]') and text(browser, ".verdict h2").startswith(
        "SECURE"
    )
    browser.close()
    browser.switch_to.window(home)


def test_a_failed_run_raises_an_alarm_and_marks_the_dispatch_stale(console, studies):
    console.start("fragile")
    console.shows('[aria-label="fragile"] .status', "SECURE")
    assert "fragile" not in text(console.browser, "#alarms") and not texts(console.browser, ".stale")
    wind = studies["fragile"].parent / "wind.csv"
    sound = wind.read_text()
    wind.write_text(sound.replace(",2,", ",<i>2</i>,"))
    console.start("fragile")
    console.shows("#alarms .critical", "fragile: run failed")
    assert re.search(r"wind\.csv.*<i>2</i>", text(console.browser, "#alarms"))
    console.shows('[aria-label="fragile"] .stale', "STALE")
    console.shows("#dispatch .stale", "a later run failed")
    assert not texts(console.browser, '[aria-label="fragile"] .secure')

    wind.write_text(sound)
    console.start("fragile")
    until(lambda: "fragile" not in text(console.browser, "#alarms") and not texts(console.browser, ".stale"))


def test_an_insecure_result_is_an_alarm_with_advice(console):
    console.start("stored")
    console.shows("#alarms", "loading of bus 1 – bus 4, circuit 1")
    console.shows("#advice", "That is the emergency rating")


def test_a_bad_upload_shows_its_cause(console, studies, tmp_path):
    forecast = forecast_of(studies["intraday"]).astype({"load": object})
    forecast.loc[1, "load"] = "<b>much</b>"
    forecast.to_csv(tmp_path / "bad.csv", index=False)
    console.refusals.append("422")
    console.upload("forecast", tmp_path / "bad.csv")
    console.shows("#upload-answer", "line 3, column 'load': '<b>much</b>' is not a number")
    assert "the study's own files" in text(console.browser, "#uploads")


def test_a_run_is_cancelled(console, server):
    console.start("slow")
    console.shows('[aria-label="slow"]', ", failing outages: ")
    console.click("#runs button")
    console.shows("#runs", "cancelled")
    assert [run["state"] for run in server.get("/v1/runs?job=slow")] == ["cancelled"]


def test_with_no_token_it_opens_at_once_and_says_when_the_service_is_gone(browser, studies, tmp_path):
    with Server(
        tmp_path, job("stored", studies["stored"], "screen"), environment={"CCSCOPF_TOKEN": ""}
    ) as server:
        console = Console(browser, server)
        console.shows("#alarms", "No alarms")
        console.start("stored")
        console.shows("#runs", "insecure")
        assert server.http.get(find(browser, "#runs a").get_attribute("href")).text.startswith(
            "<!doctype html>"
        )
    console.refusals.append("ERR_CONNECTION")
    console.shows("#gone", "The service does not answer")
    assert browser.title.startswith("NO ANSWER") and not text(browser, "#link")

    server.command[server.command.index("--port") + 1] = str(server.port)
    server.start()
    with server:
        console.shows("#link", "Live")
        assert not texts(browser, "#gone")
        console.assert_clean()
