"""Reads a vetted copy of the file in a child process.

pypowsybl is a native library: it can crash on a damaged file, cannot be interrupted, writes to the
terminal, and leaves threads behind that a later fork would not survive.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from os import PathLike
from pathlib import Path

from acgrid.errors import InputError
from acgrid.formats.powsybl.files import vetted_copy
from acgrid.network.case import Case

SUFFIXES = (".xiidm", ".iidm", ".uct", ".ucte", ".zip", ".xml")
MAX_SECONDS = 600

_CHILD = "acgrid.formats.powsybl.network"


def read_with_powsybl(path: str | PathLike[str], with_levers: bool = False) -> Case:
    file = str(path)
    with tempfile.TemporaryDirectory(prefix="ccscopf-powsybl-") as folder:
        copy = vetted_copy(file, Path(folder))
        if find_spec("pypowsybl") is None:
            raise InputError(file, "", "reading it needs pypowsybl: pip install 'ccscopf[pypowsybl]'")
        answer = _ask_child(file, copy, with_levers)
    if isinstance(answer, InputError):
        raise answer
    return answer


def _ask_child(file: str, copy: Path, with_levers: bool) -> Case | InputError:
    answer = copy.with_name("answer")
    command = [
        sys.executable,
        "-B",
        "-P",
        "-m",
        _CHILD,
        file,
        str(copy),
        str(answer),
        *["levers"] * with_levers,
    ]
    paths = os.pathsep.join(str(Path(each).absolute()) for each in sys.path if each)
    settings = {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            command, capture_output=True, cwd=copy.parent, env=os.environ | settings, timeout=MAX_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise InputError(file, "", f"pypowsybl ran past the limit of {MAX_SECONDS} seconds") from None
    if done.returncode or not answer.exists():
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise InputError(file, "", f"pypowsybl crashed or ran out of memory: {last_words or 'no message'}")
    return pickle.loads(answer.read_bytes())
