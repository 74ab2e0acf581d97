"""Time the refusal of files that are past a limit, and take the command's peak memory. It needs Linux."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from scanner import limits

TABLE = 'time = "t"\nequations = { x = "b[t]*x" }\ninitial = { x = 1 }\nparameters = { b = { file = "data.csv" } }\n'
GRAPH = 'equations = { x = "neighbours(x)" }\ninitial = { x = 1 }\n[network]\nfile = "data.csv"\n'


def links(count: int, nodes: int) -> Iterator[str]:
    return (f"{link % nodes},{(link + 1 + link // nodes) % nodes}\n" for link in range(count))


CASES = {
    "a column of 99 MB": (TABLE, ("3.5\n" * 1000 for _ in range(24_750))),
    "a row of 99 MB": (TABLE, ("3.5," * 1000 for _ in range(24_750))),
    "one link too many": (GRAPH, links(limits.LINKS + 1, 100_000)),
    "a full matrix of 98 MB": (GRAPH, ("1," * 6999 + "1\n" for _ in range(7000))),
    "too many nodes": (GRAPH, links(4 * limits.NODES, 4 * limits.NODES)),
    "too many links once each is reversed": (GRAPH + "directed = false\n", links(limits.LINKS // 2 + 1, 100_000)),
}


def main() -> None:
    for name, (job, lines) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "job.toml").write_text(job)
            with Path(folder, "data.csv").open("w") as file:
                file.writelines(lines)
            start = time.perf_counter()
            command = subprocess.Popen(
                [sys.executable, "-m", "scanner", "run", "job.toml"], cwd=folder, stderr=subprocess.DEVNULL
            )
            _, status, usage = os.wait4(command.pid, 0)
            seconds = time.perf_counter() - start
        print(f"{name:40}exit {os.waitstatus_to_exitcode(status)}  {seconds:4.1f} s  {usage.ru_maxrss / 1000:4.0f} MB")


if __name__ == "__main__":
    main()
