"""Long windows and long runs."""

from pathlib import Path

import ccscopf
from benchmarks.measure import command, table
from tests.support import cases

TEXT = """## Long horizons

`ccscopf roll` on `ccscopf example rts-gmlc`, with linear margins and `--workers 0`; one run each."""
RUNS = [
    ("day-ahead plan, one problem", "2020-07-15", 1, 24),
    ("summer day", "2020-07-15", 1, 4),
    ("the year's windiest day", "2020-01-27", 1, 4),
    ("the sunniest spring day", "2020-05-26", 1, 4),
    ("ten days", "2020-07-15", 10, 4),
]


def run(folder: Path) -> str:
    rows = []
    for k, (name, day, days, lookahead) in enumerate(RUNS):
        study = cases.with_linear_margins(cases.plain_rts_gmlc(folder / str(k), day, days))
        study.write_text(study.read_text().replace("lookahead = 4", f"lookahead = {lookahead}"))
        done = command("roll", study, "--out", study.parent / "out", "--workers", 0)
        steps = ccscopf.load_roll(study.parent / "out").steps
        secure = f"{(steps['status'] == 'secure').sum()} of {len(steps)}"
        rows.append([name, day, secure, f"{done.seconds:.0f}", f"{done.peak_mb:.0f}"])
    return f"{TEXT}\n\n{table('run|from|secure steps|seconds|peak MB', rows)}"
