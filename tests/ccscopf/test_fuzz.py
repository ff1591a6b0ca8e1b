"""Damaged input ends in a study or an `InputError`."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the caps on time and memory are Linux's")
@pytest.mark.slow
def test_damaged_files_are_read_or_refused():
    command = [sys.executable, "-m", "tests.support.fuzz", "0", "200"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "'read'" in done.stdout and "'refused'" in done.stdout
