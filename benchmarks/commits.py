"""Run another commit of scanner in a process of its own, to time it in the same run. It needs the git history."""

import os
import pickle
import subprocess
import sys
import tempfile
from functools import cached_property
from pathlib import Path


def scan(*arguments, **options):
    """Scan on the CPU, through the public interface alone, which every commit since the release has."""
    import scanner

    return scanner.scan(*arguments, device="cpu", **options)


class Commit:
    def __init__(self, name):
        self.name, self._folder = name, tempfile.TemporaryDirectory()
        root = self._folder.name
        archive = subprocess.run(
            ["git", "archive", name], cwd=Path(__file__).parents[1], capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", root], input=archive.stdout, check=True)
        self.environment = os.environ | {"PYTHONPATH": os.pathsep.join([root, os.path.join(root, "kernels")])}

    @cached_property
    def _server(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        return subprocess.Popen([sys.executable, __file__], env=self.environment, **pipes)

    def scan(self, *arguments, **options):
        """Return the regimes of that commit's scan."""
        pickle.dump((arguments, options), self._server.stdin)
        self._server.stdin.flush()
        return pickle.load(self._server.stdout)


if __name__ == "__main__":
    while sys.stdin.buffer.peek():
        arguments, options = pickle.load(sys.stdin.buffer)
        pickle.dump(scan(*arguments, **options).regime.values, sys.stdout.buffer)
        sys.stdout.flush()
