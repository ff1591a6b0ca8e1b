"""docs/performance.md, in which each benchmark owns one section."""

import os
import platform
import re
import subprocess
import tempfile
import textwrap
from importlib.metadata import version
from pathlib import Path
from statistics import mode

from filelock import FileLock

SECTIONS = (
    *("public_grids", "peers", "solving", "largest", "day_ahead", "rolling", "scaling", "cluster", "startup"),
    *("service", "operating_day"),
    *("promise", "margins", "methods", "unseen_weeks", "week"),
    *("optima", "hard", "go_competition", "levers", "commitment", "plexos", "reserves"),
    *("feeders", "promise_of_feeders"),
)
ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "performance.md"
PRODUCT = ("acgrid", "ccscopf", "contingency", "master", "problem", "risk", "scheduler", "warmstart")
PACKAGES = ("numba", "ray", "lightsim2grid", "pypowsybl", "PYPOWER")


def renew(name: str, text: str) -> None:
    """Each section is marked with the commit that it was measured on. Benchmarks may run side by side."""
    with FileLock(Path(tempfile.gettempdir()) / "ccscopf-performance.lock"):
        parts = re.split(r"<!-- (\w+) (\w+) -->\n", PAGE.read_text() if PAGE.exists() else "")
        sections = {key: (own, body.strip()) for key, own, body in zip(*[iter(parts[1:])] * 3, strict=True)}
        sections[name] = _commit(), wrapped(text)
        kept = {key: sections[key] for key in SECTIONS if key in sections}
        bodies = [f"<!-- {key} {own} -->\n{body}" for key, (own, body) in kept.items()]
        head = _head({key: own for key, (own, _) in kept.items()})
        is_mixed = len({own for own, _ in kept.values()}) > 1
        remarks = parts[0].strip().split("\n\n")[2:] if is_mixed else []  # on how the sections' runs differed
        PAGE.write_text("\n\n".join(["# Performance", wrapped(head), *remarks, *bodies]) + "\n")


def wrapped(text: str) -> str:
    """Its paragraphs of prose, to one width."""
    return "\n\n".join(
        part
        if part.startswith(("|", "#", "!", "```"))
        else textwrap.fill(" ".join(part.split()), 115, break_long_words=False, break_on_hyphens=False)
        for part in text.strip().split("\n\n")
    )


def _head(commits: dict[str, str]) -> str:
    usual = mode(commits.values())
    others = ", ".join(f"`{name}` on {own}" for name, own in commits.items() if own != usual)
    return f"""This page says how fast ccscopf is, whether its budgets hold, and how good its answers are.
`make bench` writes it. It was measured on commit {usual}{f", but {others}," if others else ""} with
{_machine()}. Each ratio compares timings from one run, and can move by a quarter on another machine."""


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    described = info.read_text() if info.exists() else ""
    model = re.search(r"model name\s*: (.*)", described)
    processor = (model[1] if model else platform.processor()) + " (AVX-512)" * ("avx512f" in described)
    packages = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores of {processor}, {system}, {packages}"


def _commit() -> str:
    """The last one that changed the product."""
    line = ["git", "-C", str(ROOT), "log", "-1", "--abbrev=7", "--format=%h", "--", *PRODUCT]
    return subprocess.run(line, capture_output=True, text=True).stdout.strip() or "unknown"
