"""Values that went missing, columns of remarks, times of two sorts, and files of no known format."""

import pytest

import ccscopf
from tests.support import samples
from tests.support.samples import edit


@pytest.fixture
def study(tmp_path):
    return samples.write(tmp_path) / "study.toml"


def problems(study):
    return [problem.without_folder() for problem in ccscopf.check(study).problems]


@pytest.mark.parametrize("mark", ["NaN", "n/a", "#N/A", "NULL"])
@pytest.mark.parametrize(
    ("file", "old", "new", "column"),
    [
        ("sources.csv", "10.5,2,", "10.5,{},", "std_mw"),
        ("sources.csv", "10.5,2,", "{},2,", "forecast_mw"),
        ("sources.csv", "true", "{}", "curtailable"),
        ("units.csv", "2.5", "{}", "ramp_mw_per_min"),
        ("risk.csv", "0.001", "{}", "budget"),
    ],
)
def test_no_default_stands_in_for_a_value_that_went_missing(study, file, old, new, column, mark):
    edit(study.with_name(file), old, new.format(mark))
    assert problems(study)[0].startswith(f"{file}, line 2, column '{column}': '{mark}' is not a value")


def test_a_dash_is_a_blank(study):
    edit(study.with_name("units.csv"), "2.5", "–")
    assert ccscopf.load_study(study).units.ramp_mw_per_min[0] == float("inf")


def with_column(path, header, first, others=""):
    head, line, *rest = path.read_text().splitlines()
    path.write_text(
        "\n".join([f"{head},{header}", f"{line},{first}", *(f"{own},{others}" for own in rest), ""])
    )


@pytest.mark.parametrize(
    "file", ["sources", "units", "storage", "errors", "risk", "outages", "forecast", "actual", "state"]
)
def test_a_column_of_remarks_is_passed_over_with_a_note(study, file):
    def outcome(folder):
        return ccscopf.roll(study, study.parent / folder, steps=1, workers=0)

    plain = outcome("plain")
    with_column(study.with_name(f"{file}.csv"), "Remarks", "new in spring")
    result = outcome("remarked")
    assert result.steps["objective"][0] == plain.steps["objective"][0]
    assert f"The column 'Remarks' of {file}.csv holds no numbers, and is not used." in result.notes


@pytest.mark.parametrize(
    ("file", "header", "first", "others"),
    [
        ("sources", "Owner id", "7", "8"),
        ("sources", "Online", "yes", "no"),
        ("risk", "modle", "chance", ""),
        ("forecast", "Wnd", "10", "11"),
        ("forecast", "on:Oil", "maybe", ""),
    ],
)
def test_an_unknown_column_that_may_be_data_is_still_refused(study, file, header, first, others):
    with_column(study.with_name(f"{file}.csv"), header, first, others)
    assert header in problems(study)[0]


def test_local_times_with_an_offset_and_times_with_none_do_not_mix(study):
    edit(study.with_name("forecast.csv"), "T01:00:00Z", " 01:00")
    assert problems(study) == []
    edit(study.with_name("forecast.csv"), "T00:00:00Z", " 02:00+02:00")
    assert "line 3, column 'time': '2024-03-15 01:00' has no offset" in problems(study)[0]


def test_an_unknown_suffix_lists_the_formats(study):
    study.with_name("grid.epc").write_text("title\n!\nbus data [3]\n")
    edit(study, "ring.m", "grid.epc")
    for path in (study, study.with_name("grid.epc")):
        assert ".m, .mat, .raw" in problems(path)[0]
    study.with_name("grid.epc").write_text(samples.CASE)
    assert problems(study) == []


@pytest.mark.parametrize(
    ("file", "text", "reader", "limit"),
    [
        (
            "sources.csv",
            "name,bus\n" + "".join(f"s{k},3\n" for k in range(20_001)),
            "ccscopf.study.inputs.tables.Table",
            "20,000",
        ),
        (
            "ring.m",
            "mpc.gen = [" + "1 0 0 0 0 1 1 1 0 0;\n" * 100_001 + "];",
            "acgrid.formats.mfile.Field.rows",
            "100,000",
        ),
    ],
    ids=["sources", "units"],
)
def test_a_table_past_its_limit_is_refused_before_it_is_parsed(study, monkeypatch, file, text, reader, limit):
    study.write_text('case = "ring.m"\nuncertainty.sources = "sources.csv"')
    study.with_name(file).write_text(text)
    monkeypatch.setattr(reader, None)
    assert f"than the limit of {limit}" in problems(study)[0]
