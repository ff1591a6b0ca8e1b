"""A table gives the same values however a spreadsheet saved it, or an error that names the cell."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acgrid.errors import InputError
from ccscopf.study.inputs import layout
from ccscopf.study.inputs.tables import Table, read_table

SOURCES = ["name", "bus"], ["std_mw", "curtailable"]
PLAIN = "name,bus,std_mw,curtailable\nSüd,101,1250.5,true\nPark,7,,false\n"
GERMAN = "name;bus;std_mw;curtailable\nSüd;101;1.250,5;WAHR\nPark;7;–;FALSCH\n"
SAVED = {
    "plain": PLAIN,
    "german": GERMAN,
    "utf-16 tabs": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": GERMAN.encode("cp1252"),
    "stray byte": "Fee in €".encode("cp1252") + b"\n" + PLAIN.encode(),
    "no-break spaces": PLAIN.replace("std_mw", "std\u00a0mw"),
    "declared": "sep=|\n" + PLAIN.replace(",", "|"),
    "titles": "Sources, by name; July\n\nname,Anna\n" + PLAIN,
    "header": PLAIN.replace("name,bus,std_mw", " Name , BUS,Std MW "),
    "padding": "".join(f",{line},,\n,,,\n" for line in PLAIN.splitlines()),
    "quotes": PLAIN.replace("1250.5", ' "1,250.5" ').replace("Park", '"Park"').replace(",,", ",-,"),
    "row index": ",name,bus,std_mw,curtailable\n0,Süd,101.0,1250.5,1\n1,Park,7.0,,0",
    "short row": PLAIN.replace(",,false", "\n# a closing note"),
}


def read(folder: Path, content: str | bytes, required=(), optional=None) -> Table:
    path = folder / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, required, optional)


def column(folder: Path, *cells: str, separator: str = ";") -> Table:
    return read(folder, f"n{separator}x\n" + "".join(f'1{separator}"{cell}"\n' for cell in cells), ["x"])


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_give_the_same_values(tmp_path, form):
    table = read(tmp_path, SAVED[form], *SOURCES)
    assert (len(table), table.columns) == (2, ["name", "bus", "std_mw", "curtailable"])
    assert table.text("name") == ["Süd", "Park"]
    assert table.integers("bus").tolist() == [101, 7]
    assert table.numbers("std_mw", default=0).tolist() == [1250.5, 0]
    assert table.flags("curtailable", default=False).tolist() == [True, False]


def test_absent_columns_give_their_defaults(tmp_path):
    table = read(tmp_path, "name,bus\nA,1\n", *SOURCES)
    assert "bus" in table and "std_mw" not in table
    assert np.isnan(table.numbers("std_mw", default=np.nan, low=0)).tolist() == [True]
    assert table.text("note", default="") == [""]
    assert table.flags("curtailable", default=True).tolist() == [True]
    with pytest.raises(InputError, match="'std_mw' is missing"):
        table.numbers("std_mw")


def test_a_header_alone_is_an_empty_table(tmp_path):
    table = read(tmp_path, "time,x\n", ["time"])
    assert (len(table), len(table.times("time")), table.numbers("x").tolist()) == (0, 0, [])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("Errors, July\nExported,2024-01-01\n\na,b\n1.5,2\n3,4\n", {"a": [1.5, 3], "b": [2, 4]}),
        ("Errors, in MW\na;b\n1,5;2\n3,5;4\n", {"a": [1.5, 3.5], "b": [2, 4]}),
        ("Errors\n2024-01-01\na,b\n1,2\n", {"a": [1], "b": [2]}),
        ("Errors\n101,102\n1.5,2\n", {"101": [1.5], "102": [2]}),
        ("Errors\nwind\n1.125\n2\n", {"wind": [1.125, 2]}),
        ("wind\n1,5\n-2,25\n3\n", {"wind": [1.5, -2.25, 3]}),
        ("wind,,\n1,,\n2,,\n", {"wind": [1, 2]}),
        (",a,b\n0,1.5,2\n1,3,4\n", {"a": [1.5, 3], "b": [2, 4]}),
        (",a,b\n0,1,2\n1,3,4\n", {"a": [1, 3], "b": [2, 4]}),
        ("a,b\n-,-\n3,4\n", {"a": [0, 3], "b": [0, 4]}),
        ("a,b,c\n1,,\n3,4,\n", {"a": [1, 3], "b": [0, 4], "c": [0, 0]}),
    ],
)
def test_the_header_is_found_with_no_known_name(tmp_path, content, expected):
    table = read(tmp_path, content)
    assert {name: table.numbers(name, default=0).tolist() for name in table.columns} == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n,,\n", "empty"),
        ("name,bus,std\nA,1,2", "line 1: unknown column 'std'; did you mean 'std_mw'"),
        ("Title\nnme;buss\nA;1", "line 2: unknown column 'nme'; did you mean 'name'"),
        ("name,bus,Bus\nA,1,2", "'Bus' appears twice"),
        ("name,std_mw\nA,1", "'bus' is missing"),
        ("name,bus,std_mw\nA,1,2,5", "line 2, column 4: '5' .* quotes"),
        ('name,bus\nA,1\n"B,2\nC,3', "line 3: a quote"),
        ('name,bus\n"A\nB",1\n\nC,1.5', "line 5, column 'bus': '1.5' is not a whole number"),
        ("name,bus\nA,1\nB,2\nTotal,3", "line 4: .*looks like a sum"),
        ("name,bus\nA,NA", "line 2, column 'bus': a number is needed"),
        ("name,bus\n,1", "line 2, column 'name': a value is needed"),
        ("name,bus,std_mw\nA,1,-2", "at least 0, but is '-2'"),
        ("name,bus,std_mw\nA,1,10", "at most 9"),
        ("name,bus,std_mw\nA,1,1e999", "not a finite number"),
        ("name,bus,std_mw\nA,1,#DIV/0!", "'#DIV/0!' is not a number"),
        ("name,bus,std_mw\nA,1,1_0", "'1_0' is not a number"),
        ("name,bus,curtailable\nA,1,maybe", "'maybe' is not true or false"),
    ],
)
def test_faults_name_their_place(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        table = read(tmp_path, content, *SOURCES)
        table.text("name")
        table.integers("bus")
        table.numbers("std_mw", default=0, low=0, high=9)
        table.flags("curtailable", default=False)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1.234", "0,125"], [1234, 0.125]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1\u00a0234,5", "1'234", "1,5E+03"], [1234.5, 1234, 1500]),
        (["−2.5", "(3)", "+.5", "92.5 %"], [-2.5, -3, 0.5, 0.925]),
    ],
)
def test_number_spellings(tmp_path, cells, values):
    assert column(tmp_path, *cells).numbers("x").tolist() == values


@pytest.mark.parametrize(
    ("cell", "separator"), [("1,234", ","), ("1,234", ";"), ("1.234", ";"), ("1.234", "\t")]
)
def test_an_unsettled_number_is_refused(tmp_path, cell, separator):
    with pytest.raises(InputError, match=f"line 3, column 'x': '{cell}' is ambiguous.* 1234 or {cell}0"):
        column(tmp_path, "7", cell, separator=separator).numbers("x")


def test_the_separator_or_another_column_settles_a_number(tmp_path):
    assert column(tmp_path, "1.234", separator=",").numbers("x").tolist() == [1.234]
    assert read(tmp_path, "a;b\n1.234;0,5\n").numbers("a").tolist() == [1234]


@pytest.mark.parametrize(
    "cell",
    [
        "2020-07-15T13:00Z",
        "2020-07-15 13:00:00.000",
        "2020-07-15T15:00:00+02:00",
        "2020-07-15 07:30 -0530",
        "2020/7/15 13:00 UTC",
        "20200715T130000Z",
        "15.07.2020 13:00",
        "15/07/2020 13:00",
        "7/15/20 1:00 PM",
        "15-Jul-20 13:00",
        "15. Juli 2020 13:00",
        "Wednesday, July 15, 2020 1:00:00 PM",
    ],
)
def test_time_spellings(tmp_path, cell):
    times = column(tmp_path, cell).times("x")
    assert (str(times.tz), list(times)) == ("UTC", [pd.Timestamp("2020-07-15T13:00Z")])


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["01/02/2024", "13/02/2024"], "2024-02-01"),
        (["01/02/2024", "01/13/2024"], "2024-01-02"),
        (["01/02/2024 23:00", "02/02/2024 00:00"], "2024-02-01 23:00"),
        (["01.02.2024 24:00"], "2024-02-02"),
        (["02/02/2024 12:00 AM"], "2024-02-02"),
    ],
)
def test_the_column_settles_day_and_month(tmp_path, cells, first):
    assert column(tmp_path, *cells).times("x")[0] == pd.Timestamp(first, tz="UTC")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024 00:00", "01/02/2024 01:00"], "line 2.*'01/02/2024 00:00' is ambiguous.*2024-02-01"),
        (["13/02/2024", "02/14/2024"], "line 3.*different orders"),
        (["2023-02-29"], "not a date and time that exists"),
        (["2024-02-01 25:00"], "not a date and time that exists"),
        (["2024-02-01 13:00 CST"], "give the offset"),
        (["45323.5"], "day count"),
        ([""], "a time is needed"),
    ],
)
def test_bad_times_are_refused(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        column(tmp_path, *cells).times("x")


@pytest.mark.parametrize("limit", ["MAX_LINES", "MAX_CELLS"])
def test_size_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(layout, limit, 2)
    with pytest.raises(InputError, match="than the limit of 2 "):
        read(tmp_path, PLAIN)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    rows=st.lists(
        st.tuples(
            st.text(st.sampled_from('ab ,;"\né'), max_size=6).map(lambda name: f"w{name}w"),
            st.floats(allow_nan=False, allow_infinity=False),
            st.integers(0, 10**7).map(lambda minutes: pd.Timestamp(10**9 + 60 * minutes, unit="s", tz="UTC")),
        ),
        max_size=5,
    ),
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    stamp=st.sampled_from(["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%d %b %Y %I:%M:%S %p"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    title=st.sampled_from(["", "Wind, by site\n\n"]),
)
def test_round_trip(tmp_path_factory, rows, separator, mark, stamp, encoding, title):
    rows = [*rows, ("half", 0.5, pd.Timestamp("2020-01-01T00:00Z"))]  # settles the decimal mark
    stream = io.StringIO()
    cells = [(name, repr(value).replace(".", mark), time.strftime(stamp)) for name, value, time in rows]
    csv.writer(stream, delimiter=separator).writerows([("name", "x", "time"), *cells])
    table = read(tmp_path_factory.mktemp("table"), (title + stream.getvalue()).encode(encoding), ["time"])
    assert list(zip(table.text("name"), table.numbers("x"), table.times("time"), strict=True)) == rows


def test_one_line_of_very_many_cells_is_refused_before_it_is_split(tmp_path, monkeypatch):
    monkeypatch.setattr("ccscopf.study.inputs.layout._separator", None)
    (path := tmp_path / "wide.csv").write_text("," * 11_000_000)
    with pytest.raises(InputError, match="limit of 10,000,000 cells"):
        read_table(path, ["time"], None)
