"""Nobody waits for a helper process that has ended, whenever that happens."""

import os
import signal
import threading
from concurrent.futures import CancelledError, Future
from contextlib import closing
from pathlib import Path

import pytest

from scanner.runtime.process import GaveUpError, Process

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")


@pytest.fixture
def helper(monkeypatch, tmp_path):
    def start(code):
        Path("helper.py").write_text(code)
        monkeypatch.syspath_prepend(tmp_path)
        return closing(Process("helper", limit=1000))

    return start


def called(process):
    """Call in a thread that cannot keep the tests from ending."""
    future = Future()

    def call():
        try:
            future.set_result(process())
        except Exception as error:
            future.set_result(type(error))

    threading.Thread(target=call, daemon=True).start()
    return future


def test_a_process_that_dies_as_it_starts_is_not_waited_for(helper):
    # A dying process closes its output and its input one after the other. This one stops in between.
    with helper("import os, time\nos.close(1)\ntime.sleep(100)\n") as process:
        assert called(process).result(timeout=60) is GaveUpError


def test_closing_ends_a_call_though_a_fork_holds_the_pipe(helper):
    os.mkfifo("gate")
    with helper(
        "import os\ndef take():\n    os.fork() or (open('gate').read(), os._exit(0))\n    os.wait()\n"
    ) as process:
        call = called(process)
        with open("gate", "w"):
            process.close()
            assert call.result(timeout=60) is CancelledError
    assert called(process).result(timeout=60) is CancelledError


def test_ctrl_c_does_not_reach_a_process_that_is_starting(helper, capfd):
    with helper("def take():\n    return 7\n") as process:
        first = process.child
        first.send_signal(signal.SIGINT)
        assert (called(process).result(timeout=60), process.child, capfd.readouterr().err) == (7, first, "")
