import pytest

import ccscopf


@pytest.fixture
def step(tiny):
    return ccscopf.load_study(tiny).step()
