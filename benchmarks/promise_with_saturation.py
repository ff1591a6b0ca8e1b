"""Whether `secure` is true of the AC grid, on small studies whose units stop at their limits."""

from pathlib import Path

from benchmarks.promise import table_of

SEEDS = [*range(34_000, 34_200), *range(35_000, 35_100)]

TEXT = f"""## The promise with saturation

{len(SEEDS)} further [small studies](#the-promise-on-small-grids), measured in the same way, with
[saturation](saturation.md). The cheapest unit of each grid is made smaller, so that it runs at its limit,
and some units get a Pmin. A third of the studies have the [options for
reserves](#the-promise-with-reserves). These seeds played no part in developing the method, but others of
the same generator did."""


def run(folder: Path) -> str:
    return f"{TEXT}\n\n{table_of(folder, SEEDS)}"
