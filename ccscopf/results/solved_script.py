"""The text of `solved.dss`: what OpenDSS must run after the case to reach a result's voltages."""

from collections.abc import Iterable, Iterator

import numpy as np

from acgrid.arrays import Bools
from acgrid.formats.dss.words import quoted
from acgrid.network.feeder import BASE_MVA, GROUND, Device, Element
from acgrid.network.wiring import Wiring
from problem.dispatch import Dispatch
from problem.feeder_step import FeederStep

KW = 1000 * BASE_MVA
NO_BAND = "vminpu=0.002 vlowpu=0.001 vmaxpu=1000"
HEADER = """\
! The dispatch that ccscopf reports. Run this after the case.
! It freezes the controls, and has every load follow its model at all voltages.
! Sources, storage and the case's own generators become loads of constant power, one for each port.
Set Mode=snapshot
Set ControlMode=off LoadMult=1 Year=0 Tolerance=1e-10 MaxIterations=5000"""


def solved_script(step: FeederStep, dispatch: Dispatch, replaced: Iterable[str]) -> str:
    wiring, drawn = step.wiring, -step.other_injection(dispatch)
    feeder, supplied = wiring.feeder, wiring.supplied_shares(wiring.intact.live)
    lines, is_live = [HEADER], wiring.live_ports(wiring.intact.live)
    for element in feeder.elements:
        lines += _frozen(element)
    lines += [f"Disable {quoted(feeder.elements[k].name)}" for k in wiring.out]
    for k, load in enumerate(feeder.loads):
        lines.append(_load(load, drawn[k]) if supplied[k] else f"Disable {quoted(load.name)}")
    lines += [f"Disable {quoted(name)}" for name in (*replaced, *(own.name for own in feeder.infeeds))]
    added = zip(wiring.sites[len(feeder.loads) :], drawn[len(feeder.loads) :], strict=True)
    for number, (device, power) in enumerate([*added, *((own, own.power) for own in feeder.infeeds)], 1):
        lines += _as_loads(wiring, is_live, device, power, number)
    return "\n".join([*lines, "Solve", ""])


def _frozen(element: Element) -> Iterator[str]:
    name = quoted(element.name)
    if element.taps:
        yield f"Edit {name} taps=[{' '.join(map(repr, element.taps))}]"
    if element.is_switched and not element.taps:  # the change of mode has reset its control
        yield from (f"Close {name} {terminal}" for terminal in ((1, 2) if element.is_branch else (1,)))
    if element.mvar is not None:
        yield (
            f"Edit {name} numsteps=1 kvar={KW * element.mvar:.12g} states=[1]"
            if element.mvar > 0
            else f"Disable {name}"
        )
    if element.states:
        yield f"Edit {name} states=[{' '.join(map(str, element.states))}]"
    for terminal, conductor in element.opened:
        yield f"Open {name} {terminal} {conductor}"


def _load(load: Device, power: complex) -> str:
    line = f"Edit {quoted(load.name)} {_power(power)} {NO_BAND}"
    shares = [share for law in (load.p_law, load.q_law) for share, _ in law]
    return f"{line} zipv=[{' '.join(map(repr, shares))} 0]" if len(shares) == 6 else line


def _as_loads(wiring: Wiring, is_live: Bools, device: Device, power: complex, number: int) -> Iterator[str]:
    yield f"! {device.name!a}"
    for k, port in enumerate(wiring.ports_of(device), 1):
        first, second = wiring.port_nodes[port]
        kv, bus = wiring.feeder.base_kv[first] * wiring.port_base[port], quoted(wiring.port_names[port])
        where = f"phases=1 bus1={bus} conn={'wye' if second == GROUND else 'delta'} kV={kv:.9g}"
        if is_live[port]:
            drawn = _power(power / len(device.ports))
            yield f"New Load.ccscopf_{number}_{k} {where} model=1 {drawn} {NO_BAND}"


def _power(power: complex) -> str:
    return f"kW={KW * np.real(power) + 0.0:.12g} kvar={KW * np.imag(power) + 0.0:.12g}"
