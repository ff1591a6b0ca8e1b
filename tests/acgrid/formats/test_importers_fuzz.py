"""Damaged files of pandapower and pypowsybl end in a study or an `InputError`."""

import signal

import pytest

from tests.support import fuzz_importers


@pytest.mark.slow
@pytest.mark.importers
def test_damaged_files_are_read_or_refused(tmp_path):
    for library in ("pandapower", "pypowsybl"):
        pytest.importorskip(library, reason="`make test` runs this where it is installed")
    handler = signal.getsignal(signal.SIGPROF)
    ends = fuzz_importers.run(tmp_path, seed=0, runs=10)
    signal.signal(signal.SIGPROF, handler)
    assert set(ends) == {"read", "refused"}
