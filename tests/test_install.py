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

from tests.support.tutorials import follow, says

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.mark.parametrize("page", ["README.md", "docs/install.md"])
def test_a_page_names_the_pythons_that_the_package_installs_on(page):
    allowed = list(SpecifierSet(PROJECT["requires-python"]).filter(f"3.{minor}" for minor in range(100)))
    named = re.findall(r"Python (3\.\d+) to (3\.\d+)", (ROOT / page).read_text(encoding="utf-8"))
    assert named == [(allowed[0], allowed[-1])]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Where a wheel of the package is installed. The source that it was built from is gone."""
    source, site = (tmp_path_factory.mktemp("wheel") / name for name in ("source", "site"))
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "out", "build")
    )
    flags = ["--quiet", "--no-compile", "--no-deps", "--no-build-isolation", "--no-index", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, source], check=True)
    shutil.rmtree(source)
    lend_kernels(site)
    return site


def lend_kernels(site):
    """They take a minute to compile. Numba takes them if their sources have the same times."""
    own, installed = ROOT / "acgrid/kernels", site / "acgrid/kernels"
    for source in own.glob("*.py"):
        shutil.copystat(source, installed / source.name)
    (installed / "__pycache__").mkdir(exist_ok=True)
    for compiled in sorted(own.glob("__pycache__/*.nb[ic]"), key=lambda path: path.suffix != ".nbi"):
        shutil.copy2(compiled, installed / "__pycache__")


@pytest.fixture
def environment(site, tmp_path):
    (home := tmp_path / "home").mkdir()
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("RAY", "CCSCOPF"))}
    return kept | {"PYTHONPATH": str(site), "HOME": str(home), "PATH": f"{site / 'bin'}:{kept['PATH']}"}


@pytest.mark.slow
@pytest.mark.parametrize("page", ["tutorial.md", "tutorial-service.md"])
def test_a_tutorial_runs_as_written_from_a_wheel(page, environment, tmp_path):
    if "service" in page and not shutil.which("curl"):
        pytest.skip("install curl")
    assert len(follow(page, tmp_path, environment)) >= 6


def test_a_quote_must_be_what_was_printed():
    assert says("Cost 7,780.35 $/h, a premium", "Cost 7,780.34 $/h, …")
    assert not says("Cost 7,790.34 $/h", "Cost 7,780.34 $/h") and not says(
        "Cost 7.0 $/h, more", "Cost 7.0 $/h"
    )


@pytest.mark.slow
def test_a_built_wheel_solves_on_its_own_ray_and_leaves_nothing_behind(site, environment, tmp_path):
    script = (
        "import os, ccscopf, acgrid\n"
        "before, study = dict(os.environ), ccscopf.example('tiny', 'study')\n"
        "print(ccscopf.__file__, acgrid.__file__)\n"
        "print(*(ccscopf.solve(study, workers=1).status for _ in range(2)))\n"
        "assert os.environ['HOME'] == before['HOME']\n"
        "assert not [n for n in os.environ if n.startswith('RAY')]\n"
    )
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
    assert not (tmp_path / "home/.ray").exists()
