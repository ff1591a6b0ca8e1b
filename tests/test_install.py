"""The package asks for the versions that it names, and once built works away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.mark.parametrize("page", ["README.md", "docs/install.md"])
def test_a_page_names_the_pythons_that_the_package_installs_on(page):
    allowed = list(SpecifierSet(PROJECT["requires-python"]).filter(f"3.{minor}" for minor in range(100)))
    named = re.findall(r"Python (3\.\d+) to (3\.\d+)", (ROOT / page).read_text(encoding="utf-8"))
    assert named == [(allowed[0], allowed[-1])]


@pytest.mark.slow
def test_a_built_wheel_solves_on_its_own_ray_and_leaves_nothing_behind(tmp_path):
    source, site, home = tmp_path / "source", tmp_path / "site", tmp_path / "home"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "out", "build")
    )
    install = [
        "install",
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--target",
        site,
        source,
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    shutil.rmtree(source)
    home.mkdir()
    script = (
        "import os, ccscopf, acgrid\n"
        "before, study = dict(os.environ), ccscopf.example('tiny', 'study')\n"
        "print(ccscopf.__file__, acgrid.__file__)\n"
        "print(*(ccscopf.solve(study, workers=1).status for _ in range(2)))\n"
        "assert os.environ['HOME'] == before['HOME']\n"
        "assert not [n for n in os.environ if n.startswith('RAY')]\n"
    )
    environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY")}
    environment |= {"PYTHONPATH": str(site), "HOME": str(home)}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == [
        str(site / "ccscopf/__init__.py"),
        str(site / "acgrid/__init__.py"),
        "secure",
        "secure",
    ]
    assert not (home / ".ray").exists()
