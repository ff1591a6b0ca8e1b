"""Result tables, read back by the standard library."""

import csv
import io
import json
import math

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from ccscopf.results.files import as_csv, as_json


@given(st.lists(st.floats(), max_size=6))
def test_numbers_keep_every_digit(numbers):
    table = pd.DataFrame({"name": "Ærø, Nord", "value": pd.Series(numbers, dtype=float)})
    rows = list(csv.DictReader(io.StringIO(as_csv(table).decode())))
    assert [float(row["value"]) if row["value"] else None for row in rows] == [
        None if math.isnan(x) else x for x in numbers
    ]
    assert json.loads(as_json({"rows": table}).decode("ascii"))["rows"] == [
        {"name": "Ærø, Nord", "value": x if math.isfinite(x) else None} for x in numbers
    ]
