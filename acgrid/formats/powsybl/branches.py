"""Lines, transformers and boundary lines as branch rows.

pypowsybl's branch is an ideal transformer at side 1, V' = ρ exp(iα) V₁ in kV, and then a π in Ω and S. With
U₁ and U₂ the nominal voltages, that is MATPOWER's with TAP = U₂ / (ρ U₁) and SHIFT = −α, per unit of U₂.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acgrid.arrays import Floats
from acgrid.faults import some
from acgrid.formats.powsybl.buses import Buses
from acgrid.formats.powsybl.ratings import EndRating, Ratings
from acgrid.formats.powsybl.tables import BASE_MVA, Element, records
from acgrid.network.case import Branch, BranchEnds

SMALL_REACTANCE = 1e-5  # p.u., for a branch that has no impedance
_NO_IMPEDANCE = 1e-8  # p.u.; below this, pypowsybl's power flow takes both ends as one bus

Winding = tuple[str, str]  # a transformer's id; and with three windings, the side


@dataclass(frozen=True)
class _Pi:
    impedance: complex
    shunt_from: complex  # behind the ideal transformer
    shunt_to: complex
    tap: float = 1.0
    shift: float = 0.0

    def per_unit(self, kv_from: float, kv_to: float) -> "_Pi":
        base_ohm = kv_to**2 / BASE_MVA
        shunts = self.shunt_from * base_ohm, self.shunt_to * base_ohm
        return _Pi(self.impedance / base_ohm, *shunts, self.tap * kv_to / kv_from, self.shift)

    def without_tap(self) -> "_Pi":
        """The same admittance matrix, with the tap's effect in the shunts."""
        series = 1 / (self.impedance * self.tap)
        own_from, own_to = (1 / self.impedance + shunt for shunt in (self.shunt_from, self.shunt_to))
        return _Pi(1 / series, own_from / self.tap**2 - series, own_to - series)

    @property
    def lopsidedness(self) -> float:
        return abs(self.shunt_from - self.shunt_to)


class Branches:
    """Reads them in the order of their rows, and adds the buses that they need to `buses`."""

    def __init__(self, network: Any, buses: Buses, notes: list[str]) -> None:
        self.rows: list[Floats] = []
        self.names: list[str] = []
        self.places: list[str] = []
        self.shorts: list[int] = []  # the positions of those that have no impedance
        self.boundary_bus: dict[str, int] = {}  # by the id of each connected boundary line that has no pair
        self._buses, self._ratings = buses, Ratings(network)
        self._half_open: list[str] = []
        self.three_windings: list[tuple[int, ...]] = []
        self._end_shunts: list[tuple[complex, complex]] = []  # in MVA
        self._end_ratings: list[list[EndRating]] = []
        self._windings: dict[Winding, tuple[int, float, float]] = {}  # its row, and the kV at its ends
        for line in records(network.get_lines(all_attributes=True)):
            self._add_line(line)
        for transformer in records(network.get_2_windings_transformers(all_attributes=True)):
            self._add_two_ended(transformer, "transformer", _winding(transformer, ""))
        for transformer in records(network.get_3_windings_transformers(all_attributes=True)):
            self._add_three_windings(transformer)
        self._add_boundary_lines(records(network.get_boundary_lines(all_attributes=True)))
        self._note(notes)

    def ends(self, table: Floats) -> BranchEnds:
        """`table` has the rows."""
        intact, after_outage, is_current = np.reshape(np.array(self._end_ratings, float), (-1, 2, 3)).T
        is_current = np.where(np.isfinite(after_outage), is_current, is_current[::-1])
        mva, shunt = np.array([intact, after_outage, after_outage]).T, np.reshape(self._end_shunts, (-1, 2))
        return BranchEnds.rated(table, shunt.astype(complex), is_current.T > 0, mva)

    def row_of(self, winding: Winding) -> int:
        return self._windings[winding][0]

    def models(self, network: Any, windings: list[Winding]) -> Floats:
        """[winding, Model], at the taps that the network has now."""
        getters = network.get_2_windings_transformers, network.get_3_windings_transformers
        transformers = {own["id"]: own for get in getters for own in records(get(all_attributes=True))}
        models = [
            _winding(transformers[name], side).per_unit(*self._windings[name, side][1:])
            for name, side in windings
        ]
        shunts = [BASE_MVA * own.shunt_from / own.tap**2 for own in models]
        return np.array(
            [
                [own.impedance.real, own.impedance.imag, 0, own.tap, own.shift, shunt.real, 0, shunt.imag, 0]
                for own, shunt in zip(models, shunts, strict=True)
            ]
        )

    def _add_line(self, line: Element) -> None:
        shunts = complex(line["g1"], line["b1"]), complex(line["g2"], line["b2"])
        self._add_two_ended(line, "line", _Pi(complex(line["r"], line["x"]), *shunts))

    def _add_two_ended(self, element: Element, kind: str, model: _Pi) -> None:
        is_on = any(self._buses.connected(element, side) is not None for side in "12")
        ends = self._end(element, "1", is_on), self._end(element, "2", is_on)
        self._add(element, kind, element["name"], ends, ["1", "2"], model, is_on)

    def _add_three_windings(self, element: Element) -> None:
        name = element["name"]
        is_on = any(self._buses.connected(element, side) is not None for side in "123")
        star = self._buses.add_unsolved(f"{name} star", element["voltage_level1_id"], element["rated_u0"])
        for side in "123":
            end, model = self._end(element, side, is_on), _winding(element, side)
            self._add(element, "transformer", f"{name} winding {side}", (end, star), [side], model, is_on)

        self.three_windings.append(tuple(range(len(self.rows) - 2, len(self.rows) + 1)))

    def _add_boundary_lines(self, lines: list[Element]) -> None:
        """The two halves of a tie line meet at one bus."""
        meeting: dict[str, int] = {}
        for line in lines:
            is_on = self._buses.connected(line) is not None
            tie = line["tie_line_id"] or line["id"]
            if tie not in meeting:
                meeting[tie] = self._add_boundary_bus(line, is_on)
            near, far = self._buses.nearest(line), meeting[tie]
            model = _Pi(complex(line["r"], line["x"]), complex(line["g"], line["b"]), 0j)
            if line["paired"] and not is_on:  # the other half still charges it
                near, is_on = self._end(line, "", True), True
            self._add(line, "boundary line", line["name"], (near, far), [""], model, is_on)

    def _add_boundary_bus(self, line: Element, is_on: bool) -> int:
        name, level = line["pairing_key"] or f"{line['name']} boundary", line["voltage_level_id"]
        if line["paired"] or not is_on:
            return self._buses.add_unsolved(name, level)
        at = self.boundary_bus[line["id"]] = self._buses.add(name, level)
        if not self._buses.set_voltage(at, line["boundary_v_mag"], line["boundary_v_angle"]):
            self._buses.unsolved.append(at)
        return at

    def _end(self, element: Element, side: str, is_on: bool) -> int:
        """A branch that is open at one end still charges, so that end gets a bus of its own."""
        if not is_on or self._buses.connected(element, side) is not None:
            return self._buses.nearest(element, side)
        self._half_open.append(element["name"])
        return self._buses.add_unsolved(f"{element['name']} open end", element[f"voltage_level{side}_id"])

    def _add(
        self,
        element: Element,
        kind: str,
        name: str,
        ends: tuple[int, int],
        sides: list[str],  # the element's, at the first end or at both
        model: _Pi,
        is_on: bool,
    ) -> None:
        buses, is_on = self._buses, is_on and ends[0] != ends[1]  # not if closed switches bridge it
        model = model.per_unit(*map(buses.kv, ends))
        if abs(model.impedance) < _NO_IMPEDANCE:
            model = replace(model, impedance=1j * SMALL_REACTANCE)
            self.shorts += [len(self.rows)] if is_on else []
        elif kind != "transformer" and model.tap != 1:
            # Converters from per-unit formats write a line between two nominal voltages with large shunts.
            model = min(model, model.without_tap(), key=lambda pi: pi.lopsidedness)
        charging = 0.0 if kind == "transformer" else (model.shunt_from + model.shunt_to).imag
        self._add_end_shunts(ends, model, charging, is_on)
        rated = [
            self._ratings.of(element["id"], side, buses.kv(at)) for side, at in zip(sides, ends, strict=False)
        ]
        self._end_ratings.append([*rated, EndRating()][:2])
        intact, after_outage = np.nan_to_num(np.min(np.array(rated, float), axis=0)[:2], posinf=0)
        row = np.zeros(len(Branch))
        row[[Branch.FROM, Branch.TO, Branch.STATUS]] = ends[0] + 1, ends[1] + 1, is_on
        row[[Branch.R, Branch.X, Branch.B]] = model.impedance.real, model.impedance.imag, charging
        row[[Branch.RATE_A, Branch.RATE_B, Branch.RATE_C]] = intact, after_outage, after_outage
        row[[Branch.TAP, Branch.SHIFT, Branch.ANGMIN, Branch.ANGMAX]] = model.tap, model.shift, -360, 360
        self.rows.append(row)
        self.names.append(name)
        if kind == "transformer":
            side = sides[0] if len(sides) == 1 else ""
            self._windings[element["id"], side] = len(self.rows), buses.kv(ends[0]), buses.kv(ends[1])
        self.places.append(f"{kind} {element['id']}")

    def _add_end_shunts(self, ends: tuple[int, int], model: _Pi, charging: float, is_on: bool) -> None:
        """What a row's even charging leaves of them."""
        at_from, at_to = (model.shunt_from - 0.5j * charging) / model.tap**2, model.shunt_to - 0.5j * charging
        self._end_shunts.append((BASE_MVA * at_from, BASE_MVA * at_to))
        if is_on:
            self._buses.add_shunt(ends[0], at_from)
            self._buses.add_shunt(ends[1], at_to)

    def _note(self, notes: list[str]) -> None:
        notes += self._ratings.notes()
        if self.shorts:
            rows = some(position + 1 for position in self.shorts)
            notes.append(f"With no impedance, so given X = {SMALL_REACTANCE:g} p.u.: branch row {rows}.")
        if self._half_open:
            notes.append(f"Open at one end, which is a bus of its own: {some(self._half_open)}.")


def _winding(transformer: Element, side: str) -> _Pi:
    r, x, g, b = (transformer[f"{name}{side}_at_current_tap"] for name in "rxgb")
    return _Pi(complex(r, x), complex(g, b), 0j, 1 / transformer[f"rho{side}"], -transformer[f"alpha{side}"])
