"""Progress on standard error."""

import logging
import sys
import time
from datetime import timedelta
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from ccscopf import Progress, Round

_WIDTH = 24


def show_notices(quiet: bool) -> None:
    """What the library logs: that it is compiling, and warnings even if `quiet`."""
    logger = logging.getLogger("ccscopf")
    logger.addHandler(logging.StreamHandler())
    logger.setLevel(logging.WARNING if quiet else logging.INFO)


def show_round(done: "Round") -> None:
    if done.round == 1:
        print(
            "round      cost $/h   objective $/h    cuts  insecure  diverged  iterations"
            "  master s  screen s  solver",
            file=sys.stderr,
        )
    print(
        f"{done.round:5d} {done.cost:13,.2f} {done.objective:15,.2f} {done.rows:7d} {done.insecure:9d}"
        f" {done.diverged:9d} {done.solver_iterations:11d}"
        f" {done.master_seconds:9.2f} {done.screen_seconds:9.2f}  {done.solver}{_standing(done)}",
        file=sys.stderr,
        flush=True,
    )


def _standing(done: "Round") -> str:
    if done.gap is None:
        return ""
    return f", best commitment {done.best_commitment:,.0f} $, gap {100 * done.gap:.2f} %"


class RollDisplay:
    """A bar with the time remaining: redrawn on a terminal, and a line for each commit in a log."""

    def __init__(self, quiet: bool) -> None:
        self._quiet, self._live = quiet, sys.stderr.isatty()
        self._first: tuple[int, float] | None = None  # a resumed run does not begin at 0
        self._bar = self._standing = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._live and self._bar and not self._quiet:
            print(file=sys.stderr)

    def show_progress(self, progress: "Progress") -> None:
        now, filled = time.monotonic(), _WIDTH * progress.done // progress.total
        self._first = self._first or (progress.done, now)
        self._bar = f"[{'#' * filled:<{_WIDTH}}] {progress.done}/{progress.total} steps"
        if made := progress.done - self._first[0]:
            remaining = (now - self._first[1]) / made * (progress.total - progress.done)
            self._bar += f", {timedelta(seconds=round(remaining))} remaining"
        self._draw(self._bar)

    def show_round(self, done: "Round") -> None:
        if self._live or _standing(done) not in ("", self._standing):
            self._draw(f"{self._bar}, round {done.round}{_standing(done)}")
        self._standing = _standing(done)

    def _draw(self, line: str) -> None:
        if not self._quiet:
            print(
                f"\r{line:<78}" if self._live else line,
                end="" if self._live else "\n",
                file=sys.stderr,
                flush=True,
            )
