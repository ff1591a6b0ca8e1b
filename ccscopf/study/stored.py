"""The state that a case stores: its dispatch, how well that balances, and its power flow."""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats
from acgrid.network.assets import GridNetwork
from acgrid.network.case import Case, Gen
from acgrid.network.flows import Flows, sum_by
from acgrid.network.topology import label_parts
from ccscopf.study.labels import Labels
from contingency.grid.balance import balance
from problem.dispatch import Dispatch
from problem.grid_step import GridStep

AT_LIMIT_MVAR, PAST_LIMIT_MVAR = 0.06, 0.001  # files round Q to a tenth, and a limit alike
OFF_SET_POINT, RECOVERED = 1e-5, 1e-3  # p.u.
SOLVED_MVA = 0.5  # a bus is in balance within this, and what the rounding of its voltage explains
ROUNDED_VOLTAGE = 2e-4  # p.u., or radians
TIE = 2e4  # p.u. of admittance
OVER = 1e-6  # p.u.


def stored_dispatch(case: Case, step: GridStep) -> Dispatch:
    """As in MATPOWER, a bus holds the Vg of its last unit."""
    network = step.network
    gen, voltage = case.gen[network.units.row - 1], network.grid.stored_voltage.copy()
    setting = np.flatnonzero(network.holds[network.units.bus] & (gen[:, Gen.VG] > 0))
    bus = network.units.bus[setting]
    voltage[bus] = gen[setting, Gen.VG] * np.exp(1j * np.angle(voltage[bus]))
    p, q = gen[:, [Gen.PG, Gen.QG]].T / case.base_mva
    given = step.given_dispatch()
    return replace(given, voltage=voltage, p=network.with_sources_output(p, given.utilisation), q=q)


@dataclass(frozen=True)
class Mismatch:
    """Of the case's own voltages, outputs and loads."""

    mva: Complexes  # by bus: what is injected, less what its branches and shunts draw
    is_balanced: Bools

    @classmethod
    def of(cls, case: Case, network: GridNetwork) -> "Mismatch":
        grid, gen = network.grid, case.gen[network.units.row - 1]
        output = sum_by(network.units.bus, gen[:, Gen.PG] + 1j * gen[:, Gen.QG], grid.buses)
        power = Flows.at(grid.ends, grid.stored_voltage).power * grid.closed_ends
        # Across a tie of almost no impedance, the rounding of two voltages makes up any flow.
        ends, is_tie = grid.ends, (np.abs(grid.ends.y_mutual) > TIE) & grid.closed_ends
        part = label_parts(grid.buses, ends.near[is_tie], ends.far[is_tie])
        stiffness = case.base_mva * np.bincount(part[ends.near], np.abs(ends.y_mutual) * ~is_tie, grid.buses)
        drawn = sum_by(ends.near, power * ~is_tie, grid.buses)
        mva = sum_by(part, output - case.base_mva * (network.load + drawn), grid.buses)[part]
        return cls(mva, np.abs(mva) <= SOLVED_MVA + ROUNDED_VOLTAGE * stiffness[part])

    def in_words(self, network: GridNetwork, labels: Labels) -> str:
        numbers, off = network.grid.bus_number, np.flatnonzero(~self.is_balanced)
        p, q = (int(np.abs(part).argmax()) for part in (self.mva.real, self.mva.imag))
        largest = (
            f"The largest mismatches are {self.mva.real[p]:+,.2f} MW at {labels.bus(numbers[p])} "
            f"and {self.mva.imag[q]:+,.2f} MVAr at {labels.bus(numbers[q])}."
        )
        if len(off) == 0:
            return f"The stored state is a solved power flow. {largest}"
        worst_first = numbers[off[np.argsort(-np.abs(self.mva[off]), kind="stable")]]
        where = f"{len(off):,} of {len(numbers):,} buses, most at bus {labels.some_buses(worst_first)}"
        advice = "If the file holds a solved case, something there is misread."
        return f"The stored state is out of balance at {where}. {largest} {advice}"


def at_q_limits(case: Case, step: GridStep, stored: Dispatch, labels: Labels) -> tuple[Dispatch, list[str]]:
    """The dispatch in which the units that a solved case holds at a Q limit stay there, and a note on them.

    Their set point is then the voltage that this Q gives. The file's own would do, but for its rounding.
    """
    network, grid = step.network, step.network.grid
    low, high = (_by_bus(network, q) for q in (network.units.q_min, network.units.q_max))
    q, near = _by_bus(network, stored.q), AT_LIMIT_MVAR / case.base_mva
    may_stay = network.holds & Mismatch.of(case, network).is_balanced
    at_high, at_low = may_stay & (np.abs(q - high) <= near), may_stay & (np.abs(q - low) <= near)
    above = np.abs(grid.stored_voltage) - stored.magnitude
    gave_way = (at_high & (above < -OFF_SET_POINT)) | (at_low & (above > OFF_SET_POINT))

    # A unit that is past its limit at its set point comes from a power flow that had no limits.
    was_past = ~gave_way & (np.maximum(q - high, low - q) > PAST_LIMIT_MVAR / case.base_mva)
    at_high, at_low = at_high & ~was_past, at_low & ~was_past

    released, came_off, dispatch = gave_way, np.zeros(grid.buses, bool), stored
    while (at_high | at_low).any() and (solved := _with_released(step, stored, released, at_high)):
        dispatch, q = replace(stored, voltage=solved.voltage), _by_bus(network, solved.q)
        passed = ~came_off & ((at_high & (q > high + OVER)) | (at_low & (q < low - OVER)))
        # If the case was changed elsewhere since it was solved, a unit may reach its set point again.
        recovered = released & (np.where(at_high, 1, -1) * (solved.magnitude - stored.magnitude) > RECOVERED)
        if not (passed | recovered).any():
            break
        released, came_off = (released | passed) & ~recovered, came_off | recovered
    if dispatch is stored or not (gave_way & released).any():
        return dispatch, []
    buses = labels.some_buses(grid.bus_number[gave_way & released])
    return dispatch, [
        f"As in the stored state, units stay at a Q limit and off their set point: bus {buses}."
    ]


def _by_bus(network: GridNetwork, of_units: Floats) -> Floats:
    return np.bincount(network.units.bus, of_units, network.grid.buses)


def _with_released(step: GridStep, stored: Dispatch, released: Bools, at_high: Bools) -> Dispatch | None:
    """The power flow in which those buses have the Q of their limit."""
    network, units, grid = step.network, step.network.units, step.network.grid
    if not released.any():
        return balance(step, stored)
    if not np.bincount(grid.island, network.holds & ~released).all():  # nothing would fix the voltage
        return None
    freed = replace(network, grid=replace(grid, regulates=grid.regulates & ~released))
    q = np.where(released[units.bus], np.where(at_high[units.bus], units.q_max, units.q_min), stored.q)
    voltage = np.where(released, grid.stored_voltage, stored.voltage)
    return balance(replace(step, network=freed, listed=()), replace(stored, q=q, voltage=voltage))
