"""What an operator does in the console."""

from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.support.select import Select

from tests.support.browsing import find, requested, text, texts
from tests.support.server import TOKEN, until


class Console:
    def __init__(self, browser, server, address=None):
        self.browser, self.address = browser, address or f"http://127.0.0.1:{server.port}/"
        self.refusals = []  # the browser itself logs each request that fails
        browser.get(self.address)
        browser.execute_script("sessionStorage.clear()")
        browser.get("about:blank")
        browser.get_log("browser")  # a poll that an earlier test's token had begun was refused
        browser.get(self.address)
        browser.execute_script("window.neverReloaded = true")

    def sign_in(self, token=TOKEN):
        find(self.browser, "#token").send_keys(f"{token}\n")

    def shows(self, selector, words):
        return until(lambda: words in text(self.browser, selector), 60)

    def click(self, selector):
        def attempt():
            try:
                return texts(self.browser, selector) and not find(self.browser, selector).click()
            except StaleElementReferenceException:
                return False

        until(attempt, 60)

    def start(self, name):
        self.click(f'[aria-label="{name}"] .start')
        self.shows("#runs-title", name)

    def upload(self, kind, path):
        Select(find(self.browser, "#upload-kind")).select_by_value(kind)
        find(self.browser, "#upload-file").send_keys(str(path))
        self.click("#upload button")

    def assert_clean(self):
        assert self.browser.execute_script("return window.neverReloaded")
        assert all(url.removeprefix("blob:").startswith(self.address) for url in requested(self.browser))
        logged = self.browser.get_log("browser")
        expected = (
            own["source"] == "network" and any(x in own["message"] for x in self.refusals) for own in logged
        )
        assert all(expected), logged
        assert texts(self.browser, "img") == []
        self.browser.get("about:blank")
        self.browser.get_log("browser"), requested(self.browser)
