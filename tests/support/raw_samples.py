"""The ring of `tests.support.samples` in the other layouts of PSS/E's cases."""

RAW_30 = """0, 100.0 / PSS/E-30.3
old

1, 'O'Hara', 230, 3, 0, 0, 1, 1, 1, 0, 1
2, 'East', 230, 2, 0, 0, 1, 1, 1, 0, 1
3, 'City', 115, 1, 0, 4, 1, 1, 1, 0, 1
0 / end of buses
2, '1', 1, 1, 1, 20, 5, 0, 0, 0, 0, 1
3, '1', 1, 1, 1, 60, 10, 30, 20, 0, 0, 1
0 / end of loads
1, '1', 70, 0, 90, -90, 1.02, 0, 100, 0, 1, 0, 0, 1, 1, 100, 200, 0, 1, 1.0
2, 'G', 40, 0, 60, -60, 1.01, 2, 100, 0, 1, 0, 0, 1, 1, 100, 150, 0, 1, 1.0
0 / end of units
1, 2, '1', 0.01, 0.1, 0.02, 150, 160, 170, 0, 0, 0, 0, 1, 0, 1, 1.0
1, -3, 'A', 0.01, 0.1, 0, 150, 160, 170, 0, 0, 0, 0, 1, 0, 1, 1.0
0 / end of lines
2, 3, 0, 'T1', 1, 1, 1, 0, 0, 2, '', 1, 1, 1.0
0.001, 0.025, 100
1.025, 0, 2, 150, 160, 170, 1, 3, 1.1, 0.9, 1.1, 0.9, 33, 7, 0, 0
1, 0
0 / end of transformers
0 / end of areas
0 / end of two-terminal DC
0 / end of VSC DC
3, 1, 1.05, 0.95, 0, 100, ' ', 6, 2, 6
0 / end of switched shunts
7, 1.0, 1.5, 1.1, 3.5, 0, 0
0 / end of impedance correction
0
0
0
0
0
0 / end of FACTS
"""
RATES = "150, 160, 170, 1, 2, 3, 4, 5, 6, 7, 8, 9"
RAW_35 = f"""@!IC, SBASE, REV
0, 100.0, 35, 0, 0, 50.0
new

GENERAL, THRSHZ=0.0001, PQBRAK=0.7
RATING, 1, "RATE1 ", "RATING SET 1"
0 / END OF SYSTEM-WIDE DATA
1, 'O'Hara', 230, 3, 1, 1, 1, 1, 0, 1.1, 0.9, 1.1, 0.9
2, 'East', 230, 2, 1, 1, 1, 1, 0, 1.1, 0.9, 1.1, 0.9
3, 'City', 115, 1, 1, 1, 1, 1, 0, 1.1, 0.9, 1.1, 0.9
0 / end of buses
2, '1', 1, 1, 1, 20, 5, 0, 0, 0, 0, 1, 1, 0, 7, 1, 0
3, '1', 1, 1, 1, 70, 12, 0, 0, 0, 0, 1, 1, 0, 10, 2, 1
3, '2', 1, 1, 1, 30, 20
0 / end of loads
3, '1', 1, 0, 4
0 / end of shunts
1, '1', 70, 0, 90, -90, 1.02, 0, 0, 100, 0, 1, 0, 0, 1, 1, 100, 200, 0, 0, 1, 1.0
2, 'G', 40, 0, 60, -60, 1.01, 2, 3, 100, 0, 1, 0, 0, 1, 1, 100, 150, 0, 0, 1, 1.0
0 / end of units
1, 2, '1', 0.01, 0.1, 0.02, 'Coast', {RATES}, 0, 0, 0, 0, 1, 1, 0, 1, 1.0
1, 3, 'A', 0.01, 0.1, 0, '', {RATES}, 0, 0, 0, 0, 1, 1, 0, 1, 1.0
0 / end of lines
0 / end of switching devices
2, 3, 0, 'T1', 1, 1, 1, 0, 0, 2, '', 1, 1, 1.0
0.001, 0.025, 100
1.025, 0, 2, {RATES}, 1, 3, 0, 1.1, 0.9, 1.1, 0.9, 33, 7, 0, 0, 0
1, 0
0 / end of transformers
0 / end of areas
0 / end of two-terminal DC
0 / end of VSC DC
7, 0.5, 1, 0, 0.6, 1, 0, 0.7, 1, 0, 0.8, 1, 0, 0.9, 1, 0, 1.0, 1.5, 0
1.1, 3.5, 0, 0, 0, 0
0 / end of impedance correction
0 / end of multi-terminal DC
0
0
0
0
0 / end of FACTS
3, '1', 1, 0, 1, 1.05, 0.95, 0, 0, 100, ' ', 6, 1, 2, 6
0 / end of switched shunts
0 / end of GNE
0 / end of induction machines
1, 'Town', 48.5, 9.25, 0.1
 1, 'Bar A', 3, 1, 1.0, 0.0
 2, 'Bar B', 3, 1, 1.0, 0.0
 3, 'Feeder', 3, 1
 0 / end of nodes
 1, 2, '1', 'Coupler', 2, 1, 1, 0.0001, 0, 0, 0
 1, 3, '1', 'Breaker', 2, 1, 1, 0.0001, 0, 0, 0
 0 / end of switches
 3, 1, 'B', 1, 'A'
 3, 1, 'F', '1'
 3, 3, 'L', '1'
 3, 2, '2', 2, 'T1'
 3, 2, 'L', '2'
 0 / end of terminals
0 / end of substations
Q
"""
# By the comment that closes their section of `RAW_35`.
DEVICES = {
    "switching devices": "1, 2, '@1', 0.0001, 90, 95, 99, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 'Bypass'",
    "two-terminal DC": """'Sea', 1, 5, 20, 100, 0, 0, 0.1, 'I', 0, 20, 1
1, 2, 25, 5, 0, 8, 230, 0.18, 1, 1.5, 0.5, 0.01, 0, 0, 0, 0, '1', 0
2, 2, 25, 15, 0, 8, 230, 0.18, 1, 1.5, 0.5, 0.01, 0, 0, 0, 0, '1', 0""",
    "VSC DC": """'Light', 1, 10, 1, 1.0
1, 1, 2, 102, 1.0, 100, 1, 0, 100, 500, 1, 50, -50, 0, 0, 100
3, 2, 1, 19.5, 1.0, 0, 0, 500, 100, 500, 1, 50, -50, 0, 0, 100""",
    "multi-terminal DC": """'Star', 3, 4, 3, 1, 3, 0, 0
1, 2, 25, 5, 0, 0, 230, 0.2, 1, 1.5, 0.5, 0.01, 10.5, 1, 0, 1
2, 2, 25, 5, 0, 0, 230, 0.2, 1, 1.5, 0.5, 0.01, 21.4, 1, 0, 1
3, 2, 25, 15, 0, 0, 115, 0.4, 1, 1.5, 0.5, 0.01, 100, 1, 0, 1
1, 1, 1, 1, 'a', 0, 0, 1
2, 2, 1, 1, 'b', 0, 0, 1
3, 3, 1, 1, 'c', 0, 0, 1
4, 0, 1, 1, 'hub', 0, 0, 1
1, 4, '1', 1, 20, 0
2, 4, '1', 1, 20, 0
3, 4, '1', 1, 10, 0""",
    "FACTS": "'Flow', 2, 3, 1, 10, 2, 1.01, 30, 9999, 0.9, 1.1, 1, 0, 0.05, 100, 1, 0, 0, 0, 0, 0, ''",
    "induction machines": "3, '1', 1, 1, 0, 1, 1, 1, 1, 2, 10, 0, 2, 8, 1, 1, 1, 1, 1, .02, .1, 3, .02, .1",
}
RAWX = """{"general": {"version": "1.0"},
"network": {
"caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, 100.0, 35]},
"bus": {"fields": ["name", "ibus", "baskv", "ide", "vm"], "data": [
  ["O'Hara", 1, 230, 3, 1.0],
  ["East", 2, 230, 2, null],
  ["City", 3, 115, 1, 1.0]]},
"load": {"fields": ["ibus", "loadid", "pl", "ql"], "data": [[2, "1", 20, 5], [3, "1", 90, 30]]},
"fixshunt": {"fields": ["ibus", "shntid", "bl"], "data": [[3, "1", 4]]},
"generator": {"fields": ["ibus", "machid", "pg", "qt", "qb", "vs", "ireg", "nreg", "pt", "pb", "name"],
 "data": [
  [1, "1", 70, 90, -90, 1.02, 0, 0, 200, 0, "Coal"],
  [2, "G", 40, 60, -60, 1.01, 2, 3, 150, 0, "Gas"]]},
"acline": {"fields": ["ibus", "jbus", "ckt", "rpu", "xpu", "bpu", "name", "rate1", "rate2", "rate3"],
 "data": [
  [1, 2, "1", 0.1E-01, 0.1, 0.02, "Coast", 150, 160, 170],
  [1, 3, "A", 0.01, 0.1, 0, "", 150, 160, 170]]},
"transformer": {"fields": ["ibus", "jbus", "kbus", "ckt", "r1_2", "x1_2", "windv1", "ang1",
  "wdg1rate1", "wdg1rate2", "wdg1rate3", "tab1"],
 "data": [[2, 3, 0, "T1", 0.001, 0.025, 1.025, 2, 150, 160, 170, 7]]},
"vscdc": {"fields": ["name", "mdc", "rdc", "ibus1", "type1", "dcset1", "ibus2", "type2", "dcset2"],
 "data": [["Light", 0, 10, 1, 1, 100, 3, 2, 20]]},
"impcor": {"fields": ["itable", "tap", "refact", "imfact"], "data": [[7, 1.0, 1.5, 0], [7, 1.1, 3.5, 0]]},
"swshunt": {"fields": ["ibus", "binit"], "data": [[3, 6]]},
"gne": {"fields": ["name", "stat"], "data": []},
"sub": {"fields": ["isub", "name", "lati", "long"], "data": [[1, "Town", 48.5, 9.25]]},
"subnode": {"fields": ["isub", "inode", "ibus"], "data": [[1, 1, 3], [1, 2, 3]]},
"subswd": {"fields": ["isub", "inode", "jnode", "stat"], "data": [[1, 1, 2, 1]]},
"subterm": {"fields": ["isub", "inode", "type", "eqid", "ibus", "jbus", "kbus"], "data": [
  [1, 1, "B", "A", 3, 1, null],
  [1, 2, "2", "T1", 3, 2, null]]}
}}
"""


def with_records(text: str, records: dict[str, str]) -> str:
    for section, lines in records.items():
        end = f"0 / end of {section}\n"
        assert text.count(end) == 1
        text = text.replace(end, f"{lines}\n{end}")
    return text
