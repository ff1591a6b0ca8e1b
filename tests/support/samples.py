"""One invented grid in each input format, and a study that uses every kind of file."""

import io
from pathlib import Path

import numpy as np
from scipy.io import savemat

from tests.support.raw_samples import DEVICES, RAW_30, RAW_35, RAWX, with_records

CASE = """function mpc = ring
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 2 20 5 0 0 1 1 0 230 1 1.1 0.9;
3 1 90 30 0 10 1 1 0 115 1 1.1 0.9;
];
mpc.gen = [
1 70 0 90 -90 1.02 100 1 200 0;
2 40 0 60 -60 1.01 100 1 150 0;
];
mpc.branch = [
1 2 0.01 0.1 0.02 150 160 170 0 0 1 -360 360;
1 3 0.01 0.1 0 150 160 170 0 0 1 -360 360;
2 3 0.002 0.05 0 150 160 170 1.025 2 1 -360 360;
];
mpc.gencost = [
2 0 0 3 0.01 10 5;
1 0 0 3 0 0 50 1000 150 4000;
];
"""
CONVERSION = """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, P, ...
    Q] = idx_bus;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [P, Q]) = mpc.bus(:, [P, Q]) / 1e3;
pf = 0.8;
mpc.bus(2:end, Q) = mpc.bus(2:end, P) * sin(acos(pf));
"""
DC_LINE = """mpc.dcline = [
1 2 0 0 0 0 0 1 1 0 10 0 0 0 0 0 0;
1 3 1 20 0 0 0 1 1 30 30.5 -5 5 -6 6 1 0.1;
];
mpc.dclinecost = [2 0 0 2 0 0; 2 0 0 2 7 0];
"""
TRANSFORMER = """2, 3, 0, 'T1', 1, 1, 1, 0, 0, 2, 'a/b, c', 1
0.002, 0.05, 100
1.025, 0, 2, 150, 160, 170, 1
1, 0
"""
RAW = f"""0, 100.0, 33, 0, 0, 50.0 / a comment
a title's line

1, 'North, 1/2', 230, 3, 1, 1, 1, 1, 0, 1.1, 0.9, 1.1, 0.9
2 'East' 230 2
3, 'City', 115,, 1
0 / end of buses
2, '1 ', 1, 1, 1, 20, 5
3, '1 ', 1, 1, 1, 60, 10, 0, 0, 0, 0
3, '2 ', 1, 1, 1, 30, 20
3, '3 ', 0, 1, 1, 500, 20
0 / end of loads
3, '1', 1, 0, 4
0 / end of shunts
1, '1 ', 70, 0, 90, -90, 1.02, 0, 100, 0, 1, 0, 0, 1, 1, 100, 200, 0
2, 'g', 40, 0, 60, -60, 1.01, 0, 100, 0, 1, 0, 0, 1, 1, 100, 150, 0
0 / end of units
1, 2, '1 ', 0.01, 0.1, 0.02, 150, 160, 170
1, -3, 'A', 1.0E-2, 0.1, 0, 150, 160, 170, 0, 0, 0, 0, 1
0 / end of lines
{TRANSFORMER}0 / end of transformers
0 / end of areas
0 / end of DC lines
0
0
0
0
1, 'zone'
0
0
0 / end of owners
0 / end of FACTS
3, 1, 0, 1, 1.05, 0.95, 0, 100, ' ', 6, 2, 6
0 / end of switched shunts
Q
"""
CON = """COM two outages
CONTINGENCY 'Tower 7/a' / with a unit
 open line from bus 3 to bus 1 ckt a
 REMOVE MACHINE G FROM BUS 2
END
CONTINGENCY T-23
 TRIP BRANCH FROM BUS 2 TO BUS 3 CIRCUIT 'T1'
END
END
"""
LISTS = """SINGLE BRANCH IN SUBSYSTEM 'A'
DOUBLE TIE FROM SUBSYSTEM B
SINGLE UNIT IN AREA 1
SKIP
 1 TO 2 CKT 1
END
CONTINGENCY 'O'Hara'
 DISCONNECT BUS 2
 INCREASE BUS 3 LOAD BY 10 PERCENT
 REMOVE LOAD 2 FROM BUS 3
 SET BUS 1 GENERATION TO 50.5 MW
END
END
"""
SUB = "SUBSYSTEM 'A'\n AREA 1\nEND\nSYSTEM B\n JOIN\n  BUSES 1 2\n  KVRANGE 200 400\n END\nEND\nEND\n"
MON = """MONITOR BRANCHES IN SUBSYSTEM B
MONITOR TIES FROM SUBSYSTEM B
MONITOR BRANCHES
 1 2
END
MONITOR VOLTAGE RANGE SUBSYSTEM 'A' 0.95 1.05
END
"""
INL = "2, G, 4, 1, 0, 3, 0\n1, 1, 4, 1, 0, 1, 0\n0\n"
ROP = """0 / header
0
0
0
0
1, 1, 1.0, 1
2, G, 1.0, 2
0
1, 200, 0, 1.0, 1, 1, 4
2, 150, 0, 2.0, 2, 1, 4
0
0
0
0
4, LINEAR 4, 3
0, 0
50, 500
150, 2000
0
0
4, 'poly', 5, 10, 0.01, 0, 0
0
"""
CONTAB = """function chgtab = outages
define_constants;
chgtab = [
1 0 CT_TBRCH 2 BR_STATUS CT_REP 0;
1 0 CT_TGEN 2 GEN_STATUS CT_REP 0;
7 0.01 3 3 11 1 0;
];
"""
STUDY = """case = "ring.m"
units = "units.csv"
storage = "storage.csv"

[limits]
emergency_factor = 1.25
corrective_minutes = 10

[uncertainty]
load_std = 0.05
sources = "sources.csv"
errors = "errors.csv"

[risk]
overrides = "risk.csv"

[contingencies]
file = "outages.csv"
exclude = ["T-23"]

[[contingencies.outage]]
name = "Both"
branches = [1, 2]

[series]
forecast = "forecast.csv"
actual = "actual.csv"

[horizon]
start = 2024-03-15T00:00:00Z
step_minutes = 60
steps = 2
initial = "state.csv"
"""
SERIES = "time,load,Wind\n2024-03-15T00:00:00Z,100.5,10\n2024-03-15T01:00:00Z,110,12.5\n"
NAMES = "mpc.gen_name = {'Coal' 'ST'; 'Gas' 'CT'};\n"
TEXTS = {
    "ring.m": CASE,
    "converted.m": CASE + CONVERSION + DC_LINE + NAMES,
    "ring.raw": RAW,
    "old.raw": RAW_30,
    "devices.raw": with_records(RAW_35, DEVICES),
    "tables.rawx": RAWX,
    "ring.con": CON,
    "ring.inl": INL,
    "lists.toml": 'case = "ring.raw"\nlimits.monitored = "lists.mon"\ncontingencies.file = "lists.con"\n',
    "lists.con": LISTS,
    "lists.sub": SUB,
    "lists.mon": MON,
    "ring.rop": ROP,
    "contab.m": CONTAB,
    "contab.toml": 'case = "ring.m"\ncontingencies.file = "contab.m"\n',
    "study.toml": STUDY,
    "units.csv": "row,name,ramp_mw_per_min,participation\n1,Coal,2.5,1\n2,Gas,,3\n",
    "storage.csv": "name,bus,power_mw,energy_mwh\nCell,3,5,10.5\n",
    "sources.csv": "name,bus,forecast_mw,std_mw,curtailable\nWind,3,10.5,2,true\nSun,2,4,0.5,false\n",
    "errors.csv": "Wind\n1.5\n-2\n0.5\n3\n-1\n",
    "risk.csv": "kind,element,outage,budget\nthermal,1,Tower 7/a,0.001\n",
    "outages.csv": "name,branches,generators\nTower 7/a,2,\nT-23,3,\nTower 7/a,,2\n",
    "state.csv": "time,name,row,p_mw,energy_mwh\n2024-03-15T00:00Z,Coal,,50.5,\n2024-03-15T00:00Z,,2,20,\n"
    "2024-03-15T00:00Z,Cell,,,4\n",
    "forecast.csv": "time,load,Wind,branch:2,pmax:2\n2024-03-15T00:00:00Z,100.5,10,1,80\n"
    "2024-03-15T01:00:00Z,110,12.5,0,70\n",
    "actual.csv": SERIES,
}


def mat(compress: bool = False, **extra: object) -> bytes:
    """`CASE` as a MAT-file, written by SciPy."""
    fields = {"version": "2", "baseMVA": np.uint8(100), "bus_name": np.array(["a", "b", "c"], object)}
    for name in ("bus", "gen", "branch", "gencost"):
        rows = [row.split() for row in CASE.split(f"mpc.{name} = [")[1].split("]")[0].split(";")[:-1]]
        fields[name] = np.array([row + ["0"] * (max(map(len, rows)) - len(row)) for row in rows], float)
    savemat(stream := io.BytesIO(), {"mpc": fields | extra}, do_compression=compress)
    return b"MATLAB 5.0 MAT-file".ljust(116) + stream.getvalue()[116:]  # without the date


def write(folder: Path) -> Path:
    for name, text in TEXTS.items():
        (folder / name).write_text(text, encoding="utf-8")
    (folder / "ring.mat").write_bytes(mat())
    (folder / "packed.mat").write_bytes(mat(compress=True))
    return folder


def edit(path: Path, old: str, new: str) -> Path:
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")
    return path


def replaced(text, old, new):
    assert text.count(old) == 1, old
    return text.replace(old, new)
