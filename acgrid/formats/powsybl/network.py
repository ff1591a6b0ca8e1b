"""A pypowsybl network as a case. As a program, it is the child of `reader`: FILE COPY ANSWER [levers]"""

import pickle
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acgrid.errors import InputError
from acgrid.formats.adjustable import with_adjustable
from acgrid.formats.powsybl.adjustable import banks, tap_changers
from acgrid.formats.powsybl.branches import Branches
from acgrid.formats.powsybl.buses import Buses
from acgrid.formats.powsybl.comparison import comparison_note, with_added_voltages
from acgrid.formats.powsybl.coverage import left_out
from acgrid.formats.powsybl.flow import Flow, run_flow
from acgrid.formats.powsybl.injections import Units, add_loads_and_shunts, read_dc_lines
from acgrid.formats.powsybl.source import doubts, read_source
from acgrid.formats.powsybl.tables import BASE_MVA, in_words
from acgrid.network.case import Branch, Bus, Case, Cost, Gen
from acgrid.network.checks import MAX_ROWS, check_case
from acgrid.network.dclines import with_dc_lines
from acgrid.notes import Doubt

_CGMES_HINT = "CGMES needs all of its files, the boundary set too, in one .zip"
_UNSHARED_MW = 0.01  # from here on, what the slack bus took is worth a note


def read_copy(file: str, copy: Path, with_levers: bool = False) -> Case:
    """`copy` is from `vetted_copy`, and `file` is the user's name for it."""
    try:
        network, source = _load(file, copy), read_source(copy)
        of_source = [*doubts(source, network), *left_out(network, source, with_levers)]
        # With the step that reads the coordinates, pypowsybl loses the operating point of CGMES 3.0.
        located = _load(file, copy, "cgmesGLImport") if "PositionPoint" in source.records else network
        case = convert(file, network, located.get_extensions("substationPosition"), with_levers)
        return replace(case, notes=(*case.notes, *of_source))
    except InputError:
        raise
    except Exception as error:  # pypowsybl has no exception of its own for bad data
        cause = f"pypowsybl cannot read this network: {in_words(error)}".replace(str(copy), Path(file).name)
        raise InputError(file, "", f"{cause}; {_CGMES_HINT}" if copy.suffix == ".zip" else cause) from None


def _load(file: str, copy: Path, post_processors: str = "") -> Any:
    import pypowsybl

    pypowsybl.set_config_read(False)  # so that a file gives the same case on every machine
    options = {
        "iidm.import.cgmes.boundary-location": str(copy.parent / "none"),  # by default, in the home folder
    }
    if post_processors:
        options["iidm.import.cgmes.post-processors"] = post_processors
    network = pypowsybl.network.load(copy, options)
    if network.get_validation_level() != pypowsybl.network.ValidationLevel.STEADY_STATE_HYPOTHESIS:
        raise InputError(
            file, "", "it has equipment but no operating point, which CGMES keeps in an SSH file"
        )
    return network


def convert(file: str, network: Any, positions: Any, with_levers: bool = False) -> Case:
    _check_size(file, network)
    flow, notes = run_flow(network), list[str]()
    if flow.failure and len(network.get_dc_nodes()):
        cause = "a DC grid is read only at the flows that pypowsybl finds, and it finds none"
        raise InputError(file, "", f"{cause}: {flow.failure}")
    buses = Buses(network, flow, notes)
    branches = Branches(network, buses, notes)
    add_loads_and_shunts(network, buses, notes)
    units = Units(network, buses, branches.boundary_bus, notes)
    dcline, dc_places = read_dc_lines(network, buses, notes)

    bus_places = [f"bus {name}" for name in buses.names]
    places = {"bus": bus_places, "gen": units.places, "branch": branches.places, "dcline": dc_places}
    no_costs, branch = np.zeros((0, len(Cost))), np.reshape(branches.rows, (-1, len(Branch)))
    case = Case(
        file,
        BASE_MVA,
        np.reshape(buses.rows, (-1, len(Bus))),
        np.reshape(units.rows, (-1, len(Gen))),
        branch,
        no_costs,
        origins={(table, k): (file, at) for table, rows in places.items() for k, at in enumerate(rows)},
        names={"bus": tuple(buses.names), "gen": tuple(units.names), "branch": tuple(branches.names)},
        coordinates=buses.coordinates(positions),
        ends=branches.ends(branch),
        q_curves=units.q_curves,
        three_windings=tuple(branches.three_windings),
    )
    case = with_dc_lines(case, dcline, no_costs)
    check_case(case)
    case = with_added_voltages(case, buses.unsolved)
    case = replace(case, notes=(*_notes_on_flow(case, flow, buses, branches), *notes, *case.notes))
    return (
        with_adjustable(case, tap_changers(network, branches), banks(network, buses)) if with_levers else case
    )


def _check_size(file: str, network: Any) -> None:
    count, most = len(network.get_buses(attributes=[])), MAX_ROWS["bus"]
    if not count:
        hint = f"; {_CGMES_HINT}" if network.source_format == "CGMES" else ""
        raise InputError(file, "", f"the network has no buses{hint}")
    if count > most:
        raise InputError(file, "", f"the network has more buses than the limit of {most:,}")


def _notes_on_flow(case: Case, flow: Flow, buses: Buses, branches: Branches) -> list[str]:
    if flow.failure:
        return [
            Doubt(f"The import is NOT checked, as pypowsybl's power flow finds no solution: {flow.failure}.")
        ]
    slack_mw = {buses.position[bus]: mw for bus, mw in flow.slack_mw.items() if bus in buses.position}
    notes = [comparison_note(case, branches.shorts, slack_mw)]
    if not flow.keeps_q_limits:
        notes.append("pypowsybl's power flow finds a solution only without the units' Q limits.")
    if abs(unshared := sum(flow.slack_mw.values())) > _UNSHARED_MW:
        notes.append(f"pypowsybl's power flow takes {unshared:+,.2f} MW at its slack bus from no unit.")
    return notes


def main(file: str, copy: str, answer: str, *flags: str) -> None:
    try:
        outcome: Case | InputError = read_copy(file, Path(copy), "levers" in flags)
    except InputError as error:
        outcome = error
    Path(answer).write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    main(*sys.argv[1:])
