"""A file stores PYPOWER's power flow of the ring with a device's effect. With the device, it must balance."""

import cmath
import re
from copy import deepcopy

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from pytest import approx

import ccscopf
from acgrid.errors import InputError
from acgrid.formats.cases import read_case
from acgrid.formats.psse.stored_state import shortfall_by_bus
from acgrid.network.case import ISOLATED, Branch, Bus, Gen
from tests.support import samples
from tests.support.raw_samples import DEVICES, RATES, RAW_35, with_records


class Ring:
    def __init__(self, folder):
        self.folder, self.path, self.text = folder, folder / "case.raw", RAW_35
        twin = read_case(samples.write(folder) / "ring.m")
        self.twin = {"version": "2", "baseMVA": 100, "bus": twin.bus, "gen": twin.gen, "branch": twin.branch}
        self.twin["gen"] = np.pad(twin.gen, ((0, 0), (0, 11)))

    def change(self, old, new):
        assert old in self.text
        self.text = self.text.replace(old, new)

    def add(self, section, records=None):
        self.text = with_records(self.text, {section: records or DEVICES[section]})

    def store(self, injected=lambda voltage: {}):
        """Solves the twin with injections, by bus, that may depend on the voltages."""
        self.voltage = np.ones(len(self.twin["bus"]), complex)
        for _ in range(8):
            twin = deepcopy(self.twin)
            for bus, mva in injected(self.voltage).items():
                twin["bus"][bus - 1, [Bus.PD, Bus.QD]] -= [mva.real, mva.imag]
            solved, converged = runpf(twin, ppoption(VERBOSE=0, OUT_ALL=0))
            assert converged
            self.voltage = solved["bus"][:, Bus.VM] * np.exp(1j * np.radians(solved["bus"][:, Bus.VA]))
        states = (f"{vm}, {va}" for vm, va in solved["bus"][:, [Bus.VM, Bus.VA]])
        self.text = re.sub(r"1, 0(?=, 1.1, 0.9, 1.1, 0.9\n)", lambda _: next(states), self.text)
        for old, (p, q) in zip(
            ("'1', 70, 0,", "'G', 40, 0,"), solved["gen"][:, [Gen.PG, Gen.QG]], strict=True
        ):
            self.change(old, f"{old[:3]}, {p}, {q},")

    def read(self):
        self.path.write_text(self.text)
        return read_case(self.path)

    def run(self, command):
        (study := self.folder / "intact.toml").write_text(
            "case = 'case.raw'\ncontingencies = {branches = [], generators = []}"
        )
        return command(study, workers=0)

    def check(self, note, voltages=None):
        assert max(map(abs, shortfall_by_bus(self.read()).values())) < 0.002
        result = self.run(ccscopf.screen)
        expected = np.abs(self.voltage) if voltages is None else voltages
        assert result.buses.vm_pu.to_numpy() == approx(expected, abs=1e-5)
        assert any(note in each for each in result.notes)


@pytest.fixture
def ring(tmp_path):
    return Ring(tmp_path)


def bus_state(voltage):
    return f"{abs(voltage)}, {np.degrees(cmath.phase(voltage))}"


def lag(valve_kv, dc_kv, ka, ohms):
    """tan φ of two bridges: the mean phase of the current's rise, which follows the commutating voltage."""
    start = np.arccos((dc_kv / 2 + 3 / np.pi * ohms * ka) / (1.35047 * valve_kv))
    end = np.arccos(np.cos(start) - np.sqrt(2) * ohms * ka / valve_kv)
    angle = np.linspace(start, end, 10_001)
    return np.tan(np.angle(np.sum(np.sin(angle) * np.exp(1j * angle))))


@pytest.mark.parametrize(
    "order",
    ["1, 5, 20.2, 100, 0, 0", "1, 5, -20, 100, 0, 0", "2, 5, 200, 100, 0, 0", "1, 5, 20.2, 101, 0, 5"],
)
def test_a_two_terminal_line(ring, order):
    """Each order means 0.2 kA from 101 kV to 100 kV."""
    ring.add("two-terminal DC", DEVICES["two-terminal DC"].replace("1, 5, 20, 100, 0, 0", order))
    rectifier, inverter = lag(1.02 * 41.4, 101, 0.2, 8), lag(1.01 * 41.4, 100, 0.2, 8)
    ring.store(lambda _: {1: -20.2 * (1 + 1j * rectifier), 2: 20 * (1 - 1j * inverter)})
    ring.check("Two-terminal DC lines")


@pytest.mark.parametrize("orders", [(1, 10.5, 21.4), (2, 100, 200)])
def test_a_multi_terminal_line(ring, orders):
    """0.1 kA from 105 kV and 0.2 kA from 107 kV meet at 103 kV, and leave at 100 kV."""
    mode, first, second = orders
    ring.add("multi-terminal DC")
    for old, new in (("4, 3, 1, 3", f"4, 3, {mode}, 3"), ("10.5,", f"{first},"), ("21.4,", f"{second},")):
        ring.change(old, new)

    def injected(voltage):
        ends = zip((1, 2, 3), (-10.5, -21.4, 30), (105, 107, 100), 46 * np.abs(voltage), strict=True)
        return {bus: p - 1j * abs(p) * lag(valve_kv, kv, 0, 0) for bus, p, kv, valve_kv in ends}

    ring.store(injected)
    ring.check("Multi-terminal DC")


@pytest.mark.parametrize("is_at_limit", [False, True])
def test_a_vsc_line(ring, is_at_limit):
    """0.2 kA flows from 102 kV to 100 kV. The converters lose 0.3 MW and 0.5 MW."""
    ring.add("VSC DC")
    ring.change("1, 1, 2, 102, 1.0,", "1, 1, 2, 102, 0.8,")
    ring.store(lambda _: {1: -20.7 * (1 + 0.75j), 3: 19.5 + 12j})
    held, most_q = (1.05, 12) if is_at_limit else (abs(ring.voltage[2]), 50)
    ring.change("19.5, 1.0, 0, 0, 500, 100, 500, 1, 50,", f"19.5, {held}, 0, 0, 500, 100, 500, 1, {most_q},")
    ring.check("VSC DC lines")


def test_a_misread_line_still_shows(ring):
    ring.add("VSC DC")
    ring.store(lambda _: {1: -20.7, 3: 15})
    assert shortfall_by_bus(ring.read())[3] == approx(-4.5, abs=1e-3)


def test_a_statcom(ring):
    ring.store(lambda _: {3: 15j})
    ring.add("FACTS", f"'Var', 3, 0, 1, 0, 0, {abs(ring.voltage[2])}, 30")
    ring.check("shunt parts of FACTS")
    assert ring.read().gen[2, [Gen.QG, Gen.QMAX]] == approx([15, 30 * abs(ring.voltage[2])])


@pytest.mark.parametrize(("mode", "note"), [("1, 10, 2", "PDES and QDES"), ("4, 0, 0", "the stored flow")])
def test_a_series_facts_device(ring, mode, note):
    ring.add("FACTS", DEVICES["FACTS"].replace("1, 10, 2", mode))
    ring.store(lambda _: {2: -10 + 5j, 3: 10 + 2j})
    ring.check(note)


def test_a_facts_device_at_a_set_impedance(ring):
    ring.add("FACTS", "'Coil', 1, 3, 3, 0, 0, 1, 0, 9999, 0.9, 1.1, 1, 0, 0.05, 100, 1, 0.01, 0.2")
    ring.twin["branch"] = np.vstack([ring.twin["branch"], [1, 3, 0.01, 0.2, 0, 0, 0, 0, 0, 0, 1, -360, 360]])
    ring.store()
    ring.check("set impedance")


@pytest.mark.parametrize(("code", "slip"), [(1, 0.015), (2, 0.015), (2, -0.015)])
def test_an_induction_machine(ring, code, slip):
    rotor = 0.02 / slip + 0.1j
    impedance = 0.02 + 0.1j + 1 / (1 / 3j + 1 / rotor)
    ring.store(lambda voltage: {3: -10 * abs(voltage[2]) ** 2 / impedance.conjugate()})
    current = abs(ring.voltage[2] / impedance)
    shaft = abs(current * 3j / (3j + rotor)) ** 2 * 0.02 * (1 - slip) / slip
    order = 10 * (shaft if code == 1 else current**2 * impedance.real)
    ring.add("induction machines", DEVICES["induction machines"].replace("0, 2, 8,", f"0, {code}, {order},"))
    ring.check("Induction machines are loads")


def test_a_zip_load(ring):
    ring.add("loads", "3, '3', 1, 1, 1, 4, 1, 20, 10, 8, -3")
    ring.store(
        lambda voltage: {3: -(4 + 1j + (20 + 10j) * abs(voltage[2]) + (8 + 3j) * abs(voltage[2]) ** 2)}
    )
    ring.check("Constant-current")


def test_impedance_correction_by_angle(ring):
    ring.change("7, 0.5, 1, 0,", "8, 0.5, 1, 0,")
    ring.add("impedance correction", "7, -10, 9, 0, 0, 1, 0, 4, 3, 0.2, 0, 0, 0")
    assert complex(*ring.read().branch[2, [Branch.R, Branch.X]]) == approx((0.001 + 0.025j) * (2 + 0.1j))


@pytest.mark.parametrize(("code", "legs"), [(0, [0.2, 0.2, 0.3]), (1, [0.25, 0.35, 0.15])])
def test_impedance_correction_of_three_windings(ring, code, legs):
    head = f"1, 2, 3, 'T3', 1, 1, 1, 0, 0, 2, '', 1, 1, 1, 0, 1, 0, 1, 0, 1, '', {code}"
    corrected = f"1.025, 0, 0, {RATES}, 0, 0, 0, 1.1, 0.9, 1.1, 0.9, 33, 7"
    ring.add("transformers", f"{head}\n0, 0.3, 100, 0, 0.5, 100, 0, 0.4, 100\n{corrected}\n1\n1")
    case = ring.read()
    assert case.branch[3:, Branch.X] == approx(legs)
    assert shortfall_by_bus(case)[4] == approx(0, abs=1e-9)


@pytest.mark.parametrize("reactance", [0, 1e-8])
def test_ties_balance_and_can_be_optimised(ring, reactance):
    """Unit 2 and a load move behind ties, to buses that store the same voltages."""
    ring.store()
    for new, old in ((4, 3), (5, 2)):
        ring.add("buses", f"{new}, '', 230, {new - 3}, 1, 1, 1, {bus_state(ring.voltage[old - 1])}")
        ring.add("lines", f"{old}, {new}, '1', 0, {reactance}")
    ring.change("3, '2', 1, 1, 1, 30", "4, '2', 1, 1, 1, 30")
    ring.text = re.sub(r"2(, 'G', .*1.01, )2", r"5\g<1>0", ring.text)
    ring.check("no impedance have", np.abs(ring.voltage[[0, 1, 2, 2, 1]]))
    assert ring.run(ccscopf.solve).status == "secure"


def test_tied_units_share_one_set_point(ring):
    ring.add("buses", "4, '', 230, 2")
    ring.add("lines", "2, 4, '1', 0, 0")
    ring.add("units", "4, '1', 0, 0, 60, -60, 1.03, 0, 0, 100, 0, 1, 0, 0, 1, 1, 100, 50, 0")
    assert ring.read().gen[1:, Gen.VG] == approx([1.01, 1.01], abs=1e-5)


def test_an_open_coupler_splits_a_bus(ring):
    ring.change("'Coupler', 2, 1,", "'Coupler', 2, 0,")
    bus = ring.twin["bus"] = np.vstack([ring.twin["bus"], [4, 1, 30, 20, 0, 0, 1, 1, 0, 115, 1, 1.1, 0.9]])
    bus[2, [Bus.PD, Bus.QD]], ring.twin["branch"][2, Branch.TO] = (60, 10), 4
    ring.store()
    ring.change("'Bar B', 3, 1, 1.0, 0.0", f"'Bar B', 3, 1, {bus_state(ring.voltage[3])}")
    ring.check("4 from 3")
    case = ring.read()
    assert (case.names["bus"][3], case.identified[(2, 3), "T1"]) == ("Bar B", (3,))


@pytest.mark.parametrize(
    ("old", "new"), [("'Breaker', 2, 1,", "'Breaker', 2, 0,"), ("'Feeder', 3, 1", "'Feeder', 3, 0")]
)
def test_a_disconnected_load_is_not_served(ring, old, new):
    ring.change(old, new)
    ring.store(lambda _: {3: 60 + 10j})
    ring.check("4 from 3")
    assert ring.read().bus[3, [Bus.TYPE, Bus.PD]].tolist() == [ISOLATED, 60]


def test_a_closed_switch_joins_two_buses(ring):
    ring.store()
    ring.add("buses", f"4, '', 115, 1, 1, 1, 1, {bus_state(ring.voltage[2])}")
    for old in ("3, '1', 1, 1, 1, 70", "3, 3, 'L'"):
        ring.change(old, "4" + old[1:])
    ring.change("'Feeder', 3", "'Feeder', 4")
    ring.check("no impedance have", np.abs(ring.voltage[[0, 1, 2, 2]]))


def test_a_swing_bus_with_no_unit_gets_one(ring):
    ring.twin["gen"][1, Gen.STATUS] = 0
    ring.store()
    ring.text = re.sub("(?<=end of shunts\n).*?(?=0 / end of units)", "", ring.text, flags=re.DOTALL)
    ring.check("swing bus")


def test_a_unit_that_is_switched_away_is_not_replaced(ring):
    ring.change("2, 'G', 40, 0, 60, -60, 1.01, 2, 3, 100, 0, 1, 0, 0, 1, 1, 100, 150, 0, 0, 1, 1.0\n", "")
    ring.add("substations", "2\n1, '', 1\n2, '', 1\n0\n0\n1, 1, 'B', 2, '1'\n1, 2, 'M', '1'\n0")
    assert ring.read().gen[:, Gen.BUS].tolist() == [4]


def test_a_case_with_every_device_is_optimised_and_written_again(ring):
    ring.text = with_records(ring.text, DEVICES)
    fixed = ring.read().gen[2:, Gen.PG]
    result = ring.run(ccscopf.solve)
    assert result.status == "secure"
    assert result.generators.p_mw.to_numpy()[2:] == approx(fixed, abs=1e-4)
    result.write(ring.folder / "result")
    assert read_case(ring.folder / "result/solved.m").gen[2:, Gen.PG] == approx(fixed, abs=1e-4)


@pytest.mark.parametrize(
    ("section", "old", "new", "message"),
    [
        ("two-terminal DC", "1, 5, 20,", "1, 5, -9000,", "cannot carry its scheduled flow"),
        ("VSC DC", "3, 2, 1, 19.5", "3, 1, 1, 19.5", "one converter must be of TYPE 1"),
        ("multi-terminal DC", "3, 4, '1'", "3, 5, '1'", "no DC bus 5"),
        ("multi-terminal DC", "21.4", "-900", "cannot carry its scheduled flows"),
        ("induction machines", "2, 8,", "2, 80,", "stalls"),
    ],
)
def test_devices_with_no_operating_point_are_refused(ring, section, old, new, message):
    ring.add(section, DEVICES[section].replace(old, new))
    with pytest.raises(InputError, match=rf"case.raw, line \d+ .*{message}"):
        ring.read()
