"""A cached kernel follows a change to any kernel source. Each test edits its own copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import acgrid

pytestmark = pytest.mark.slow

PROBES = {
    "kernels/probe_constant.py": "SCALE = 2\n",
    "kernels/probe_callee.py": """
from acgrid.kernels.lanes import kernel

@kernel
def callee(x):
    return x + 1
""",
    "kernels/probe_caller.py": """
from acgrid.kernels.lanes import kernel
from acgrid.kernels.probe_callee import callee
from acgrid.kernels.probe_constant import SCALE
from acgrid.network.ordering import OFFSET

@kernel
def caller(x):
    return SCALE * callee(x) + OFFSET
""",
    "network/ordering.py": "OFFSET = 100\n",
}
FOREIGN = """
from numba import njit
import acgrid.kernels.lanes

@njit(cache=True)
def foreign(x):
    return -x
"""


class Call(NamedTuple):
    value: int
    compiled: bool


@pytest.fixture
def package(tmp_path):
    copy = tmp_path / "acgrid"
    shutil.copytree(Path(acgrid.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for name, source in PROBES.items():
        (copy / name).write_text(source)
    return copy


def call(package, module="acgrid.kernels.probe_caller", function="caller", **variables):
    """Call the function with 10, in a new process."""
    script = f"from {module} import {function} as f; print(f(10), len(f.stats.cache_misses))"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],  # Python's own cache misses an edit within the same second
        cwd=package.parent,
        env=environment | {"PYTHONPATH": str(package.parent)} | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    value, misses = map(int, done.stdout.split())
    return Call(value, compiled=misses > 0)


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


def cache_files(folder):
    return set(folder.rglob("*.nb[ic]"))


def test_a_caller_is_compiled_again_only_after_a_change_to_a_source(package):
    assert call(package) == Call(122, compiled=True)
    assert call(package) == Call(122, compiled=False)
    edit(package / "kernels/probe_callee.py", "x + 1", "x + 2")
    assert call(package) == Call(124, compiled=True)
    edit(package / "kernels/probe_constant.py", "2", "3")
    assert call(package) == Call(136, compiled=True)
    edit(package / "network/ordering.py", "100", "200")
    assert call(package) == Call(236, compiled=True)


def test_an_upgrade_leaves_no_stale_files_and_spares_other_functions(package):
    (package / "kernels/probe_foreign.py").write_text(FOREIGN)
    foreign = ("acgrid.kernels.probe_foreign", "foreign")
    call(package, *foreign)
    call(package)
    before = cache_files(package)

    edit(package / "kernels/probe_caller.py", "@kernel\ndef caller", "\n@kernel\ndef moved_and_renamed")
    call(package, function="moved_and_renamed")
    assert len(cache_files(package)) == len(before)
    assert call(package, *foreign) == Call(-10, compiled=False)


@pytest.mark.parametrize("variable", ["NUMBA_CACHE_DIR", "HOME"])
def test_the_cache_can_live_outside_the_package(package, tmp_path, monkeypatch, variable):
    if variable == "HOME":
        (package / "kernels/__pycache__").touch()  # unlike a read-only folder, this stops root too
        monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    elsewhere = tmp_path / "elsewhere"
    call(package, **{variable: str(elsewhere)})
    assert call(package, **{variable: str(elsewhere)}) == Call(122, compiled=False)
    assert cache_files(elsewhere) and not cache_files(package)


def test_of_processes_that_start_together_one_compiles_and_says_so(package):
    script = (
        "import logging; logging.basicConfig(level=logging.INFO)\n"
        "from acgrid.kernels.probe_caller import caller\n"
        "print(flush=True); input(); print(caller(10))"
    )
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    processes = [
        subprocess.Popen(
            [sys.executable, "-B", "-c", script],
            cwd=package.parent,
            env=environment | {"PYTHONPATH": str(package.parent)},
            text=True,
            **pipes,
        )
        for _ in range(3)
    ]
    assert [process.stdout.readline() for process in processes] == ["\n"] * 3
    for process in processes:
        process.stdin.write("\n")
        process.stdin.flush()
    answers, notices = zip(*(process.communicate() for process in processes), strict=True)
    assert [int(answer) for answer in answers] == [122] * 3
    assert sorted(notice.count("Compiling the kernels") for notice in notices) == [0, 0, 1]
