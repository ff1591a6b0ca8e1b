"""The child process: runs vetted commands in OpenDSS, and describes the circuit in plain numbers.

It reads the commands from standard input and answers on standard output, both as JSON. On standard error it
gives the number of each command as it begins, so that even a crash has a place.
"""

import json
import os
import sys
from collections.abc import Iterator
from typing import Any

TOLERANCE = 1e-9
ITERATIONS, CONTROL_ITERATIONS = 1000, 200
CONTROLS_DID_NOT_SETTLE = 485  # the engine's number for that
KM_PER_UNIT = (1.0, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)  # the first: none was stated
DELIVERY = ("line", "transformer", "autotrans", "capacitor", "reactor", "fault")
INFEEDS = ("generator", "pvsystem", "storage")
METERS = ("monitor", "energymeter", "sensor")
MOVED_BY = {"regcontrol": "transformer", "capcontrol": "capacitor"}
WHOLE_MATRIX = 2
_OF_LOADS = (
    "kW",
    "kvar",
    "kV",
    "Vminpu",
    "Vmaxpu",
    "CVRwatts",
    "CVRvars",
    "Model",
    "Status",
    "Growth",
)

Record = dict[str, Any]


def main() -> None:
    answer, order = os.fdopen(os.dup(1), "w"), json.load(sys.stdin)
    os.dup2(2, 1)  # whatever the engine prints is no part of the answer
    _confine(order["seconds"], order["bytes"])
    with answer:
        json.dump(_run(order["commands"]), answer)


def _confine(seconds: int, memory: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    def lower(kind: int, limit: int) -> None:
        inherited = resource.getrlimit(kind)[0]
        limit = limit if inherited == resource.RLIM_INFINITY else min(limit, inherited)
        resource.setrlimit(kind, (limit, limit))

    lower(resource.RLIMIT_FSIZE, 0)
    lower(resource.RLIMIT_CORE, 0)
    lower(resource.RLIMIT_CPU, seconds + 1)  # it ends even if its parent is gone
    if sys.platform == "linux":
        lower(resource.RLIMIT_AS, memory)


def _run(commands: list[str]) -> Record:
    from dss import DSS, DSSException

    DSS.AllowDOScmd = DSS.AllowEditor = DSS.AllowForms = DSS.AllowChangeDir = False
    for number, command in enumerate(commands):
        os.write(2, b"\n@%d\n" % number)
        try:
            DSS.Text.Command = command
        except DSSException as error:
            if error.args[0] != CONTROLS_DID_NOT_SETTLE:
                return {"error": f"OpenDSS says: {error.args[1]}"}
    os.write(2, b"\n@%d\n" % len(commands))
    if DSS.NumCircuits == 0:
        return {"error": "the script makes no circuit; it needs a line such as New Circuit.name"}
    try:
        return _snapshot(DSS.ActiveCircuit) | _describe(DSS.ActiveCircuit)
    except DSSException as error:
        return {"error": f"OpenDSS says: {error.args[1]}"}


def _snapshot(circuit: Any) -> Record:
    from dss import DSSException

    solution, settled = circuit.Solution, True
    solution.Tolerance, solution.MaxIterations = TOLERANCE, ITERATIONS
    solution.MaxControlIterations = CONTROL_ITERATIONS
    try:
        solution.Solve()
    except DSSException as error:
        if error.args[0] != CONTROLS_DID_NOT_SETTLE:
            raise
        solution.SolveNoControl()
        settled = False
    return {"converged": bool(solution.Converged), "settled": settled}


def _describe(circuit: Any) -> Record:
    growth = (1 + circuit.Solution.pctGrowth / 100) ** max(circuit.Solution.Year - 1, 0)
    described = {
        "nodes": [name.lower() for name in circuit.YNodeOrder],
        "volts": circuit.YNodeVarray.tolist(),
        "base_kv": {bus.Name.lower(): bus.kVBase for bus in circuit.Buses},
        "load_multiplier": circuit.Solution.LoadMult,
        "growth": growth,
        "year": circuit.Solution.Year,
        "frequency": circuit.Solution.Frequency,
        "elements": list(_elements(circuit)),
        "controls": dict(_controls(circuit)),
    }
    _add_regulated_windings(circuit, described["elements"])
    _add_closed_admittances(circuit, described["elements"])  # last, as these change the circuit
    _add_bank_admittances(circuit, described["elements"])
    return described


def _controls(circuit: Any) -> Iterator[tuple[str, str]]:
    """Each with the regulator or the capacitor that it moves."""
    for name in circuit.AllElementNames:
        if name.lower().partition(".")[0] not in (*DELIVERY, *INFEEDS, *METERS, "load", "vsource"):
            circuit.SetActiveElement(name)
            if circuit.ActiveCktElement.Enabled:
                moved = MOVED_BY.get(name.lower().partition(".")[0])
                element = f"{moved}.{circuit.ActiveCktElement.Properties(moved).Val}" if moved else ""
                yield name.lower(), element.lower()


def _add_closed_admittances(circuit: Any, records: list[Record]) -> None:
    """To each line that has all phases open at a terminal."""

    def is_tie(line: Record) -> bool:
        phases = range(1, line["phases"] + 1)
        return any(all((terminal, phase) in line["open"] for phase in phases) for terminal in (1, 2))

    ties = [record for record in records if record["kind"] == "line" and is_tie(record)]
    for tie in ties:
        circuit.SetActiveElement(f"line.{tie['name']}")
        for terminal, conductor in tie["open"]:
            circuit.ActiveCktElement.Close(terminal, conductor)
    if ties:
        circuit.Solution.BuildYMatrix(WHOLE_MATRIX, False)
    for tie in ties:
        circuit.SetActiveElement(f"line.{tie['name']}")
        tie["closed_admittance"] = circuit.ActiveCktElement.Yprim.tolist()


def _add_regulated_windings(circuit: Any, records: list[Record]) -> None:
    controls = {own.Transformer.lower(): (own.Name.lower(), own.TapWinding) for own in circuit.RegControls}
    for record in (own for own in records if own["kind"] == "transformer"):
        transformer, (control, winding) = circuit.Transformers, controls.get(record["name"], ("", 2))
        transformer.Name = record["name"]
        transformer.Wdg = winding
        record["tap_changer"] = winding, transformer.MinTap, transformer.MaxTap, transformer.NumTaps, control


def _add_bank_admittances(circuit: Any, records: list[Record]) -> None:
    """To each capacitor: with all of its steps on, and as one step of half that size."""
    banks = [record for record in records if record["kind"] == "capacitor"]
    for key in ("whole_admittance", "half_admittance") if banks else ():
        for bank in banks:
            circuit.Capacitors.Name = bank["name"]
            element = circuit.ActiveCktElement
            if key == "whole_admittance":
                bank["kvar"] = list(
                    map(float, element.Properties("kvar").Val.strip("[] ").replace(",", " ").split())
                )
                for terminal, conductor in bank["open"]:
                    element.Close(terminal, conductor)
            else:
                element.Properties("numsteps").Val = "1"
                element.Properties("kvar").Val = repr(sum(bank["kvar"]) / 2)
            element.Properties("states").Val = f"[{' 1' * circuit.Capacitors.NumSteps}]"
        circuit.Solution.BuildYMatrix(WHOLE_MATRIX, False)
        for bank in banks:
            circuit.SetActiveElement(f"capacitor.{bank['name']}")
            bank[key] = circuit.ActiveCktElement.Yprim.tolist()


def _elements(circuit: Any) -> Iterator[Record]:
    for name in circuit.AllElementNames:
        kind, _, own_name = name.lower().partition(".")
        if kind not in (*DELIVERY, *INFEEDS, "load", "vsource"):
            continue
        circuit.SetActiveElement(name)
        element = circuit.ActiveCktElement
        if not element.Enabled:
            continue
        record = {
            "kind": kind,
            "name": own_name,
            "bus": element.BusNames[0].partition(".")[0].lower(),
            "nodes": element.NodeRef.tolist(),  # from 1; 0 is the ground
            "phases": element.NumPhases,
            "conductors": element.NumConductors,
        }
        if kind in DELIVERY:
            yield record | _delivery(circuit, element, kind, own_name)
        elif kind == "vsource":
            record["frequency"] = float(element.Properties("frequency").Val)
            yield record | {"admittance": element.Yprim.tolist(), "currents": element.Currents.tolist()}
        else:
            yield record | _conversion(circuit, element, kind, own_name)


def _delivery(circuit: Any, element: Any, kind: str, name: str) -> Record:
    terminals = range(1, element.NumTerminals + 1)
    record = {
        "admittance": element.Yprim.tolist(),
        "amps": element.NormalAmps,
        "switched": element.NumControls > 0,
        "open": [
            (terminal, conductor)
            for terminal in terminals
            if element.IsOpen(terminal, 0)
            for conductor in range(1, element.NumConductors + 1)
            if element.IsOpen(terminal, conductor)
        ],
    }
    if kind == "line":
        circuit.Lines.Name = name
        return record | {"km": 0.0 if circuit.Lines.IsSwitch else _length(circuit)}
    if kind == "capacitor":
        circuit.Capacitors.Name = name
        return record | {"states": circuit.Capacitors.States.tolist()}
    if kind == "transformer":
        circuit.Transformers.Name = name
        return record | {"taps": [_tap(circuit.Transformers, winding) for winding in terminals]}
    if kind == "autotrans":
        taps = element.Properties("taps").Val.strip("[] ").replace(",", " ")
        return record | {"taps": list(map(float, taps.split()))}
    return record


def _length(circuit: Any) -> float:
    line = circuit.Lines
    units = line.Units
    if not units and line.LineCode:
        circuit.LineCodes.Name = line.LineCode
        units = circuit.LineCodes.Units
    return line.Length * KM_PER_UNIT[units]


def _tap(transformer: Any, winding: int) -> float:
    transformer.Wdg = winding
    return transformer.Tap


def _conversion(circuit: Any, element: Any, kind: str, name: str) -> Record:
    kva = element.Powers
    record = {
        "drawn_kva": (kva[::2].sum(), kva[1::2].sum()),
        "delta": element.Properties("conn").Val.lower().startswith(("d", "ll")),
    }
    if kind != "load":
        return record
    load = circuit.Loads
    load.Name = name
    return record | {key: getattr(load, key) for key in _OF_LOADS} | {"ZIPV": load.ZIPV.tolist()}


if __name__ == "__main__":
    main()
