import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import ccscopf
from ccscopf.commands import cli
from scheduler.pool.allocator import collect_garbage_rarely, keep_freed_memory

collect_garbage_rarely()
keep_freed_memory()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

LONGEST_GROUPS = [
    "test_recovery",
    "test_cluster",
    "test_promise",
    "actors",
    "test_stored_work",
    "test_roll",
    "test_api",
    "test_install",
    "test_console_in_a_bad_hour",
    "test_console",
    "test_bad_uploads",
    "test_operating_day",
    "test_joining",
    "test_uploads",
    "test_feeders",
    "test_solve",
    "test_risk_methods",
    "test_report",
    "test_next_step",
    "test_flexible",
    "test_reference_reserves",
    "test_kernel_cache",
    "test_monitoring",
]


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("CCSCOPF_DATA", "/nonexistent")).resolve()
    if not (folder / "studies").is_dir():
        pytest.skip("set CCSCOPF_DATA to the folder of reference studies")
    return folder


@pytest.fixture(scope="session")
def actors():
    """Two Ray actors, shared because Ray is slow to start."""
    with ccscopf.Workers(2) as workers:
        yield workers


@pytest.fixture(scope="module")
def browser():
    from tests.support.browsing import start_browser

    with start_browser() as driver:
        yield driver


@pytest.fixture
def run(monkeypatch, capsys):
    """The command, in this process: its exit code, its output and its errors."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["ccscopf", *map(str, arguments)])
        monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def tiny(tmp_path):
    return ccscopf.example("tiny", tmp_path / "tiny")


@pytest.fixture
def linear_tiny(tiny):
    """With the oracle's margins."""
    tiny.write_text(tiny.read_text().replace("[risk]", '[risk]\nmargins = "linear"'))
    return tiny


@pytest.hookimpl(tryfirst=True)  # before xdist reads the groups
def pytest_collection_modifyitems(config, items):
    """A worker takes a whole group, and the longest start first, so that none is left alone at the end."""
    places = {name: place for place, name in enumerate(LONGEST_GROUPS)}
    items.sort(key=lambda item: places.get(group_of(item), len(places)))
    if config.pluginmanager.hasplugin("xdist"):
        for item in items:
            item.add_marker(pytest.mark.xdist_group(group_of(item)))


def group_of(item):
    """The tests of a file share its fixtures, and the tests of the actors share one Ray."""
    return "actors" if "actors" in item.fixturenames else item.path.stem


def pytest_sessionfinish(session):
    """With CI=true a skip fails the run, so that a missing tool cannot switch tests off unnoticed."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") == "true" and reporter.stats.get("skipped"):
        reporter.write_line("\nFAILED: with CI=true, no test may be skipped", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
