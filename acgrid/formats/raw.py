"""PSS/E cases: RAW files of revisions 29 to 36, and RAWX. Both are read into the same tables."""

from os import PathLike

from acgrid.formats.adjustable import with_adjustable
from acgrid.formats.psse import branches, dc_grids, dc_lines, equipment, induction, islands, substations
from acgrid.formats.psse.draft import Draft
from acgrid.formats.psse.facts import add_facts
from acgrid.formats.psse.json_tables import read_json_tables
from acgrid.formats.psse.stored_state import complete_stored_state
from acgrid.formats.psse.tables import Tables
from acgrid.formats.psse.text_tables import read_text_tables
from acgrid.network.case import Case


def read_raw(path: str | PathLike[str], with_levers: bool = False) -> Case:
    return _build(read_text_tables(path), with_levers)


def read_rawx(path: str | PathLike[str], with_levers: bool = False) -> Case:
    return _build(read_json_tables(path), with_levers)


def _build(tables: Tables, with_levers: bool) -> Case:
    """The order of the steps is that of the rows: the file's own first, and the ends of DC lines last."""
    draft = Draft(tables, with_levers)
    equipment.add_buses(draft)
    draft.faults.raise_any()  # or every mention of a faulty bus would be a fault too
    couplers = substations.split_buses(draft)
    equipment.add_loads_and_units(draft)
    branches.add_branches(draft)
    substations.add_couplers(draft, couplers)
    equipment.note_controls(draft)
    equipment.add_switched_shunts(draft)
    induction.add_machines(draft)
    dc_grids.add_dc_grids(draft)
    add_facts(draft)
    islands.add_swing_units(draft)
    dc_lines.add_dc_lines(draft)
    islands.isolate_dead_parts(draft)
    case = complete_stored_state(draft)
    return with_adjustable(case, draft.tap_changers, draft.banks) if with_levers else case
