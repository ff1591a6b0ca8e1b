"""Whether `secure` is true of the AC grid, on small studies with flexible loads and an optimised response."""

from pathlib import Path

from benchmarks.promise import table_of
from tests.support.small_studies import FIRST_WITH_RESERVES

STUDIES = 300
TEXT = f"""## The promise with reserves

{STUDIES} further [small studies](#the-promise-on-small-grids), measured in the same way. Two in three have
flexible loads, and more than half have optimised shares. Some have the expected cost, a source that
decides its Q, the conic form, or tuned single limits, which leave room to pass their verification. They
too served to find the method's faults, which flatters it."""


def run(folder: Path) -> str:
    return f"{TEXT}\n\n{table_of(folder, range(FIRST_WITH_RESERVES, FIRST_WITH_RESERVES + STUDIES))}"
