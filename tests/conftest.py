import os
from pathlib import Path

import pytest
from hypothesis import settings

import ccscopf
from scheduler.pool.allocator import collect_garbage_rarely, keep_freed_memory

collect_garbage_rarely()
keep_freed_memory()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

LONGEST_FILES = [
    "test_roll.py",
    "test_solve.py",
    "test_promise.py",
    "test_recovery.py",
    "test_cluster.py",
    "test_risk_methods.py",
    "test_api.py",
    "test_operating_day.py",
    "test_uploads.py",
    "test_joining.py",
    "test_stored_work.py",
    "test_flexible.py",
    "test_console.py",
    "test_install.py",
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
def tiny(tmp_path):
    return ccscopf.example("tiny", tmp_path / "tiny")


@pytest.fixture
def linear_tiny(tiny):
    """With the oracle's margins."""
    tiny.write_text(tiny.read_text().replace("[risk]", '[risk]\nmargins = "linear"'))
    return tiny


def pytest_collection_modifyitems(items):
    """The longest files start first, so that no worker is left alone with one at the end."""
    places = {name: place for place, name in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))


def pytest_sessionfinish(session):
    """With CI=true a skip fails the run, so that a missing tool cannot switch tests off unnoticed."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") == "true" and reporter.stats.get("skipped"):
        reporter.write_line("\nFAILED: with CI=true, no test may be skipped", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
