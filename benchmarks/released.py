"""The first release, in a process of its own, to be timed in the same run. It needs the git history."""

import os
import pickle
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

COMMIT = "540437a"


def scan(model, *arguments, **options):
    """As `scanner.scan`, where the model may be the tables of typed equations."""
    import scanner
    from scanner.models.equations import from_equations

    return scanner.scan(model if isinstance(model, str) else from_equations(model), *arguments, device="cpu", **options)


@cache
def _checkout():
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", COMMIT], cwd=Path(__file__).parents[1], capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive.stdout, check=True)
    return folder


def environment():
    root = _checkout().name
    return os.environ | {"PYTHONPATH": os.pathsep.join([root, os.path.join(root, "kernels")])}


@cache
def _server():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, __file__], env=environment(), **pipes)


def released_scan(*arguments, **options):
    """Returns the regimes."""
    pickle.dump((arguments, options), _server().stdin)
    _server().stdin.flush()
    return pickle.load(_server().stdout)


if __name__ == "__main__":
    while sys.stdin.buffer.peek():
        arguments, options = pickle.load(sys.stdin.buffer)
        cube = scan(*arguments, **options)
        assert cube.attrs["method_version"] == 1
        pickle.dump(cube.regime.values, sys.stdout.buffer)
        sys.stdout.flush()
