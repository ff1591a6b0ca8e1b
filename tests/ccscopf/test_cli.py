import json
import os

import pytest

import ccscopf
from tests.support import grids, oracle


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_example_solve_and_screen(tmp_path, run):
    assert "tiny" in run("example")[1]
    assert run("example", "tiny", tmp_path)[0] == 0
    code, out, progress = run("solve", tmp_path / "study.toml", "--out", tmp_path / "out", "--workers", 0)
    result = json.loads((tmp_path / "out/result.json").read_text())
    assert (code, result["format"], result["status"]) == (0, 1, "secure")
    assert out.startswith("SECURE") and "premium" in out and "What binds" in out
    assert len(progress.splitlines()) == 1 + len(result["rounds"])
    assert {"generators.csv", "buses.csv", "outages.csv", "limits.csv", "rounds.csv", "solved.m"} <= contents(
        tmp_path / "out"
    ).keys()
    code, out, _ = run("screen", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert code == 3 and "Insecure outages" in out
    assert "warmstart.npz" not in contents(tmp_path / "out")


def test_an_example_replaces_no_edited_file(tiny, run):
    tiny.write_text("# mine")
    assert run("example", "tiny", tiny.parent)[0] == 2
    assert tiny.read_text() == "# mine"


@pytest.mark.parametrize(
    ("load", "named"),
    [
        ((5, 120), ["active power at bus 6", "upper limit on the loading of bus 5 – bus 6, circuit 1"]),
        ((2, 900), ["shortage", "output of unit"]),
    ],
)
def test_an_overloaded_case_is_infeasible_and_says_why(tiny, run, load, named):
    case = oracle.read_case(tiny.parent / "tiny.m")
    case["bus"][load[0], 2] = load[1]
    code, out, _ = run("solve", grids.write_case(tiny.parent / "heavy.m", case), "--out", tiny.parent / "out")
    assert code == 4
    assert all(words in out for words in named), out
    assert ccscopf.load_result(tiny.parent / "out").summary() in out


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "study.toml",
            "load_std",
            "load_sdt",
            "study.toml, line 10, key uncertainty.load_sdt: unknown key; did you mean 'load_std'?",
        ),
        ("study.toml", "load_std", "epsilon", "did you mean 'risk.epsilon'?"),
        ("study.toml", "0.04", "0,04", "line 10, column 13: not valid TOML"),
        (
            "study.toml",
            "0.04",
            "-1",
            "key uncertainty.load_std: should be greater than or equal to 0, but is -1",
        ),
        ("study.toml", "0.04", "nan", "key uncertainty.load_std"),
        (
            "study.toml",
            "0.04",
            "0.04\ncorrelation = -0.9",
            "6 errors cannot all have a correlation below -0.2",
        ),
        ("study.toml", '"weighted"', '"weigthed"', "key risk.model: should be 'weighted'"),
        ("study.toml", "tiny.m", "none.m", "line 1, key case: there is no file 'none.m'"),
        ("study.toml", "[risk]", "[contingencies]\nbranches = [9]\n[risk]", "there is no branch row 9"),
        ("study.toml", "[risk]", "[contingencies]\nexclude = ['line:1']\n[risk]", "write branch:ROW"),
        ("wind.csv", "wind,2", "wind,77", "wind.csv, line 2, column 'bus': bus 77 is not in the case"),
        ("wind.csv", ",12,", ",-12,", "column 'std_mw'"),
        ("tiny.m", "\t5\t6\t0.015", "\t5\t9\t0.015", "tiny.m, line 34"),
        (
            "tiny.m",
            "85\t90\t0\t0\t1",
            "85\t90\t0\t0\t0",
            "nothing can balance the island of 1 bus(es) around bus 6",
        ),
        ("tiny.m", "mpc.gencost", "mpc.reserves.req = 50;\nmpc.gencost", "reserves"),
    ],
)
def test_bad_input_exits_2_and_leaves_the_earlier_result(tiny, run, file, old, new, message):
    out = tiny.parent / "out"
    ccscopf.screen(tiny, out)
    before, path = contents(out), tiny.parent / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    code, _, error = run("solve", tiny, "--out", out)
    assert code == 2
    assert message in error
    assert contents(out) == before


def test_a_full_disk_leaves_the_earlier_result(tiny, run, monkeypatch):
    out, calls = tiny.parent / "out", []
    ccscopf.screen(tiny, out)
    before = contents(out)

    def fsync(_):
        calls.append(1)
        if len(calls) > 4:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.delenv("CCSCOPF_DEBUG", raising=False)
    code, _, error = run("solve", tiny, "--out", out, "--quiet")
    assert (code, error) == (1, "error: [Errno 28] No space left on device\n")
    assert contents(out) == before


def test_a_result_never_replaces_an_input(tiny, run):
    (tiny.parent / "wind.csv").rename(tiny.parent / "sources.csv")
    tiny.write_text(tiny.read_text().replace("wind.csv", "sources.csv"))
    code, _, error = run("solve", tiny, "--out", tiny.parent)
    assert code == 2 and "would replace this input" in error
    assert run("solve", tiny, "--out", tiny)[0] == 2


def test_a_study_saved_on_windows_reads_the_same(tiny):
    clean = ccscopf.screen(tiny).objective
    tiny.write_bytes(
        tiny.read_text().replace("\n", "\r\n").replace('"tiny.m"', "'.\\tiny.m'").encode("utf-16")
    )
    (tiny.parent / "wind.csv").write_bytes(
        "Name;Bus;Forecast MW;Std MW\r\nRidgé;2;50,0;12\r\n;;;\r\n".encode("cp1252")
    )
    assert ccscopf.screen(tiny).objective == clean
