"""Real Dask processes on loopback."""

import importlib
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers.support import ROOT, START, assert_same_bytes, command

import scanner
from scanner.cube.stores import FileStore
from scanner.engine.sizing import tiles

distributed = pytest.importorskip("distributed")
JOB = {
    "model": "own/ricker.py:ricker",
    "axes": {"r": {"from": 1.5, "to": 3.5, "n": 1000}},
}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers, in a folder that lacks the user's files."""
    address, processes = f"tcp://127.0.0.1:{free_port()}", []
    quiet = {"cwd": tmp_path_factory.mktemp("remote"), "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["dask_worker", address, "--nthreads", "1", "--no-nanny", "--host", "127.0.0.1"]
    for module, *arguments in (["dask_scheduler", "--host", address], worker, worker):
        processes.append(
            subprocess.Popen([sys.executable, "-m", f"distributed.cli.{module}", *arguments, *local], **quiet)
        )
    try:
        with distributed.Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def after_writes(monkeypatch, actions):
    write, count = FileStore.write, iter(range(10**6))

    def watched(self, cells, fields):
        write(self, cells, fields)
        actions.get(next(count), lambda: None)()

    monkeypatch.setattr(tiles, "TILE_SECONDS", 0)
    monkeypatch.setattr(FileStore, "write", watched)


@pytest.mark.slow
def test_killed_workers_and_schedulers_lose_nothing(cluster, monkeypatch):
    address, (scheduler, worker, _) = cluster
    Path("own").mkdir()
    Path("own/growth_law.py").write_text(
        "import jax.numpy as jnp\ndef growth(x, r):\n    return jnp.exp(r * (1 - x))\n"
    )
    Path("own/ricker.py").write_text(
        "import scanner, growth_law\n@scanner.model(initial={'x': 0.5})\n"
        "def ricker(x, *, r):\n    return x * growth_law.growth(x, r)\n"
    )
    local = scanner.run(JOB, "local.h5", figures=False)

    with monkeypatch.context() as patch, distributed.Client(address, set_as_default=False) as client:
        after_writes(patch, {2: worker.kill})
        assert_same_bytes(scanner.run(JOB, "cluster.h5", client=client, figures=False), local)
    assert worker.poll() == -signal.SIGKILL

    with monkeypatch.context() as patch, pytest.raises(scanner.InputError, match="scheduler was lost"):
        after_writes(patch, {2: scheduler.kill})
        scanner.run(JOB, "resumed.h5", scheduler=address, figures=False)
    with scanner.load("resumed.h5") as part:
        assert 0 < np.count_nonzero(part.regime) < 1000
    assert_same_bytes(scanner.run(JOB, "resumed.h5", figures=False), local)


@pytest.mark.slow
def test_a_sweep_on_a_local_cluster():
    axes = {"r": np.linspace(3, 4, 20)}
    sweep = {"direction": "both"}
    spread = scanner.scan("logistic", axes, sweep=sweep, scheduler="local", workers=1)
    assert_same_bytes(spread, scanner.scan("logistic", axes, sweep=sweep))


@pytest.mark.slow
def test_a_cluster_that_loses_its_last_worker_says_so(cluster, monkeypatch):
    def stop(message):
        raise KeyboardInterrupt(message)

    address, (_, *workers) = cluster
    after_writes(monkeypatch, {0: lambda: [worker.kill() for worker in workers]})
    monkeypatch.setattr("scanner.engine.cluster.dispatch.note", stop)
    with pytest.raises(KeyboardInterrupt, match="no workers left"):
        scanner.scan("logistic", {"r": np.linspace(3, 4, 5000)}, output="cube.h5", scheduler=address)


@pytest.mark.slow
def test_a_script_without_a_main_guard():
    Path("script.py").write_text("import scanner\nscanner.scan('logistic', scheduler='local', workers=1)\n")
    errors = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=200).stderr
    assert 'if __name__ == "__main__"' in errors.splitlines()[-1]
    assert errors.count("Traceback") == 1


@pytest.mark.slow
def test_an_unreachable_scheduler():
    with pytest.raises(scanner.InputError, match="cannot reach"):
        scanner.scan("logistic", output="cube.h5", scheduler=f"tcp://127.0.0.1:{free_port()}")
    assert not os.listdir()


def test_a_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "scanner.engine.cluster.dispatch", raising=False)
    with pytest.raises(scanner.InputError, match="`cluster` extra"):
        scanner.scan("logistic", scheduler="local")


@pytest.mark.slow
def test_a_package_that_only_the_client_has_is_sent(cluster, monkeypatch, tmp_path):
    Path("site-packages").mkdir()
    Path("site-packages/only_here.py").write_text(
        "import jax\ndef step(x, *, r):\n    return r * x * jax.lax.neg(x - 1)\n"
    )
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    step = importlib.import_module("only_here").step
    cube = scanner.scan(step, {"r": [2.8, 3.2]}, initial={"x": 0.3}, scheduler=cluster[0])
    assert cube.period.values.tolist() == [1, 2]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links")
def test_libraries_outside_site_packages():
    Path("libs").symlink_to(Path(np.__file__).parents[1])
    Path("own.py").write_text("import numpy as np\ndef step(x, *, r):\n    return x * np.exp(r * (1 - x))\n")
    Path("job.toml").write_text('model = "own.py:step"\n[initial]\nx = 0.3\n[axes]\nr = [1.5, 2.2]\n')
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, [ROOT, ROOT / "kernels", Path("libs").absolute()]))
    }
    result = command("run", "job.toml", "--no-figures", "--scheduler=local", "--workers=1", env=environment)
    assert result.returncode == 0, result.stderr
    assert scanner.load("results/job.h5").period.values.tolist() == [1, 2]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_at_a_terminal_prints_no_traceback():
    words = ["run", "logistic", "--set=r=3.9:4:100000", "--set=orbit.steps=1000000", "--scheduler=local", "--workers=1"]
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", START, *words], **options) as process:
        try:
            assert "the cube takes" in process.stderr.readline()
            os.killpg(process.pid, signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, "Traceback" in errors, "Warning" in errors) == (130, False, False)
