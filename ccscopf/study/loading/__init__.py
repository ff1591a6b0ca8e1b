"""Reads a study file and all that it names."""

from os import PathLike
from pathlib import Path

from acgrid.errors import InputError
from acgrid.faults import Faults
from acgrid.formats.cases import READERS
from acgrid.notes import gathering_notes
from ccscopf.study.inputs.named_files import SCRIPT, bare_case, named_files, with_subsystems
from ccscopf.study.inputs.numbering import Listing
from ccscopf.study.inputs.schema import FeederStudyKeys, StudyKeys
from ccscopf.study.inputs.toml_file import TomlFile
from ccscopf.study.loading.feeder import gather_feeder_study
from ccscopf.study.loading.grid import gather_grid_study
from ccscopf.study.study import Study


def load_study(path: str | PathLike[str]) -> Study:
    """Read a study file, or a bare case file as a study with all defaults.

    Raises `InputError`, which names the file, the place and the cause, for anything that cannot be used.
    """
    faults = Faults()
    study = faults.attempt(gather_study, Path(path), faults)
    faults.raise_any()
    assert study is not None
    return study


def as_study(study: Study | str | PathLike[str]) -> Study:
    return study if isinstance(study, Study) else load_study(study)


def gather_study(path: Path, faults: Faults) -> Study | None:
    """Notes each fault and goes on with a default in its place, while the case and the sources are sound."""
    file, keys, inputs = _read_keys(path, faults)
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
    return study and study.noting(notes)


def load_without_uncertainty(path: Path) -> Study | None:
    """The rest of a study whose errors cannot be read. None if that has a fault too."""
    file, keys, inputs = _read_keys(path, Faults())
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
        return _read_keys(path, Faults())[2]
    return {}


def study_files(path: Path, with_series: bool) -> list[Path]:
    """The study file and those that it names."""
    inputs = named_inputs(path)
    of_series = ("series.", "horizon.")
    return [path, *(found for key, found in inputs.items() if with_series or not key.startswith(of_series))]


def _read_keys(path: Path, faults: Faults) -> tuple[TomlFile, StudyKeys | None, dict[str, Path]]:
    if path.suffix.lower() in (*READERS, SCRIPT):
        return TomlFile(path, ""), *bare_case(path)
    try:
        file = TomlFile.read(path)
        suffix = file.case_suffix()
    except InputError as error:
        if path.suffix.lower() == ".toml" or not path.is_file():
            raise
        formats = ", ".join([*READERS, SCRIPT])
        cause = f"{error.cause}. If this is a case, its name must end in one of {formats}"
        raise InputError(error.file, error.place, cause) from None
    keys = file.salvage(FeederStudyKeys if suffix == SCRIPT else StudyKeys, faults)
    named = named_files(keys).items() if keys else ()
    paths = {key: faults.attempt(file.resolve, key, name) for key, name in named if name is not None}
    return file, keys, with_subsystems({key: found for key, found in paths.items() if found})
