"""What `make test` relies on: the lowest versions are those of pyproject.toml, and no skip goes unnoticed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def lowest_versions(folder, dependencies):
    (folder / ".ci").mkdir()
    script = shutil.copy(ROOT / ".ci/lowest_versions.py", folder / ".ci")
    (folder / "constraints.txt").write_text("# Tested.\nllvmlite==0.50.0\nnumba==0.68.1\nPyYAML==6.0.5\n")
    (folder / "pyproject.toml").write_text(
        f"[project]\ndependencies = {dependencies}\noptional-dependencies.test = ['pyyaml']\n"
    )
    return subprocess.run([sys.executable, script], capture_output=True, text=True)


def test_dependencies_are_held_at_their_lower_bounds_and_tools_as_tested(tmp_path):
    done = lowest_versions(tmp_path, ["numba>=0.61", "ray[default]<3,>=2.61", "cyipopt-wheels==1.7.0.dev0"])
    assert done.stdout.split() == ["numba==0.61", "ray==2.61", "cyipopt-wheels==1.7.0.dev0", "PyYAML==6.0.5"]


def test_a_dependency_without_a_lower_bound_is_refused(tmp_path):
    done = lowest_versions(tmp_path, ["numba>=0.61", "tzdata"])
    assert done.returncode == 1 and "'tzdata' needs a lower bound" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "skipping",
    ["def test_skips(): pytest.skip()", "pytest.skip(allow_module_level=True)"],
    ids=["a test", "a file"],
)
def test_a_skip_on_a_worker_fails_the_run_in_ci(tmp_path, skipping):
    shutil.copy(ROOT / "tests/conftest.py", tmp_path)
    (tmp_path / "test_passing.py").write_text("def test_passes(): pass\n")
    (tmp_path / "test_skipping.py").write_text(f"import pytest\n{skipping}\n")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-n", "1"],
        cwd=tmp_path,
        env=os.environ | {"CI": "true"},
        capture_output=True,
        text=True,
    )
    assert "1 passed, 1 skipped" in done.stdout
    assert done.returncode == pytest.ExitCode.TESTS_FAILED and "no test may be skipped" in done.stdout
