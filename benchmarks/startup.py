"""What the command costs before it works."""

import os
import subprocess
import sys
from pathlib import Path

import ccscopf
from benchmarks.measure import alternating


def run(folder: Path) -> str:
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    solve = ["-m", "ccscopf", "solve", ccscopf.example("tiny", folder), "--out", folder / "out", "--quiet"]

    def python(*arguments: object) -> None:
        subprocess.run([sys.executable, *arguments], env=fresh, stdout=subprocess.DEVNULL, check=True)

    (first,) = alternating(1, lambda: python(*solve))
    numpy, asking, later = alternating(
        9, lambda: python("-c", "import numpy"), lambda: python(*solve[:2], "--help"), lambda: python(*solve)
    )
    return f"""## Start-up

The first solve of the tiny example compiles the kernels, and takes {first:.0f} s. A later one takes
{later:.1f} s as a whole command, or {later / numpy:.0f} times as long as Python takes to import NumPy. Most
of that is loading libraries. `ccscopf --help` takes {1e3 * asking:.0f} ms. The last two are medians of 9
runs."""
