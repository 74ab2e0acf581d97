import pytest
from helpers import mock_gpu


@pytest.fixture(scope="session")
def driver(tmp_path_factory):
    """One for all tests, since it keeps its translations of the kernels."""
    mock_gpu.build(folder := tmp_path_factory.mktemp("driver"))
    return folder


@pytest.fixture
def machine(driver, tmp_path):
    return mock_gpu.Machine(folder=driver, log=tmp_path / "driver.log")
