"""Whether `secure` is true of the AC grid, on small studies with controls and remedial actions."""

from pathlib import Path

from benchmarks.promise import table_of

SEEDS = [*range(46_000, 46_150), *range(47_000, 47_050)]

TEXT = f"""## The promise with controls and actions

{len(SEEDS)} further [small studies](#the-promise-on-small-grids), measured in the same way, with
[controls and remedial actions](levers.md) of every kind. Half have saturation, and a quarter have the
[options for reserves](#the-promise-with-reserves). These seeds played no part in developing the method, but
others of the same generator did."""


def run(folder: Path) -> str:
    return f"{TEXT}\n\n{table_of(folder, SEEDS)}"
