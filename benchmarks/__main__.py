"""Runs the benchmarks and writes docs/performance.md. Name some, as in `python -m benchmarks peers`, to renew
only their sections. With `--quick`, it prints the main timings and leaves the page alone.
"""

import os
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import ccscopf
from benchmarks import page
from benchmarks.measure import command
from scheduler.pool.allocator import keep_freed_memory
from tests.support import cases

QUICK = ("peers", "solving", "scaling", "startup")


def compile_kernels() -> None:
    """So that no timing includes it."""
    with tempfile.TemporaryDirectory() as folder:
        command("solve", ccscopf.example("tiny", Path(folder)), "--out", Path(folder) / "out")


def measure(name: str, writes_page: bool) -> None:
    keep_freed_memory()  # as the command does
    compile_kernels()
    with tempfile.TemporaryDirectory() as folder:
        if not writes_page:
            cases.IMAGES = Path(folder)
        text = import_module(f"benchmarks.{name}").run(Path(folder))
    print(page.wrapped(text or f"{name} needs CCSCOPF_DATA, and keeps its section"), end="\n\n", flush=True)
    if text and writes_page:
        page.renew(name, text)


def main(arguments: list[str]) -> None:
    flags = [word for word in arguments if word == "--quick"]
    wanted = [word for word in arguments if word not in flags]
    if unknown := set(wanted) - set(page.SECTIONS):
        sys.exit(f"unknown benchmark {unknown.pop()}; there are {', '.join(page.SECTIONS)}")
    # An installed package has its bytecode, so a command that compiled its sources would be timed unfairly.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", PYTHONDONTWRITEBYTECODE="")
    if len(wanted) == 1:
        measure(wanted[0], writes_page=not flags)
        return
    # Each gets a process of its own, as a command's peak memory counts from that of what started it.
    for name in wanted or (QUICK if flags else page.SECTIONS):
        subprocess.run([sys.executable, "-m", "benchmarks", name, *flags], check=True)


main(sys.argv[1:])
