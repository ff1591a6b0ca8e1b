"""Reads a study file and all that it names."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from acgrid.errors import InputError
from acgrid.faults import Faults
from acgrid.formats.cases import READERS
from acgrid.memory import InMemory
from acgrid.notes import gathering_notes
from ccscopf.study.inputs.changes import as_changes
from ccscopf.study.inputs.named_files import SCRIPT, bare_case, named_files, with_subsystems
from ccscopf.study.inputs.numbering import Listing
from ccscopf.study.inputs.schema import FeederStudyKeys, StudyKeys
from ccscopf.study.inputs.toml_file import TomlFile
from ccscopf.study.loading.feeder import gather_feeder_study
from ccscopf.study.loading.grid import gather_grid_study
from ccscopf.study.loading.statuses import with_statuses
from ccscopf.study.study import Study

Source = Study | Mapping[str, Any] | str | PathLike[str]


def load_study(
    path: Source | None = None, changes: Mapping[str, Any] | None = None, *, source: Source | None = None
) -> Study:
    """Read a study: its file, a bare case file, a dict of its keys, or another `Study`.

    That is the `source`, which is also named `path`. `changes` replaces keys, such as "risk.budget", and None
    takes one away. In either, `case` may be a PYPOWER dict or a pandapower net, and a table a DataFrame.
    Raises `InputError`, which names the file, the place and the cause, for anything that cannot be used.
    """
    if (given := source if path is None else path) is None or (path is not None and source is not None):
        raise TypeError("load_study takes one source")
    faults = Faults()
    study = faults.attempt(gather_study, given, faults, changes)
    faults.raise_any()
    assert study is not None
    return study


def as_study(study: Source) -> Study:
    return study if isinstance(study, Study) else load_study(study)


def gather_study(source: Source, faults: Faults, changes: Mapping[str, Any] | None = None) -> Study | None:
    """Notes each fault and goes on with a default in its place, while the case and the sources are sound."""
    file, keys, inputs = _read_keys(_changed(_file_of(source), changes), faults)
    if keys is None or "case" not in inputs:
        return None
    return gather_from(file, keys, inputs, faults)


def gather_from(
    file: TomlFile,
    keys: StudyKeys,
    inputs: dict[str, Path],
    faults: Faults,
    written_for: Listing | None = None,
) -> Study | None:
    """`written_for` is the case whose rows the study's files count, if that is not the one in `inputs`."""
    study: Study | None
    with gathering_notes() as notes:
        if isinstance(keys, FeederStudyKeys):
            study = gather_feeder_study(file, keys, inputs, faults, is_upload=written_for is not None)
        else:
            study = gather_grid_study(file, keys, inputs, faults, written_for)
        study = study and (faults.attempt(with_statuses, study) or study)
    return study and study.noting(notes).read_only()


def load_without_uncertainty(path: Path) -> Study | None:
    """The rest of a study whose errors cannot be read. None if that has a fault too."""
    file, keys, inputs = _read_keys(_file_of(path), Faults())
    if keys is None:
        return None
    keys = keys.model_copy(update={"uncertainty": type(keys.uncertainty)()})
    if any(name is not None and key not in inputs for key, name in named_files(keys).items()):
        return None
    faults, rest = (
        Faults(),
        {key: found for key, found in inputs.items() if not key.startswith("uncertainty.")},
    )
    study = faults.attempt(gather_from, file, keys, rest, faults)
    return None if faults.errors else study


def named_inputs(path: Path) -> dict[str, Path]:
    """By key, the files that a study names, as far as that can be told without reading them."""
    with Faults():
        return _read_keys(_file_of(path), Faults())[2]
    return {}


def study_files(path: Path, with_series: bool) -> list[Path]:
    """The study file and those that it names."""
    inputs = named_inputs(path)
    of_series = ("series.", "horizon.")
    return [path, *(found for key, found in inputs.items() if with_series or not key.startswith(of_series))]


def _file_of(source: Source) -> TomlFile:
    if isinstance(source, Study):
        return source.file
    if isinstance(source, Mapping):
        is_a_case = "bus" in source and "case" not in source
        keys = {"case": source, "response.saturation": True} if is_a_case else source
        return TomlFile(Path("<study>"), "", as_changes(keys))
    path = Path(source)
    if path.suffix.lower() in (*READERS, SCRIPT):
        return bare_case(path)
    try:
        file = TomlFile.read(path)
        file.case_suffix()
    except InputError as error:
        if path.suffix.lower() == ".toml" or not path.is_file():
            raise
        formats = ", ".join([*READERS, SCRIPT])
        cause = f"{error.cause}. If this is a case, its name must end in one of {formats}"
        raise InputError(error.file, error.place, cause) from None
    return file


def _changed(file: TomlFile, given: Mapping[str, Any] | None) -> TomlFile:
    if given is None:
        return file
    own_case = _read_keys(file, Faults())[2].get("case") if "case" in given else None
    if isinstance(own_case, InMemory):
        own_case = own_case.edited_from or own_case
    changes = as_changes(given, own_case)
    if isinstance(given.get("case"), Mapping) and "gencost" in given["case"] and file.has("costs"):
        changes = {"costs": None} | changes  # or that file would undo an edit of the costs
    kept = {key: value for key, value in file.changes.items() if key not in changes}
    return replace(file, changes=kept | changes)


def _read_keys(file: TomlFile, faults: Faults) -> tuple[TomlFile, StudyKeys | None, dict[str, Path]]:
    keys = file.salvage(FeederStudyKeys if file.case_suffix() == SCRIPT else StudyKeys, faults)
    named = named_files(keys) if keys else {}
    if file.is_bare and "case" not in file.changes:  # its reader says what is wrong with it
        named.pop("case", None)
    paths = {key: faults.attempt(file.resolve, key, name) for key, name in named.items() if name is not None}
    inputs = {key: found for key, found in paths.items() if found}
    return file, keys, with_subsystems(inputs if "case" in named else {"case": file.path} | inputs)
