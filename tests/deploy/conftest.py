import pytest

from tests.deploy.engine import Engine, bridged_network


@pytest.fixture
def engine(tmp_path):
    with bridged_network(), Engine(tmp_path) as engine:
        yield engine
