"""A real browser, which can reach nothing but loopback."""

import contextlib
import json
import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

NASTY = "<img src=x onerror=alert(1)></td></script>%{y}"
FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
)


def start_browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("install chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = [*FLAGS.split(), "disable-sync", "window-size=1300,900"]
    flags += [
        "host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1",
        *["no-sandbox"] * (os.geteuid() == 0),
    ]
    for flag in flags:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def requested(browser):
    """The addresses that were asked for since the last call."""
    events = (json.loads(entry["message"])["message"] for entry in browser.get_log("performance"))
    urls = {own["params"]["request"]["url"] for own in events if own["method"] == "Network.requestWillBeSent"}
    return {url for url in urls if not url.startswith("data:")}


def texts(browser, selector):
    """In one call, so that no update comes in between."""
    script = "return [...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility())"
    return browser.execute_script(script + ".map(e => e.innerText ?? e.textContent)", selector)


def text(browser, selector):
    return "\n".join(texts(browser, selector))


def find(browser, selector):
    return browser.find_element(By.CSS_SELECTOR, selector)


@contextlib.contextmanager
def on_a_phone(browser):
    """390 px wide, with a finger for a pointer."""
    size = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": True})
    try:
        yield
    finally:
        browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": False})
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def box(browser, selector):
    """Its place in the window, in pixels."""
    script = "return document.querySelector(arguments[0]).getBoundingClientRect().toJSON()"
    return browser.execute_script(script, selector)


def page_width(browser):
    return browser.execute_script("return document.documentElement.scrollWidth")
