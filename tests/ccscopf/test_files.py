"""Result tables, read back by the standard library."""

import csv
import io
import json
import math

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from ccscopf.results.files import as_csv, as_json, read_csv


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


@given(st.lists(st.text(' ,"\n\r=-a1é', max_size=4), min_size=1, max_size=5))
def test_text_stays_text(tmp_path_factory, names):
    table = pd.DataFrame(
        {"name": names, "row": 1, "mixed": pd.Series([None, 1, True, "x", 1.5][: len(names)], dtype=object)}
    )
    lines = list(csv.reader(io.StringIO(as_csv(table).decode(), newline="")))[1:]
    assert [line[0].removeprefix("'") for line in lines] == names
    assert not any(line[0].lstrip(" ").startswith(("=", "-")) for line in lines)
    assert [line[1:] for line in lines] == [
        ["1", cell] for cell in ["", "1", "True", "x", "1.5"][: len(names)]
    ]
    (path := tmp_path_factory.getbasetemp() / "names.csv").write_bytes(as_csv(table))
    assert read_csv(path, ["name"])["name"].tolist() == names
