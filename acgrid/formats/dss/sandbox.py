"""Runs a vetted script in a child process, with limits on its time and memory, in an empty folder."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from acgrid.errors import InputError
from acgrid.formats.dss import engine
from acgrid.formats.dss.script import Script

MAX_SECONDS = 120
MAX_MEMORY = 4 * 2**30  # bytes of address space

_PLACE = re.compile(rb"^@(\d+)$", re.MULTILINE)


def run_script(path: Path, script: Script) -> engine.Record:
    """The engine's description of the circuit, after the script and one more snapshot."""
    if find_spec("dss") is None:
        raise InputError(
            path, "", "an OpenDSS model needs dss-python; install ccscopf with its [feeders] extra"
        )
    answer, log = _ask_engine(script)
    if "error" not in answer:
        return answer
    cause = " ".join(answer["error"].split())[:300]
    place = int(max(_PLACE.findall(log), key=int, default=len(script.commands)))
    raise script.commands[place].error(cause) if place < len(script.commands) else InputError(path, "", cause)


def _ask_engine(script: Script) -> tuple[engine.Record, bytes]:
    order = {"commands": [each.text for each in script.commands], "seconds": MAX_SECONDS, "bytes": MAX_MEMORY}
    with tempfile.TemporaryDirectory(prefix="ccscopf-dss-") as folder:
        for name, content in script.data.items():
            Path(folder, name).write_bytes(content)
        try:
            done = subprocess.run(
                [sys.executable, "-B", "-P", engine.__file__],
                input=json.dumps(order).encode(),
                capture_output=True,
                cwd=folder,
                env=_environment(),
                timeout=MAX_SECONDS,
            )
        except subprocess.TimeoutExpired as late:
            return {"error": f"OpenDSS ran past the limit of {MAX_SECONDS} seconds"}, late.stderr or b""
    if done.returncode:
        return {"error": _why_it_ended(done.returncode, done.stderr)}, done.stderr
    return json.loads(done.stdout), done.stderr


def _why_it_ended(code: int, log: bytes) -> str:
    if code > 0:
        last_words = _PLACE.sub(b"", log).decode(errors="replace").strip().rpartition("\n")[2]
        if not last_words.startswith("MemoryError"):
            return f"OpenDSS could not be run: {last_words or f'its exit code is {code}'}"
    elif -code in (signal.SIGKILL, signal.SIGXCPU):
        return "OpenDSS was killed, as at a limit that the system puts on its processor time or its memory"
    how = f" with {signal.Signals(-code).name}" if code < 0 else ""
    return f"OpenDSS crashed{how}, as it does at the limit of {MAX_MEMORY / 2**30:g} GiB of memory"


def _environment() -> dict[str, str]:
    """Without the engine's own switches. Each thread of BLAS would take address space."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("DSS_")}
    paths = os.pathsep.join(str(Path(each).absolute()) for each in sys.path if each)
    return kept | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": paths}
