"""What a PSS/E case and its lists switch and limit, against cases that were edited to the same state."""

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from pytest import approx

import ccscopf
from acgrid.formats.psse import layouts
from acgrid.formats.psse.tables import SECTIONS
from ccscopf.commands.validate import step_and_dispatch
from contingency.grid.solved import StateSolver
from tests.support.raw_samples import RAWX
from tests.support.samples import replaced

# The line 1-3 has a reactor, circuit 2 of 2-4 is open, and bus 5 hangs on bus 4, with an open tie to bus 3.
RAW = """0, 100.0, 33, 1, 0, 50.0


1, 'A', 230, 3, 1, 1, 1, 1.03, 0, 1.1, 0.9, 1.1, 0.9
2, 'B', 230, 1, 1, 1, 1, 1, 0, 1.1, 0.9, 1.1, 0.9
3, 'C', 230, 1, 1, 1, 1, 1, 0, 1.1, 0.9, 1.1, 0.9
4, 'D', 230, 2, 1, 1, 1, 1, 0, 1.1, 0.9, 1.1, 0.9
5, 'E', 230, 1, 1, 1, 1, 1, 0, 1.1, 0.9, 1.2, 0.8
6, 'F', 115, 1, 1, 1, 1, 1, 0, 1.1, 0.9, 1.1, 0.9
0 / buses
2, '1', 1, 1, 1, 60, 10
2, '2', 1, 1, 1, 10, 4, 0, 0, 25, -15
3, '1', 1, 1, 1, 50, 20
5, '1', 1, 1, 1, 30, 10
6, '1', 1, 1, 1, 20, 8
0 / loads
3, '1', 1, 0, 20
3, '2', 1, 0, 5
0 / shunts
1, '1', 150, 0, 300, -300, 1.03, 0, 100, 0, 1, 0, 0, 1, 1, 100, 400, 0
4, '1', 45, 0, 200, -200, 1.0, 0, 100, 0, 1, 0, 0, 1, 1, 100, 45, 45
0 / units
1, 2, '1', 0.01, 0.08, 0.02, 300, 0, 0
1, 3, '1', 0.01, 0.1, 0.3, 300, 0, 0, 0, 0, 0, -0.25, 1
2, 4, '1', 0.01, 0.1, 0.02, 300, 0, 0
3, 4, '1', 0.01, 0.1, 0.02, 300, 0, 0
4, 5, '1', 0.01, 0.1, 0.02, 300, 0, 0
2, 4, '2', 0.01, 0.05, 0.02, 300, 0, 0, 0, 0, 0, 0, 0
3, 5, '1', 0.01, 0.2, 0.02, 300, 0, 0, 0, 0, 0, 0, 0
0 / lines
2, 3, 6, '1', 1, 1, 1, 0, 0, 2, '', 1
0.001, 0.2, 100, 0.001, 0.2, 100, 0.001, 0.2, 100, 1, 0
1, 0, 0, 90, 0, 0
1, 0, 0, 90, 0, 0
1, 0, 0, 90, 0, 0
0 / transformers
0
0
0
0
0
0
0
0
0
0 / FACTS
5, 1, 0, 1, 1.05, 0.95, 0, 100, ' ', 12, 2, 6
0 / switched shunts
Q
"""
TIE_CLOSED = "0.2, 0.02, 300, 0, 0, 0, 0, 0, 0, 0", "0.2, 0.02, 300"
FEED_OPEN = "4, 5, '1', 0.01, 0.1, 0.02, 300, 0, 0", "4, 5, '1', 0.01, 0.1, 0.02, 300, 0, 0, 0, 0, 0, 0, 0"
TRANSFER = "OPEN LINE FROM BUS 4 TO BUS 5\nCLOSE LINE FROM BUS 3 TO BUS 5"
EVENTS = {
    "REMOVE SHUNT 2 FROM BUS 3": [("3, '2', 1, 0, 5\n", "")],
    "REMOVE SHUNT FROM BUS 3": [("3, '1', 1, 0, 20\n3, '2', 1, 0, 5\n", "")],
    "REMOVE SWSHUNT FROM BUS 5": [("' ', 12,", "' ', 0,")],
    "REMOVE LOAD 2 FROM BUS 2": [("2, '2', 1, 1, 1, 10", "2, '2', 0, 1, 1, 10")],
    "OPEN LINE FROM BUS 1 TO BUS 3": [("-0.25, 1", "-0.25, 0")],
    "CLOSE LINE FROM BUS 4 TO BUS 2 CKT 2": [("0.05, 0.02, 300, 0, 0, 0, 0, 0, 0, 0", "0.05, 0.02, 300")],
    TRANSFER: [TIE_CLOSED, FEED_OPEN],
    "MOVE 40 PERCENT LOAD FROM BUS 3 TO BUS 5": [("50, 20\n", "30, 12\n"), ("30, 10\n", "50, 18\n")],
    "MOVE 15 MW LOAD FROM BUS 5 TO BUS 3": [("50, 20\n", "65, 25\n"), ("30, 10\n", "15, 5\n")],
}
NO_OUTAGES = 'contingencies = {branches = "none", generators = "none"}\n'


def study(folder, keys="", raw=RAW, **lists):
    (folder / "g.raw").write_text(raw)
    for suffix, text in lists.items():
        (folder / f"g.{suffix}").write_text(text)
    keys += '\ncontingencies.file = "g.con"' * ("con" in lists) + '\nlimits.monitored = "g.mon"' * (
        "mon" in lists
    )
    (folder / "study.toml").write_text(f'case = "g.raw"\n{keys}\n')
    return ccscopf.load_study(folder / "study.toml")


def one(event):
    return f"CONTINGENCY x\n{event}\nEND\nEND\n"


def by_pypower(folder, raw):
    case = study(folder, NO_OUTAGES, raw).case
    tables = {
        "baseMVA": case.base_mva,
        "bus": case.bus,
        "gen": np.pad(case.gen, ((0, 0), (0, 11))),
        "branch": case.branch,
    }
    solved, converged = runpf(tables, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    return solved


def edited(changes):
    raw = RAW
    for old, new in changes:
        raw = replaced(raw, old, new)
    return raw


def test_each_event_gives_the_power_flow_of_the_case_that_was_edited_so(tmp_path):
    listed = study(
        tmp_path, con="".join(f"CONTINGENCY c{k}\n{event}\nEND\n" for k, event in enumerate(EVENTS))
    )
    result = ccscopf.screen(listed, workers=0)
    assert result.outages["lost_load_mw"].tolist() == [0] * len(EVENTS)
    assert result.branches["p_from_mw"][[5, 6]].tolist() == [0, 0]
    step, dispatch = step_and_dispatch(listed, result, tmp_path)
    voltages = StateSolver(step, dispatch).solve(np.arange(len(step.outages))).points.voltage
    for voltage, changes in zip(voltages, [[], *EVENTS.values()], strict=True):
        bus = by_pypower(tmp_path, edited(changes))["bus"]
        assert voltage == approx(bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])), abs=1e-7), changes


@pytest.mark.parametrize("saturation", ["false", "true"])
def test_a_solve_keeps_the_budget_of_a_line_that_only_an_outage_closes(tmp_path, saturation):
    """Once closed, it carries what the unit at bus 4 does not give to its side."""
    raw = edited(
        [("0.2, 0.02, 300", "0.02, 0.02, 20"), ("100, 45, 45", "100, 150, 0"), ("1, '1', 150", "1, '1', 100")]
    )
    keys = f"uncertainty.load_std = 0.05\nresponse.saturation = {saturation}"
    event = "OPEN LINE FROM BUS 2 TO BUS 4\nOPEN LINE FROM BUS 3 TO BUS 4\nCLOSE LINE FROM BUS 3 TO BUS 5"
    listed = study(tmp_path, keys, raw, con=one(event))
    result = ccscopf.solve(listed, tmp_path / "out", workers=0)
    assert result.status == "secure" and abs(result.generators["p_mw"][1] - 30) < 20
    assert (
        ccscopf.validate(listed, tmp_path / "out", outages="all", samples=4000, workers=0)
        .limits["risk_ratio_low"]
        .lt(1)
        .all()
    )
    raw = replaced(raw, "0.02, 0.02, 20", "0.02, 0.02, 2")
    limits = ccscopf.solve(study(tmp_path, keys, raw, con=one(event)), workers=0).limits
    assert limits[limits["excess"] > 0.01][["outage", "element"]].to_numpy().tolist() == [["x", 7]]


def test_load_that_is_moved_off_a_dead_bus_is_not_lost(tmp_path):
    event = "OPEN LINE FROM BUS 4 TO BUS 5\nMOVE 60 PERCENT LOAD FROM BUS 5 TO BUS 3"
    assert ccscopf.screen(study(tmp_path, con=one(event)), workers=0).outages["lost_load_mw"][0] == approx(12)


def test_an_outage_cannot_supply_a_dead_bus(tmp_path):
    (outage,) = study(tmp_path, raw=edited([FEED_OPEN]), con=one("CLOSE LINE FROM BUS 3 TO BUS 5")).outages
    assert "supply a dead bus" in outage.unmodelled


def test_a_three_winding_transformer_trips_as_a_whole(tmp_path):
    def rows(listed):
        return [outage.branch_rows for outage in listed.outages if max(outage.branch_rows, default=0) > 7]

    assert rows(study(tmp_path)) == rows(study(tmp_path, "contingencies.branches = [9]")) == [(8, 9, 10)]
    assert rows(study(tmp_path, "contingencies.exclude = ['branch:10']")) == []
    assert rows(study(tmp_path, con="SINGLE BRANCH IN AREA 1\nEND")) == [(8, 9, 10)]
    assert rows(study(tmp_path, con="SINGLE BRANCH IN AREA 1 3WLINES\nEND")) == [
        (8, 9, 10),
        (8,),
        (9,),
        (10,),
    ]


def test_each_rating_is_a_current_or_mva_as_the_file_says(tmp_path):
    solved = by_pypower(tmp_path, RAW)
    mva = np.hypot(solved["branch"][:, [13, 15]], solved["branch"][:, [14, 16]])
    per_volt = mva / solved["bus"][solved["branch"][:, :2].astype(int) - 1, 7]
    result = ccscopf.screen(study(tmp_path, f'{NO_OUTAGES}limits.thermal = "case"'), workers=0)
    loading = result.branches.set_index("row")["loading_percent"]
    assert loading[[1, 10]].tolist() == approx([mva[0].max() / 3, per_volt[9].max() / 0.9])


def test_the_files_emergency_voltages_hold_on_request(tmp_path):
    raw = replaced(RAW, "1.2, 0.8", "1.2, 1.05")
    assert ccscopf.screen(study(tmp_path, "", raw, con=one(TRANSFER)), workers=0).status == "secure"
    result = ccscopf.screen(
        study(tmp_path, 'limits.emergency_voltage = "case"', raw, con=one(TRANSFER)), workers=0
    )
    assert result.limits[["outage", "element", "bound"]].to_numpy().tolist() == [["x", 5, 1.05]]


def test_of_overlapping_voltage_ranges_the_narrowest_holds_in_any_order(tmp_path):
    lines = ["MONITOR VOLTAGE RANGE BUS 2 0.98 1.2\n", "MONITOR VOLTAGE RANGE AREA 1 0.85 1.05\n"]
    for text in map("".join, (lines, lines[::-1])):
        assert study(tmp_path, mon=text).case.bus[1:3, 11:13].tolist() == [[1.05, 0.98], [1.05, 0.85]]
    with pytest.raises(ccscopf.InputError, match="leave no voltage for bus 2"):
        study(tmp_path, mon=lines[0] + "MONITOR VOLTAGE RANGE AREA 1 0.85 0.95\n")


@pytest.mark.filterwarnings("ignore:invalid value")  # PYPOWER's, as it shares out an infinite range of Q
def test_a_swing_bus_holds_its_voltage_with_a_fixed_q_and_says_what_that_takes(tmp_path):
    raw = edited([("150, 0, 300, -300", "150, 0, 5, 5"), ("4, 'D', 230, 2", "4, 'D', 230, 1")])
    result = ccscopf.screen(study(tmp_path, NO_OUTAGES, raw), tmp_path / "out", workers=0)
    assert result.buses["vm_pu"].to_numpy() == approx(by_pypower(tmp_path, raw)["bus"][:, 7])
    assert ccscopf.load_result(tmp_path / "out").summary().startswith("SECURE, BUT IN DOUBT")


def test_every_section_of_every_revision_is_read_or_has_no_bearing():
    only_groups = {"zone", "owner", "iatrans", "loadtype"}
    named_elsewhere = {"voltagedroop", "itfelmt", "gne"}  # by its units, by its interface, and by a refusal
    for revision in layouts.REVISIONS:
        sections = set(layouts.section_order(revision))
        assert sections <= SECTIONS.keys()
        assert {
            name for name in sections if not layouts.layout(name, revision)
        } <= only_groups | named_elsewhere


def test_a_table_of_rawx_that_is_unknown_is_named(tmp_path):
    (tmp_path / "g.rawx").write_text(replaced(RAWX, '"caseid"', '"runback": {"data": [[1]]}, "caseid"'))
    assert "unknown, and are not read: runback" in " ".join(
        ccscopf.screen(tmp_path / "g.rawx", workers=0).left_out
    )
