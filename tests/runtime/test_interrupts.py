"""Ctrl-C ends the work wherever it arrives, and leaves the caller's handlers as they were."""

import os
import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

# Each of these takes the signal in a place that loses the exception, and then waits for good.
PLACES = """
import gc, signal, sys, threading, time
signal.signal(2, signal.default_int_handler)
def press(*_): signal.raise_signal(NUMBER)
def collector():
    gc.callbacks.append(press); gc.collect(); gc.callbacks.remove(press)
def destructor():
    type("Doomed", (), {"__del__": press})()
def swallowed():
    try: press()
    except BaseException: pass
def converted():
    try: press()
    except BaseException as error: raise ImportError from error
def work(*_, **__):
    try:
        PLACE(); threading.Event().wait()
    finally:
        time.sleep(0.12); print("cleared up")
"""
COMMAND = "from scanner import cli; cli.app = work; cli.start()"
LIBRARY = """
import scanner
import importlib
importlib.import_module, hook = work, sys.unraisablehook
try: scanner.scan
except KeyboardInterrupt:
    time.sleep(0.12); print(signal.getsignal(2) is signal.default_int_handler, sys.unraisablehook is hook)
"""


def outcome(code, place, number):
    code = (PLACES + code).replace("PLACE", place).replace("NUMBER", str(int(number)))
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    return result.returncode, result.stdout, result.stderr


@pytest.mark.parametrize(
    ("place", "number"),
    [("collector", signal.SIGINT), ("destructor", signal.SIGTERM), ("swallowed", signal.SIGINT), ("converted", 2)],
)
def test_the_command_clears_up_and_exits(place, number):
    assert outcome(COMMAND, place, number) == (128 + number, "cleared up\n", "")


@pytest.mark.parametrize("place", ["collector", "converted"])
def test_a_function_raises_once_and_restores_the_handlers(place):
    assert outcome(LIBRARY, place, signal.SIGINT) == (0, "cleared up\nTrue True\n", "")


def test_a_command_that_hangs_while_it_clears_up_exits_too():
    code = "from scanner.runtime import interrupts; interrupts._CLEARING_UP = 0.2\n"
    code += "print = lambda _: threading.Event().wait()\n"
    assert outcome(code + COMMAND, "press", signal.SIGTERM) == (143, "", "")
