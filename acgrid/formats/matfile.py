"""MATPOWER cases in MAT-files of versions 5 to 7."""

from dataclasses import replace
from os import PathLike

import numpy as np

from acgrid.arrays import Floats
from acgrid.errors import InputError
from acgrid.formats.mat_arrays import DAMAGE, MAX_NUMBERS, Array, read_variables
from acgrid.formats.matpower import READ_FIELDS, assemble, field_fault, row_fault
from acgrid.formats.mfile import VERSION_1
from acgrid.formats.pandapower import mpc as pandapower_mpc
from acgrid.network.case import Case
from acgrid.text import read_bytes


def read_mat(path: str | PathLike[str]) -> Case:
    file = str(path)
    try:
        fields = _case_fields(file, read_variables(file, read_bytes(path)))
        additions = pandapower_mpc.take_additions(fields)
        tables = {name: _table(file, name, fields[name]) for name in READ_FIELDS if name in fields}
        for name in [name for name in fields if name not in tables]:
            _check_unread(file, name, fields[name])
        if additions is None:
            case = assemble(file, tables, {})
        else:
            case = pandapower_mpc.assemble_export(file, tables, additions)
        return _with_coordinates(_with_names(case, fields), fields.get("bus_coords") or fields.get("bus_geo"))
    except InputError:
        raise
    except DAMAGE:
        raise InputError(file, "", "the MAT-file is damaged or cut short") from None


def _case_fields(file: str, variables: dict[str, Array]) -> dict[str, Array]:
    structs = {name: array for name, array in variables.items() if array.is_struct}
    if "bus" in variables and "mpc" not in structs:
        if "version" not in variables:
            raise InputError(file, "", VERSION_1)
        return variables
    if "mpc" not in structs and len(structs) != 1:
        raise InputError(file, "", "not a MATPOWER case: it needs one struct, or one named mpc")
    return (structs.get("mpc") or next(iter(structs.values()))).fields()


def _table(file: str, name: str, array: Array) -> Floats:
    if not array.is_real_matrix:
        raise InputError(file, f"mpc.{name}", f"must be a full matrix of up to {MAX_NUMBERS:,} real numbers")
    if array.size and (fault := row_fault(name, array.shape[1])):
        raise InputError(file, f"mpc.{name}", fault)
    return array.numbers()


def _check_unread(file: str, name: str, array: Array) -> None:
    text = array.characters().strip()
    if name == "version" and array.is_real_matrix and array.size == 1:
        text = f"{array.numbers().item():g}"
    if array.size and (fault := field_fault(name, text, array.is_text)):
        raise InputError(file, f"mpc.{name}", fault)


def _with_names(case: Case, fields: dict[str, Array]) -> Case:
    """A list of another length was left behind when rows came or went, so it cannot be trusted."""
    names, notes = {}, []
    own_units = len(case.gen) - 2 * len(case.links)
    for table, rows in ("bus", len(case.bus)), ("gen", own_units), ("branch", len(case.branch)):
        listed = fields.get(f"{table}_name")
        if listed is None or not listed.is_text or not listed.size:
            continue
        if listed.text_count == rows:
            names[table] = tuple(listed.texts())
        else:
            notes.append(
                f"mpc.{table}_name has {listed.text_count:,} names for {rows:,} rows, so it is not used."
            )
    return replace(case, names=names, notes=(*case.notes, *notes))


def _with_coordinates(case: Case, listed: Array | None) -> Case:
    if listed is None or not listed.size:
        return case
    if not listed.is_real_matrix or listed.shape != (len(case.bus), 2):
        note = "The coordinates are not two numbers for each bus, so they are not used."
        return replace(case, notes=(*case.notes, note))
    coordinates = listed.numbers()
    coordinates[~np.isfinite(coordinates).all(axis=1)] = np.nan
    return replace(case, coordinates=coordinates)
