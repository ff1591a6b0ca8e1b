"""What the command costs before it works."""

import os
import subprocess
import sys
from pathlib import Path

import ccscopf
from benchmarks.measure import alternating, command


def run(folder: Path) -> str:
    numpy, ours = alternating(
        15,
        lambda: subprocess.run([sys.executable, "-c", "import numpy"], check=True),
        lambda: command("--help"),
    )
    line = [
        sys.executable,
        "-m",
        "ccscopf",
        "solve",
        ccscopf.example("tiny", folder),
        "--out",
        folder / "out",
        "--quiet",
    ]
    fresh, outputs = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "NUMBA_DEBUG_CACHE": "1"}, []
    first, second = alternating(
        1, *[lambda: outputs.append(subprocess.check_output(line, env=fresh, text=True))] * 2
    )
    compiled = [output.count("data saved") for output in outputs]
    return f"""## Start-up

`ccscopf --help` takes {1e3 * ours:.0f} ms, or {ours / numpy:.1f} times as long as importing NumPy. The first
solve of the tiny example compiles {compiled[0]} kernels and takes {first:.1f} s. The second compiles
{compiled[1]} and takes {second:.1f} s.
"""
