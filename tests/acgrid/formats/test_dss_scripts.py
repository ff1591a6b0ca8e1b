"""A script is a program. It may build and solve a circuit, and nothing else."""

import subprocess
import sys
import tempfile

import numpy as np
import pytest
from dss import DSS
from hypothesis import given, settings
from hypothesis import strategies as st

from acgrid.errors import InputError
from acgrid.formats.dss import sandbox, vocabulary
from acgrid.formats.dss.circuit import read_feeder
from acgrid.formats.dss.script import Command, Script, read_script
from acgrid.formats.dss.words import split_words

CIRCUIT = """New Circuit.c basekv=12.47 bus1=a
New Line.l bus1=a bus2=b length=2 units=km
New Load.d bus1=b kV=12.47 kW=900 kvar=400
"""
BASES = "Set VoltageBases=[12.47]\nCalcVoltageBases\n"


@pytest.fixture
def case(tmp_path, monkeypatch):
    """Writes a script. Whatever is done with it, no file may change, not even a temporary one."""
    for name in ("case", "elsewhere", "temporary"):
        (tmp_path / name).mkdir()
    (tmp_path / "elsewhere/secret.dss").write_text("New Load.secret bus1=b kW=1\n")
    (tmp_path / "elsewhere/secret.csv").write_text("1\n2\n")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.chdir(tmp_path)
    before = {}

    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def write(lines, start=CIRCUIT + BASES, **others):
        for name, text in others.items():
            (tmp_path / "case" / name.replace("_", ".")).write_text(text)
        (tmp_path / "case/main.dss").write_text(start + lines.format(root=tmp_path))
        before.update(files())
        return tmp_path / "case/main.dss"

    yield write
    assert files() == before


def test_reports_are_skipped_with_a_note(case):
    path = case(
        """New Monitor.m element=line.l action=save
        New Loadshape.s npts=2 mult=[1 2] action=dblsave
        New Loadshape.t 2 1 [1 2] act=sngsave
        New Generator.g bus1=b kV=12.47 kW=10 debugtrace=yes
        Set Recorder=yes DemandInterval=true tracecontrol=yes querylog=yes DataPath={root}/elsewhere
        Solve mode=daily number=3
        Export voltages {root}/elsewhere/v.csv
        expo currents
        Save circuit dir={root}/saved
        Show voltages
        Dump debug
        Plot profile
        FileEdit main.dss"""
    )
    model = read_feeder(path)
    (note,) = model.notes
    assert "Export (main.dss, line 12)" in note
    for skipped in (
        "Save",
        "Show",
        "Dump",
        "Plot",
        "action=dblsave",
        "action=sngsave",
        "debugtrace",
        "Set recorder",
    ):
        assert skipped in note
    assert [load.power.real for load in model.feeder.loads] == [0.9]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("DOScmd touch {root}/ran", "may not start a program"),
        ("dos touch {root}/ran", "may not start a program"),
        ("New Generator.g bus1=b model=6 UserModel={root}/x.so", "may not load one"),
        ("New Generator.g bus1=b userm=x.so", "may not load one"),
        ("New Generator.g D=1 x.so", "may not load one"),
        ("New Storage.s bus1=b DynaDLL=x.so", "may not load one"),
        ("CapControl.c.UserModel=x.so", "may not load one"),
        ("BatchEdit PVSystem..* usermodel=x.so", "may not load one"),
        ("Redirect main.dss", "would never end"),
        ("Redirect ../elsewhere/secret.dss", "outside the folders"),
        ("Compile ({root}/elsewhere/secret.dss)", "outside the folders"),
        (r"Redirect ..\ELSEWHERE\absent.dss", "outside the folders"),
        ("New Loadshape.s npts=2 mult=(file=../elsewhere/secret.csv)", "outside the folders"),
        ("New Loadshape.s 2 1 [sng={root}/elsewhere/secret.csv]", "outside the folders"),
        ("New Loadshape.s npts=2 csv=../elsewhere/secret.csv", "outside the folders"),
        ("Set VoltageBases=(file=../elsewhere/secret.csv)", "cannot stand here"),
        ("Redirect absent.dss", "there is no file"),
        ("Distribute kW=100 file=made.dss", "'distribute' is unknown, or not among those that are run"),
        ("AlignFile main.dss", "not among those that are run"),
        ("Frobnicate", "'Frobnicate' is unknown"),
        ("Set parallel=yes", "the option 'parallel'"),
        ("Edit Line.l colour=red", "'colour' is no property of a line"),
        ("New Isource.i bus1=b amps=5", "not modelled"),
        ("New Line.m bus1=b bus2=c linecode=absent", "OpenDSS says"),
    ],
)
def test_all_else_is_refused_with_its_line(case, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_feeder(case(line))
    assert caught.value.file.endswith("main.dss") and caught.value.place == "line 6"


def test_a_loop_through_other_files_is_refused_where_it_closes(case):
    path = case("Redirect one.dss", one_dss="Compile two", two_dss="! back\nRedirect ONE.dss")
    with pytest.raises(InputError, match=r"two\.dss, line 2: 'ONE\.dss' is already being run"):
        read_feeder(path)


def test_a_variable_or_a_link_leads_nowhere_else(case, tmp_path):
    (tmp_path / "case/link.dss").symlink_to(tmp_path / "elsewhere/secret.dss")
    for lines in ("Redirect link.dss", "var @x=(file=../elsewhere/secret.csv)\nNew Loadshape.s mult=@x"):
        with pytest.raises(InputError, match="outside the folders"):
            read_script(case(lines))


def test_another_folder_is_read_if_it_is_allowed_or_holds_the_model(case, tmp_path):
    (tmp_path / "elsewhere/model.dss").write_text(f"{CIRCUIT}Redirect secret.dss\n{BASES}")
    allowed = read_script(case("Redirect ../elsewhere/secret.dss"), [tmp_path / "elsewhere"])
    assert "load.secret" in allowed.commands[-1].text
    model = read_feeder(case("Redirect ../elsewhere/model.dss\nLoad.d.kW=500", start="Clear\n"))
    assert [load.power.real for load in model.feeder.loads] == [0.5, 0.001]
    assert "model.dss, so its folder is read too" in model.notes[0]
    with pytest.raises(InputError, match="outside the folders"):
        read_script(case("Redirect ../elsewhere/secret.dss", start=""))


def test_redirects_that_multiply_meet_the_limit(case, monkeypatch):
    monkeypatch.setattr("acgrid.formats.dss.script.MAX_LINES", 3000)
    levels = {f"f{k}_dss": f"Redirect f{k + 1}.dss\n" * 9 for k in range(20)}
    with pytest.raises(InputError, match="limit of 3,000 lines"):
        read_script(case("Redirect f0.dss", **levels, f20_dss=""))


def test_variables_and_redirects_that_multiply_are_refused_early(case):
    with pytest.raises(InputError, match="expand past the limit of 16 MiB"):
        read_script(case(f"var @a={'1' * 2**20}\n" + "Load.d.kW=@a\n" * 1000))
    levels = {f"f{k}_dss": f"Redirect f{k + 1}.dss\n" * 2 for k in range(41)}
    with pytest.raises(InputError, match="limit of 5,000 redirects"):
        read_script(case("Redirect f0.dss", **levels, f41_dss=""))


def test_the_engine_runs_under_a_low_limit_of_processor_time(case):
    command = [
        "sh",
        "-c",
        'ulimit -t 100 && exec "$@"',
        "sh",
        sys.executable,
        "-m",
        "ccscopf",
        "check",
        case(""),
    ]
    assert "No problems" in subprocess.run(command, capture_output=True, text=True).stdout


def test_an_engine_that_cannot_start_gives_its_real_cause(case, monkeypatch, tmp_path):
    (broken := tmp_path / "broken.py").write_text("raise ImportError('no such library')")
    monkeypatch.setattr(sandbox.engine, "__file__", str(broken))
    with pytest.raises(InputError, match="could not be run: ImportError: no such library"):
        read_feeder(case(""))


@pytest.mark.slow
def test_the_engine_is_held_to_its_time_and_memory(case, monkeypatch):
    monkeypatch.setattr(sandbox, "MAX_MEMORY", 2**30)
    with pytest.raises(InputError, match=r"line 6: .*memory"):
        read_feeder(case("New Linecode.huge nphases=20000"))
    monkeypatch.setattr(sandbox, "MAX_SECONDS", 2)
    with pytest.raises(InputError, match="limit of 2 seconds"):
        read_feeder(case("Set MinIterations=2000000000 MaxIterations=2000000000\nSolve"))


def test_the_engine_could_not_fill_a_file_even_if_a_report_reached_it(tmp_path):
    lines = [*(CIRCUIT + BASES).splitlines(), "Solve", f"Export voltages {tmp_path / 'v.csv'}"]
    with pytest.raises(InputError):
        sandbox.run_script(tmp_path, Script([Command(line, "main.dss", 1) for line in lines]))
    assert not any(path.read_bytes() for path in tmp_path.iterdir())


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_a_script_from_windows_gives_the_same_feeder(tmp_path, encoding):
    (tmp_path / "Données").mkdir()
    files = {
        "Master.DSS": "/* Réseau\n de Genève */\ncd C:\\Users\\Zoë\nNEW object=Circuit.c\n"
        '~ BASEKV = 12.47, bus1=A\nCompile "données\\LINES.dss"\nredirect loads\n' + BASES,
        "Données/Lines.dss": "new line.L a b ! 20 °C\nmore len=(1 1 +) un=km // two",
        "Données/LOADS.DSS": "New Loadshape.s npts=2 useactual=yes mult=(file=Peak.CSV col=2)\n"
        "New Load.D bus1=B kV=12.47 yearly=s\nD.kvar=400",
        "Données/peak.csv": "1,400\n2,900\n",
        "clean.dss": CIRCUIT + BASES,
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding, newline="\r\n")
    saved, clean = (read_feeder(tmp_path / name).feeder for name in ("Master.DSS", "clean.dss"))
    assert (saved.nodes, saved.loads) == (clean.nodes, clean.loads)
    assert np.array_equal(saved.admittances.value, clean.admittances.value)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("! nothing", "makes no circuit"),
        (CIRCUIT, "has no base voltage"),
        (CIRCUIT + "Load.d.bus1=b.1.2.3.4 rneut=5\n" + BASES, "ground a neutral through a reactor"),
        (CIRCUIT + "New Vsource.second bus1=b basekv=12.47\n" + BASES, "this circuit has 2"),
        (
            CIRCUIT + "New Growthshape.g 1 year=1 mult=1.2\nLoad.d.growth=g\nSet year=3\n" + BASES,
            "not modelled",
        ),
    ],
)
def test_a_circuit_that_cannot_be_modelled_says_why(case, script, cause):
    with pytest.raises(InputError, match=cause):
        read_feeder(case("", start=script))


def test_the_names_are_in_the_engines_order():
    engine = DSS.NewContext()
    executive, engine.Text.Command = engine.Executive, "New Circuit.c"
    assert (
        tuple(executive.Command(k + 1).lower() for k in range(executive.NumCommands)) == vocabulary.COMMANDS
    )
    assert tuple(executive.Option(k + 1).lower() for k in range(executive.NumOptions)) == vocabulary.OPTIONS
    for kind in ("line", "load", "transformer", "generator", "pvsystem", "storage", "loadshape", "linecode"):
        engine.Text.Command = f"New {kind}.x"
        names = engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames
        assert tuple(map(str.lower, names)) == vocabulary.PROPERTIES[kind]


@settings(max_examples=400)
@given(st.text("ab =,\t\"'()[]{}!/.", max_size=24))
def test_a_value_that_is_written_back_is_one_value_to_the_engine(line):
    """So nothing in it can become another property."""
    values = [word for word in split_words(line) if word.text]
    parser = DSS.Parser
    parser.AutoIncrement = False
    parser.CmdString = " ".join(
        f"p={str(word).removeprefix(word.name + '=') if word.name else word}" for word in values
    )
    assert [(parser.NextParam, parser.StrValue) for _ in values] == [("p", word.text) for word in values]
    assert (parser.NextParam, parser.StrValue) == ("", "")
