"""Reads a study file and all that it names."""

from os import PathLike
from pathlib import Path

from acgrid.faults import Faults
from acgrid.formats.cases import READERS
from ccscopf.inputs.named_files import SCRIPT, bare_case, named_files
from ccscopf.inputs.schema import FeederStudyKeys, StudyKeys
from ccscopf.inputs.toml_file import TomlFile
from ccscopf.loading.feeder import gather_feeder_study
from ccscopf.loading.grid import gather_grid_study
from ccscopf.study import Study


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
    is_bare = path.suffix.lower() in (*READERS, SCRIPT)
    file = TomlFile(path, "") if is_bare else TomlFile.read(path)
    if is_bare:
        keys, inputs = bare_case(path)
    elif salvaged := file.salvage(FeederStudyKeys if file.case_suffix() == SCRIPT else StudyKeys, faults):
        keys, named = salvaged, named_files(salvaged).items()
        paths = {key: faults.attempt(file.resolve, key, name) for key, name in named if name is not None}
        inputs = {key: found for key, found in paths.items() if found}
    else:
        return None
    if "case" not in inputs:
        return None
    if isinstance(keys, FeederStudyKeys):
        return gather_feeder_study(file, keys, inputs, faults)
    return gather_grid_study(file, keys, inputs, faults)
