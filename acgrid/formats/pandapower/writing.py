"""A solved state, in the pandapower file that its case came from."""

import re
from pathlib import Path

import numpy as np

from acgrid.formats.pandapower.editing import NetText
from acgrid.formats.pandapower.net import read_pandapower
from acgrid.formats.pandapower.units import CONSUMERS
from acgrid.formats.rewriting import SAME_MVA, SAME_PU, check_written, lacking_at_buses, not_writable
from acgrid.network.adjusting import OWN_COLUMN, case_models
from acgrid.network.case import ISOLATED, REFERENCE, Branch, Bus, Case, Gen
from acgrid.network.levers import Lever

ADDED_NAME = "ccscopf"
PASSES = 3  # a load that follows its voltage is right only once the others are


def rewritten_net(path: Path, before: Case, wanted: Case) -> bytes:
    """`before` is the case as it was read from that file."""
    writer = _Writer(path, before, wanted)
    writer.set_voltages()
    writer.set_units()
    writer.set_branches()
    writer.set_taps()
    for _ in range(PASSES):
        written = read_pandapower(writer.net.as_file())
        if not writer.make_up_for(written):
            break
    is_slack = np.isin(wanted.gen[:, Gen.BUS], wanted.bus[wanted.bus[:, Bus.TYPE] == REFERENCE, Bus.NUMBER])
    check_written(written, wanted, ~is_slack)
    return writer.net.as_file().content


class _Writer:
    def __init__(self, path: Path, before: Case, wanted: Case) -> None:
        self.net, self._path, self._before, self._wanted = NetText(path), path, before, wanted
        self._bus = {int(row[Bus.NUMBER]): row for row in wanted.bus}
        self._added: dict[tuple[str, int], int] = {}  # by table and bus, the index of a row that was added

    def _element(self, table: str, position: int) -> tuple[str, int]:
        found = re.fullmatch(r"net\.(\w+) index (\d+)", self._before.origin(table, position)[1])
        return (found[1], int(found[2])) if found else ("", 0)

    def set_voltages(self) -> None:
        """Where the file holds results."""
        for index in self.net.indices("res_bus"):
            if index in self._bus and self._bus[index][Bus.TYPE] != ISOLATED:
                self.net.set("res_bus", index, "vm_pu", float(self._bus[index][Bus.VM]), SAME_PU)
                self.net.set("res_bus", index, "va_degree", float(self._bus[index][Bus.VA]), SAME_PU)

    def set_units(self) -> None:
        wanted, net, with_slack = self._wanted, self.net, set[float]()
        was_reference = set(self._before.bus[self._before.bus[:, Bus.TYPE] == REFERENCE, Bus.NUMBER].tolist())
        for k in range(len(wanted.gen) - 2 * len(wanted.links)):
            (table, index), unit = self._element("gen", k), wanted.gen[k].tolist()
            runs, bus = unit[Gen.STATUS] > 0, self._bus[int(unit[Gen.BUS])]
            if runs != (self._before.gen[k, Gen.STATUS] > 0):
                net.set(table, index, "in_service", runs)
            if not runs or bus[Bus.TYPE] == ISOLATED:
                continue
            if table in ("ext_grid", "gen", "xward"):
                net.set(table, index, "vm_pu", unit[Gen.VG], SAME_PU)
            if table == "ext_grid":
                net.set(table, index, "va_degree", float(bus[Bus.VA]), SAME_PU)
            elif table != "xward":
                self._set_power(table, index, unit)
            if (
                table == "gen"
                and bus[Bus.TYPE] == REFERENCE
                and bus[Bus.NUMBER] not in was_reference | with_slack
            ):
                net.set(table, index, "slack", True)
                with_slack.add(bus[Bus.NUMBER])
        self._set_dc_lines()

    def _set_power(self, table: str, index: int, unit: list[float]) -> None:
        per_set_point = (-1 if table in CONSUMERS else 1) * self.net.get(table, index, "scaling", 1.0)
        if per_set_point:
            self.net.set(table, index, "p_mw", unit[Gen.PG] / per_set_point, SAME_MVA)
        if per_set_point and table != "gen":
            self.net.set(table, index, "q_mvar", unit[Gen.QG] / per_set_point, SAME_MVA)

    def _set_dc_lines(self) -> None:
        """A line keeps its direction, which is the sign of its set point."""
        for link in self._wanted.links:
            index = self.net.indices("dcline")[link.number - 1]
            sending, receiving = self._wanted.gen[[link.sending - 1, link.receiving - 1]].tolist()
            if not (sending[Gen.STATUS] > 0 and receiving[Gen.STATUS] > 0):
                self.net.set("dcline", index, "in_service", False)
                continue
            is_forward, sent = self.net.get("dcline", index, "p_mw", 0) > 0, max(-sending[Gen.PG], 1e-9)
            self.net.set("dcline", index, "p_mw", sent if is_forward else -sent, SAME_MVA)
            for end, unit in zip(
                ("from", "to") if is_forward else ("to", "from"), (sending, receiving), strict=True
            ):
                self.net.set("dcline", index, f"vm_{end}_pu", unit[Gen.VG], SAME_PU)

    def set_branches(self) -> None:
        is_closed, was_closed = (case.branch[:, Branch.STATUS] > 0 for case in (self._wanted, self._before))
        for k in np.flatnonzero(is_closed != was_closed).tolist():
            table, index = self._element("branch", k)
            self.net.set(table, index, "closed" if table == "switch" else "in_service", bool(is_closed[k]))

    def set_taps(self) -> None:
        wanted, before = case_models(self._wanted), case_models(self._before)
        if np.array_equal(wanted, before):
            return
        for lever in read_pandapower(self._path, with_levers=True).levers:
            if (
                lever.kind in OWN_COLUMN
                and (wanted != before)[k := int(lever.element) - 1, OWN_COLUMN[lever.kind]]
            ):
                self._set_tap(lever, *self._element("branch", k), wanted[k, OWN_COLUMN[lever.kind]])

    def _set_tap(self, lever: Lever, table: str, index: int, value: float) -> None:
        assert lever.positions is not None and lever.numbers is not None
        stored = np.interp(lever.stored, lever.positions, lever.numbers)
        is_first = abs(self.net.get(table, index, "tap_pos", np.inf) - stored) < 1e-3
        position = round(float(np.interp(value, lever.positions, lever.numbers)), 6)
        self.net.set(table, index, "tap_pos" if is_first else "tap2_pos", position)

    def make_up_for(self, written: Case) -> bool:
        """The loads and the shunts that the file lacks. False if there are none."""
        lacking, stated = (
            list(zip(*lacking_at_buses(written, self._wanted), strict=True)),
            self.net.indices("bus"),
        )
        for k, load, shunt in lacking:
            bus = self._wanted.bus[k]
            if bus[Bus.NUMBER] not in stated:
                raise not_writable(self._before, "bus", k, "the load or the shunt of this bus")
            if abs(load) > SAME_MVA:
                self._add_to("load", int(bus[Bus.NUMBER]), complex(load), scaling=1.0, type="wye")
            if abs(shunt) > SAME_MVA and not self._steps_to(int(bus[Bus.NUMBER]), bus[Bus.BASE_KV], shunt):
                rating = {"vn_kv": float(bus[Bus.BASE_KV]), "step": 1, "max_step": 1}
                self._add_to("shunt", int(bus[Bus.NUMBER]), complex(shunt).conjugate(), **rating)
        return bool(lacking)

    def _steps_to(self, bus: int, base_kv: float, mva: complex) -> bool:
        """Whether one of the bus's own shunts could be switched by that much."""
        net = self.net
        for index in net.indices("shunt") if abs(mva.real) <= SAME_MVA else ():
            is_there = net.get("shunt", index, "bus") == bus and net.get("shunt", index, "in_service")
            per_step = (
                -net.get("shunt", index, "q_mvar", 0)
                * (base_kv / net.get("shunt", index, "vn_kv", base_kv)) ** 2
            )
            if is_there and per_step and ("shunt", bus) not in self._added:
                step = net.get("shunt", index, "step", 1) + mva.imag / per_step
                if abs(step - round(step)) < 1e-4 and 0 <= round(step) <= net.get(
                    "shunt", index, "max_step", 1
                ):
                    net.set("shunt", index, "step", round(step))
                    return True
        return False

    def _add_to(self, table: str, bus: int, mva: complex, **others: object) -> None:
        """In a row of its own, so that the file's rows stay as they are."""
        if (table, bus) not in self._added:
            self._added[table, bus] = self.net.add(table, name=ADDED_NAME, bus=bus, in_service=True, **others)
        index = self._added[table, bus]
        for column, more in (("p_mw", mva.real), ("q_mvar", mva.imag)):
            self.net.set(table, index, column, self.net.get(table, index, column, 0.0) + more)
