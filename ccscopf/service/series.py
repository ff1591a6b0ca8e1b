"""A job's series: the study's own files, or newer uploads."""

import tempfile
from dataclasses import replace
from pathlib import Path

from acgrid.errors import InputError
from ccscopf.inputs.series import stamp
from ccscopf.loading import load_study
from ccscopf.results.files import write_files
from ccscopf.rolling.timeline import read_study_series
from ccscopf.service.config import Job
from ccscopf.study import Study

NAMES = ("forecast", "actual")


def upload_folder(state: Path, job: Job) -> Path:
    return state / "series" / job.name


def with_newest_series(study: Study, uploads: Path) -> Study:
    inputs = dict(study.inputs)
    for name in NAMES:
        files = [
            path
            for path in (uploads / f"{name}.csv", inputs.get(f"series.{name}"))
            if path and path.is_file()
        ]
        if files:
            inputs[f"series.{name}"] = max(files, key=lambda path: path.stat().st_mtime_ns)
    return replace(study, inputs=inputs)


def accept_upload(state: Path, job: Job, name: str, content: bytes) -> dict[str, int | str]:
    """Stores a series only if it reads cleanly."""
    study = load_study(job.study)
    with tempfile.TemporaryDirectory(dir=state / "scratch") as folder:
        (path := Path(folder, f"{name}.csv")).write_bytes(content)
        times = read_study_series(study, path, open_ended=name == "actual").times
    if len(times) == 0:
        raise InputError(path, "", "the series covers no whole step")
    write_files(upload_folder(state, job), {f"{name}.csv": content})
    return {"steps": len(times), "first": stamp(times[0]), "last": stamp(times[-1])}
