import gc
import os
import sys

# Before JAX starts: several devices to spread a scan over.
os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + " --xla_force_host_platform_device_count=3"

import pytest
from hypothesis import settings

from scanner.cli import main

gc.set_threshold(50_000)  # as the command does
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def shared_kernel_cache(pytestconfig, tmp_path_factory):
    """Compiling is most of the suite's time, so all workers, subprocesses and runs share what they compile."""
    from scanner.engine.compiling.xla_cache import keep_compiled_kernels

    os.environ["SCANNER_CACHE"] = str(pytestconfig.cache.mkdir("kernels"))
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.getbasetemp() / "state")
    keep_compiled_kernels()


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(name="scanner")
def scanner_command(monkeypatch, capsys):
    """The command, in this process: (exit code, standard output, standard error)."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["scanner", *map(str, arguments)])
        monkeypatch.setattr("signal.signal", lambda *_: None)
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call
