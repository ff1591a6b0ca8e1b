"""The import check holds the layers. This holds what it cannot see: circles, and what a process loads."""

import graphlib
import subprocess
import sys
import tomllib
from pathlib import Path

import grimp
import pytest


def test_no_modules_import_each_other_in_a_circle():
    settings = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))
    graph = grimp.build_graph(*settings["tool"]["importlinter"]["root_packages"], cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # a circle raises, and names its modules
    assert order.index("ccscopf.study.uncertainty") < order.index("ccscopf.study.study")


@pytest.mark.slow
def test_the_service_and_its_host_of_ray_load_no_libraries_that_only_solvers_need():
    script = (
        "import sys, ccscopf.service.pool_host\n"
        "assert 'pandas' not in sys.modules\n"
        "import ccscopf.service.main\n"
        "assert 'pyomo' not in sys.modules\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
