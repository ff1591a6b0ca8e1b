"""Timing."""

import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from statistics import median

from ccscopf.commands.workers import cores
from ccscopf.results.result import EXIT_CODES


def on_cores() -> str:
    return "on one core" if cores() == 1 else f"on {cores()} cores"


def side_by_side(function: Callable, *arguments: Iterable) -> list:
    """`map`, with a process on each core."""
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("fork")) as processes:
        return list(processes.map(function, *arguments))


def alternating(repeats: int, *functions: Callable[[], object]) -> list[float]:
    """The median seconds of each. They take turns, so that a busy spell slows all alike."""
    times: list[list[float]] = [[] for _ in functions]
    for _ in range(repeats):
        for function, own in zip(functions, times, strict=True):
            start = time.perf_counter()
            function()
            own.append(time.perf_counter() - start)
    return [median(own) for own in times]


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mb: float  # of the command's own process
    code: int


def command(*arguments: object, shown: bool = False) -> Run:
    """A whole `ccscopf` command, start-up included. A long one may have its progress `shown`."""
    start = time.perf_counter()
    line = [sys.executable, "-m", "ccscopf", *map(str, arguments)]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=None if shown else subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in EXIT_CODES.values():
        raise RuntimeError(f"{' '.join(line)} failed")
    return Run(time.perf_counter() - start, usage.ru_maxrss / 1024, process.returncode)


def table(header: str, rows: list[list[object]]) -> str:
    """Markdown; `header` separates its columns with |."""
    lines = [header.split("|"), ["---"] * (header.count("|") + 1), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
