"""Whether `secure` is true of the AC grid, on small studies with flexible loads and an optimised response."""

from pathlib import Path

from benchmarks.promise import table_of

SEEDS = range(3000, 3100)
TEXT = f"""## The promise with reserves

{len(SEEDS)} further [small studies](#the-promise-on-small-grids), measured in the same way. Two in three have
flexible loads, and more than half have optimised shares. Some have the expected cost, a source that
decides its Q, the conic form, or tuned single limits, which leave room to pass their verification. These
seeds played no part in developing the method either."""


def run(folder: Path) -> str:
    return f"{TEXT}\n\n{table_of(folder, SEEDS)}"
