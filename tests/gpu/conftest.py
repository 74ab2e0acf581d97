import os

import pytest
from filelock import FileLock
from helpers import mock_gpu


@pytest.fixture(scope="session")
def driver(tmp_path_factory):
    """One for all tests and all workers, since it keeps its translations of the kernels."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "driver"
    with FileLock(f"{folder}.lock"):
        if not folder.exists():
            mock_gpu.build(folder)
    return folder


@pytest.fixture
def machine(driver, tmp_path):
    return mock_gpu.Machine(folder=driver, log=tmp_path / "driver.log")
