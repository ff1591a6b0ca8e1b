"""Runs the benchmarks and writes docs/performance.md. Name some, as in `python -m benchmarks screening`, to
renew only their sections.
"""

import os
import platform
import re
import subprocess
import sys
import tempfile
import textwrap
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from statistics import mode

import ccscopf
from benchmarks.measure import command
from scheduler.pool.allocator import keep_freed_memory

SECTIONS = (
    "screening",
    "solving",
    "public_grids",
    "go_competition",
    "levers",
    "commitment",
    "plexos",
    "largest",
    "day_ahead",
    "scaling",
    "optima",
    "hard",
    "startup",
    "rolling",
    "horizons",
    "service",
    "operating_day",
    "week",
    "methods",
    "unseen_weeks",
    "promise",
    "margins",
    "reserves",
    "promise_of_reserves",
    "promise_with_saturation",
    "promise_with_levers",
    "feeders",
    "promise_of_feeders",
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


def commit() -> str:
    line = ["git", "-C", str(PAGE.parent), "rev-parse", "--short=7", "HEAD"]
    return subprocess.run(line, capture_output=True, text=True).stdout.strip() or "unknown"


def wrapped(text: str) -> str:
    """Its paragraphs of prose, to one width."""
    return "\n\n".join(
        part
        if part.startswith(("|", "#", "!", "```"))
        else textwrap.fill(" ".join(part.split()), 115, break_long_words=False, break_on_hyphens=False)
        for part in text.strip().split("\n\n")
    )


def renew(name: str, text: str) -> None:
    """Each section is marked with the commit that it was measured on."""
    parts = re.split(r"<!-- (\w+) (\w+) -->\n", PAGE.read_text() if PAGE.exists() else "")
    sections = {key: (own, body.strip()) for key, own, body in zip(*[iter(parts[1:])] * 3, strict=True)}
    sections[name] = commit(), wrapped(text)
    kept = {key: sections[key] for key in SECTIONS if key in sections}
    usual = mode(own for own, _ in kept.values())
    others = [f"`{key}` on {own}" for key, (own, _) in kept.items() if own != usual]
    head = (
        "`make bench` writes this page. Each ratio compares timings from one run, and a time is a median "
        f"unless its section says otherwise. Margins are the default unless it says `linear`. Measured on "
        f"commit {usual}{', but ' + ', '.join(others) if others else ''}, with {hardware()}."
    )
    bodies = [f"<!-- {key} {own} -->\n{body}" for key, (own, body) in kept.items()]
    remarks = parts[0].strip().split("\n\n")[2:] if others else []  # on how the sections' runs differed
    PAGE.write_text("\n\n".join(["# Performance", wrapped(head), *remarks, *bodies]) + "\n")


def compile_kernels() -> None:
    """So that no timing includes it."""
    with tempfile.TemporaryDirectory() as folder:
        command("solve", ccscopf.example("tiny", Path(folder)), "--out", Path(folder) / "out")


def measure(name: str) -> None:
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    keep_freed_memory()  # as the command does
    compile_kernels()
    with tempfile.TemporaryDirectory() as folder:
        text = import_module(f"benchmarks.{name}").run(Path(folder))
    print(text or f"{name} needs CCSCOPF_DATA, and keeps its section", end="\n\n", flush=True)
    if text:
        renew(name, text)


def main(wanted: list[str]) -> None:
    if unknown := set(wanted) - set(SECTIONS):
        sys.exit(f"unknown benchmark {unknown.pop()}; there are {', '.join(SECTIONS)}")
    if len(wanted) == 1:
        measure(wanted[0])
        return
    # Each gets a process of its own, as a command's peak memory counts from that of what started it.
    for name in wanted or SECTIONS:
        subprocess.run([sys.executable, "-m", "benchmarks", name], check=True)


main(sys.argv[1:])
