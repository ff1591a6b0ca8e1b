"""The console when the grid, the service or the operator's hand is in trouble."""

import os
import shutil
import sqlite3
from pathlib import Path

import pandas as pd
import pytest
from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.support.select import Select

from tests.ccscopf.service.live import CLOCK, as_text, case_of, forecast_of, live_study, put
from tests.ccscopf.service.operating import Console
from tests.support.browsing import box, find, on_a_phone, page_width, text, texts
from tests.support.proxy import tls_proxy
from tests.support.server import Server, free_port, job, until

pytestmark = pytest.mark.slow
NO_TOKEN = {"CCSCOPF_TOKEN": ""}


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    return {name: live_study(folder / name) for name in ("weak", "hasty", "proxied", "paged")}


@pytest.fixture(scope="module")
def server(studies, tmp_path_factory):
    config = CLOCK + "".join(job(name, study, "roll", window="step") for name, study in studies.items())
    with Server(tmp_path_factory.mktemp("service"), config, environment=NO_TOKEN) as running:
        yield running


@pytest.fixture
def console(browser, server):
    console = Console(browser, server)
    yield console
    console.assert_clean()


def pick(console, name):
    console.click(f'[aria-label="{name}"] .name')
    console.shows("#finding", name)


def run_with_ratings(server, study, share, folder):
    case = case_of(study)
    case["branch"][:, 5:8] *= share
    put(server, "weak", "case?format=m", as_text(case, folder))
    return server.get(f"/v1/runs/{server.run('weak')['id']}/steps/0")


def test_the_latest_runs_faults_come_first_by_name_at_both_widths(console, server, studies, tmp_path):
    browser, result = console.browser, run_with_ratings(server, studies["weak"], 0.5, tmp_path)
    failing = [outage["label"] for outage in result["outages"] if outage["status"] != "secure"]
    worst = pd.DataFrame(result["limits"]).query("kind == 'thermal'").nlargest(1, "excess").iloc[0]
    assert result["status"] == "insecure" and len(failing) > 1
    pick(console, "weak")
    console.shows("#failing", failing[0])
    assert {f"After losing {label}" for label in failing} == set(texts(browser, "#failing b")) - {
        "The intact grid"
    }
    assert f"{worst.excess:,.2f} over" in texts(browser, "#failing span")[0]
    assert f"{worst.excess:,.2f} over" in text(browser, "#alarms")
    console.shows("#day", "insecure")
    tops = [box(browser, part)["top"] for part in ("#failing", "#day", "#advice", "#dispatch")]
    assert tops == sorted(tops) and box(browser, "#map")["top"] < tops[1]
    console.click(f'[id="failing-{worst.outage}"] button')
    console.shows("#map .caption", f"After losing {worst.outage_label}")
    assert box(browser, ".why td")["width"] == pytest.approx(box(browser, "#runs")["width"], abs=2)
    with on_a_phone(browser):
        until(lambda: page_width(browser) <= 390, 20)
        assert min(box(browser, part)["width"] for part in ("#failing", "#map", "#day .chart")) > 330

    assert run_with_ratings(server, studies["weak"], 0.1, tmp_path)["status"] == "infeasible"
    console.shows("#failing", "Limits in the way")
    assert "short by" in text(browser, "#failing") and "After losing" not in text(browser, "#failing")
    assert "held at a rating" in text(browser, "#advice") and "emergency_factor" not in text(browser, "main")
    assert "replay time" in text(browser, "#finding") and "real time" in text(browser, "#submitted-title")


def test_a_hasty_hand_does_nothing_twice_and_uploads_say_what_they_are(console, server, studies, tmp_path):
    browser, table = console.browser, forecast_of(studies["hasty"])
    put(server, "hasty", "forecast?name=C:\\exports\\monday.csv", table)
    put(server, "hasty", "state", "time,name,p_mw\n2021-03-01T00:20Z,City,50\n")
    pick(console, "hasty")
    ActionChains(browser).double_click(find(browser, '[aria-label="hasty"] .start')).perform()
    console.shows("#runs", "secure")
    assert len(server.get("/v1/runs?job=hasty")) == 1

    assert "monday.csv\nfor 2021-03-01 00:00 to 07:00 replay time" in text(browser, "#uploaded-forecast")
    console.click("#uploaded-forecast .view")
    console.shows("#upload-view", table.to_csv(index=False).strip())
    browser.execute_cdp_cmd(
        "Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)}
    )
    console.click("#uploaded-forecast .download")
    until(
        lambda: (tmp_path / "monday.csv").exists() and pd.read_csv(tmp_path / "monday.csv").equals(table), 30
    )
    (studies["hasty"].parent / "forecast.csv").touch()
    console.shows("#uploaded-forecast", "not in force: the study's forecast.csv is newer")

    for answer, left in (("dismiss", 2), ("accept", 1)):
        console.click("#uploaded-forecast .withdraw")
        getattr(browser.switch_to.alert, answer)()
        until(lambda left=left: len(texts(browser, "#uploads .withdraw")) == left, 30)
    assert server.http.get("/v1/jobs/hasty/state").status_code == 200

    find(browser, "#upload-file").send_keys(str(tmp_path / "monday.csv"))
    pick(console, "paged")
    assert find(browser, "#upload-file").get_attribute("value") == ""


def test_pages_turn_both_ways_and_the_focus_outlives_a_new_run(console, server):
    def cancelled():
        server.http.post(f"/v1/runs/{(run := server.submit('paged'))}/cancel")
        return run

    browser, runs = console.browser, [cancelled() for _ in range(51)]
    done = server.run("paged")["id"]
    pick(console, "paged")
    browser.execute_script(
        "arguments[0].focus()",
        until(lambda: texts(browser, f"#run-{done} a") and find(browser, f"#run-{done} a")),
    )
    console.shows(f"#run-{cancelled()}", "cancelled")
    assert browser.execute_script("return document.activeElement.closest('tr')?.id") == f"run-{done}"

    for button, first in (("older", runs[-24]), ("older", runs[-49]), ("newer", runs[-24])):
        browser.execute_script("document.querySelector('#runs-window').scrollTop = 200")
        console.click(f"#{button}")
        console.shows(f"#run-{first}:first-child", "on request")
        until(lambda: find(browser, "#runs-window").get_property("scrollTop") == 0, 10)


def test_behind_a_tls_proxy_that_loses_an_uploads_answer(browser, server, studies, tmp_path):
    browser.execute_cdp_cmd("Security.setIgnoreCertificateErrors", {"ignore": True})
    with tls_proxy(server.port, tmp_path) as proxy:
        console = Console(browser, server, f"https://127.0.0.1:{proxy.server_address[1]}/")
        console.start("proxied")
        console.shows("#finding", "SECURE")
        proxy.loses_answers_to = (b"PUT ",)
        console.refusals.append("net::ERR_")
        console.upload("forecast", studies["proxied"].parent / "forecast.csv")
        console.shows("#upload-answer", "The answer was lost, but proxied has accepted forecast.csv")
        console.assert_clean()


def test_a_picked_step_gives_way_once_it_has_passed(browser, tmp_path):
    """The replay's origin is moved, so that its clock jumps two hours ahead at the restart."""
    config = CLOCK + job("plan", live_study(tmp_path / "study"), "roll")
    with Server(tmp_path, config, environment=NO_TOKEN) as server:
        server.run("plan")
        console = Console(browser, server)
        console.refusals.append("ERR_CONNECTION")
        console.shows("#step", "01:00")
        Select(find(browser, "#step")).select_by_index(1)
        console.shows("#finding", "01:00")
        server.stop()
        with sqlite3.connect(server.state / "state.sqlite") as database:
            database.execute("UPDATE facts SET value = json_set(value, '$[2]', -7.2e12) WHERE name = 'clock'")
        server.command[server.command.index("--port") + 1] = str(server.port)
        server.start()
        console.shows("#finding", "02:00")
        assert Select(find(browser, "#step")).first_selected_option.text.startswith("2021-03-01 02:00")
        Select(find(browser, "#step")).select_by_index(0)
        console.shows("#dispatch", "This step has passed")
        assert not texts(browser, "#dispatch .secure")
        console.assert_clean()


def test_a_lost_ray_and_a_full_disk_are_alarms(browser, tiny, tmp_path):
    if os.geteuid() or not shutil.which("unshare"):
        pytest.skip("a small disk of its own takes root and unshare")
    (state := tmp_path / "state").mkdir()
    small_disk = [
        "unshare",
        "--mount",
        "sh",
        "-c",
        'mount -t tmpfs -o size=8m tmpfs "$0" && exec "$@"',
        state,
    ]
    flags = "--address", f"127.0.0.1:{free_port()}"
    with Server(tmp_path, job("tiny", tiny), *flags, environment=NO_TOKEN, wrapper=small_disk) as server:
        console = Console(browser, server)
        console.shows("#alarms .warning", "The service is not ready: Ray")
        filler = Path(f"/proc/{server.process.pid}/root{state}/filler")
        with pytest.raises(OSError, match="No space"):
            filler.write_bytes(bytes(8 << 20))
        console.shows("#alarms .warning", "the state's disk is full")
        console.refusals.append("507")
        console.upload("case", tiny.parent / "tiny.m")
        console.shows("#upload-answer", "No space left")
        filler.unlink()
        console.shows("#alarms .warning", "Ray")
        console.assert_clean()
