"""Runs the benchmarks and writes docs/performance.md. Name some, as in `python -m benchmarks screening`, to
renew only their sections.
"""

import os
import platform
import re
import sys
import tempfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from scheduler.pool.allocator import keep_freed_memory

SECTIONS = (
    "screening",
    "solving",
    "largest",
    "scaling",
    "hard",
    "startup",
    "rolling",
    "horizons",
    "service",
    "week",
    "methods",
    "promise",
    "margins",
)
PAGE = Path(__file__).parent.parent / "docs" / "performance.md"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numba", "ray", "lightsim2grid", "pandapower", "PYPOWER")
    )
    return (
        f"{os.cpu_count()} cores of {model[1] if model else platform.processor()}, {platform.system()} "
        f"{platform.machine()}, Python {platform.python_version()}, {packages}"
    )


def main(wanted: list[str]) -> None:
    if unknown := set(wanted) - set(SECTIONS):
        sys.exit(f"unknown benchmark {unknown.pop()}; there are {', '.join(SECTIONS)}")
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    keep_freed_memory()  # as the command does
    for name in wanted or SECTIONS:
        with tempfile.TemporaryDirectory() as folder:
            text = import_module(f"benchmarks.{name}").run(Path(folder))
        print(text, end="\n\n", flush=True)
        parts = re.split(r"<!-- (\w+) -->\n", PAGE.read_text() if PAGE.exists() else "")
        sections = dict(zip(parts[1::2], parts[2::2], strict=True)) | {name: f"{text}\n\n"}
        head = (
            "# Performance\n\n`make bench` writes this page. Each ratio compares timings from one run, and"
            f" a time is a median\nunless its section says otherwise. Measured on {hardware()}.\n\n"
        )
        PAGE.write_text(
            (head + "".join(f"<!-- {key} -->\n{sections[key]}" for key in SECTIONS if key in sections))[:-1]
        )


main(sys.argv[1:])
