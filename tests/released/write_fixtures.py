"""Writes the folder of a released commit from the invented studies in inputs/. It needs that commit's code,
and these tests:

    git worktree add ../release a403f0b
    mkdir ../writer && ln -s "$PWD/tests" ../writer && cd ../writer
    PYTHONPATH="$PWD/../release" python -m tests.released.write_fixtures

The fixtures stand for what users have on disk. If a test of them fails, mend the code and keep the fixtures.
"""

import contextlib
import json
import shutil
import sqlite3
import subprocess
import tempfile
import typing
from pathlib import Path

from pydantic import BaseModel

import ccscopf
from tests.released import surface
from tests.released.surface import FIXTURES, RELEASES, copy_of
from tests.support.server import Server

COMMITTED_STEPS = 2
MADE_AT_START_UP = shutil.ignore_patterns(".lock", "lock", "reserve", "scratch", "*-journal")


class InterruptionError(Exception):
    pass


def main():
    release = imported_release()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        inputs, written = copy_of("inputs", folder), folder / "written"
        write_result(inputs / "linear.toml", written / "result")
        unbroken = {}
        for name in RELEASES[release]:
            study = inputs / f"{name}.toml"
            write_half_a_roll(study, written / f"roll-{name}")
            unbroken[name] = ccscopf.roll(study, folder / name, workers=0).steps["objective"].tolist()
        write_json(written / "unbroken-objectives.json", unbroken)
        write_json(written / "service-answers.json", write_state(inputs, written / "state"))
        forget_folders(written / "state/state.sqlite")
        write_json(written / "surface.json", describe_surface(inputs, folder))
        require_no_local_path(written, [folder, FIXTURES.resolve(), Path(ccscopf.__file__).parent])
        publish(written, FIXTURES / release)


def imported_release():
    describe = ["git", "describe", "--always", "--dirty", "--abbrev=7", "--exclude=*"]
    commit = subprocess.check_output(describe, cwd=Path(ccscopf.__file__).parent, text=True).strip()
    if commit not in RELEASES:
        raise SystemExit(f"ccscopf is imported from commit {commit}, not from {' or '.join(RELEASES)}")
    return commit


def write_result(study, folder):
    ccscopf.solve(study, folder, workers=0)
    ccscopf.validate(study, folder, samples=500, workers=0)


def write_half_a_roll(study, folder):
    def interrupt(progress):
        if progress.done == COMMITTED_STEPS:
            raise InterruptionError

    with contextlib.suppress(InterruptionError):
        ccscopf.roll(study, folder, workers=0, on_progress=interrupt)


def write_state(inputs, state):
    """One upload, and one run of each job. Returns what the service then answers, by path."""
    with Server(inputs, (inputs / "service.toml").read_text(), state=state) as server:
        upload = (inputs / "upload.csv").read_bytes()
        server.http.put("/v1/jobs/intraday/forecast", content=upload).raise_for_status()
        for job in ("snapshot", "intraday"):
            assert server.run(job)["state"] == "done"
        paths = ("/v1/runs", "/v1/jobs/snapshot/dispatch", "/v1/jobs/intraday/dispatch")
        return {path: server.get(path) for path in paths}


def forget_folders(database):
    """The service notes where it last ran. Invented folders take the place of those."""
    with contextlib.closing(sqlite3.connect(database, isolation_level=None)) as connection:
        folders = json.dumps(["/elsewhere/pool", "/elsewhere/state"])
        connection.execute("UPDATE facts SET value = ? WHERE name = 'pool'", (folders,))
        connection.execute("VACUUM")


def describe_surface(inputs, folder):
    # No public name lists the keys. These modules are those of the released commits.
    from ccscopf.inputs.schema import StudyKeys

    from ccscopf.service.config import ServiceKeys

    facts = {
        "python names": surface.python_names(),
        "command line": surface.command_line(),
        "outputs": surface.outputs(folder / "outputs"),
        "model components": surface.model_components(folder / "model"),
    }
    with Server(inputs, (inputs / "service.toml").read_text()) as server:
        facts |= {
            "routes": surface.routes(server),
            "answers": surface.answers(server, server.run("intraday")),
        }
        facts["metrics"] = surface.metrics(server)
    return {name: sorted(each) for name, each in facts.items()} | {
        "signatures": surface.signatures(),
        "study keys": keys_and_choices(StudyKeys),
        "service keys": keys_and_choices(ServiceKeys),
    }


def keys_and_choices(model, prefix=""):
    """Each dotted key, with the words that it can be set to."""
    keys = {}
    for name, field in model.model_fields.items():
        parts = list(type_parts(field.annotation))
        if tables := [part for part in parts if isinstance(part, type) and issubclass(part, BaseModel)]:
            keys |= keys_and_choices(tables[0], f"{prefix}{name}.")
        else:
            keys[prefix + name] = [part for part in parts if isinstance(part, str)]
    return keys


def type_parts(annotation):
    yield annotation
    for argument in typing.get_args(annotation):
        yield from type_parts(argument)


def write_json(file, content):
    file.write_text(json.dumps(content, indent=1) + "\n")


def require_no_local_path(written, paths):
    for file in filter(Path.is_file, written.rglob("*")):
        for path in paths:
            if bytes(path) in file.read_bytes():
                raise SystemExit(f"{file.relative_to(written)} holds the path {path}")


def publish(written, target):
    for folder in filter(Path.is_dir, written.iterdir()):
        shutil.rmtree(target / folder.name, ignore_errors=True)
    shutil.copytree(written, target, ignore=MADE_AT_START_UP, dirs_exist_ok=True)


if __name__ == "__main__":
    main()
