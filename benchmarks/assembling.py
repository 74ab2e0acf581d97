"""The processor's seconds for writing and assembling all the kernels of a default scan. It needs `ptxas` on the PATH.

python benchmarks/assembling.py [MAP ...], where a map is `ring16`, `dense10` or a built-in model
"""

import os
import re
import resource
import subprocess
import sys
import time

os.environ.update(JAX_PLATFORMS="cpu", SCANNER_CACHE="off")

from scanner.dynamics.cell import cell_schema
from scanner.dynamics.schedule import schedule
from scanner.engine.compiling.kernels import Kernels
from scanner.engine.gpu.rounds import kernels_for
from scanner.job.tables.orbit import Orbit
from scanner.models.typed.equations import from_equations
from scanner.models.typed.library import built_in


def ring(size):
    """Logistic maps, each coupled to its two neighbours."""
    logistic = {f"f{i}": f"r*x{i}*(1 - x{i})" for i in range(size)}
    coupled = {f"x{i}": f"(1 - c)*f{i} + c/2*(f{(i - 1) % size} + f{(i + 1) % size})" for i in range(size)}
    return from_equations({"definitions": logistic, "equations": coupled})


def dense(size):
    """Ricker's competition, with a full matrix."""

    def others(i):
        return " + ".join(f"{(1 + (7 * i + 3 * j * j + i * j) % 97) / 100}*x{j}" for j in range(size) if j != i)

    return from_equations({"equations": {f"x{i}": f"x{i}*exp(r*(1 - x{i} - c*({others(i)})))" for i in range(size)}})


def assembled(text):
    """The seconds, the registers, the bytes of local memory, and the bytes of the assembler's own spills."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    command = ["ptxas", "-v", "-arch=sm_90", "-", "-o", os.devnull]
    report = subprocess.run(command, input=text, capture_output=True, text=True, check=True, timeout=600).stderr
    seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
    registers, local, spilled = (
        [int(number) for number in re.findall(rf"(\d+) {words}", report)]
        for words in ("registers", "bytes stack", "bytes spill")
    )
    return seconds, max(registers), max(local), sum(spilled)


def measure(name):
    made = re.fullmatch(r"(ring|dense)(\d+)", name)
    model = {"ring": ring, "dense": dense}[made[1]](int(made[2])) if made else built_in(name)
    kernels, schema = Kernels(model, "float64"), cell_schema(len(model.states), len(model.parameters + model.wrapped))
    rounds = list(schedule(Orbit(), kernels.structure, bool(model.wrapped)))
    start = time.process_time()
    texts = [kernels.ptx(stages, schema) for stages in dict.fromkeys(kernels_for(rounds))]
    writing = time.process_time() - start
    seconds, registers, local, spilled = zip(*map(assembled, texts), strict=True)
    times = f"{writing:.1f} s | {sum(seconds):.1f} s | {max(seconds):.1f} s"
    instructions = sum(text.count(";") for text in texts)
    print(f"| {name} | {instructions} | {times} | {max(registers)} | {max(local)} | {sum(spilled)} |", flush=True)


if __name__ == "__main__":
    print("| map | lines of PTX | writing | ptxas | its slowest kernel | registers | local bytes | spills |")
    print("|---" * 8 + "|")
    for name in sys.argv[1:] or ["ring2", "ring6", "ring10", "ring16", "dense16"]:
        measure(name)
