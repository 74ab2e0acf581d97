"""Count the instructions of a kernel in PTX."""

import re
from collections import Counter


def innermost_instructions(text):
    """The float64 instructions of the innermost loop. A division counts once, though it takes several."""
    lines = text.splitlines()
    labels = {line.partition(":")[0]: i for i, line in enumerate(lines) if line.startswith("$L")}
    jumps = [(labels[found[1]], i) for i, line in enumerate(lines) if (found := re.search(r"bra\S*\s+(\S+);", line))]
    loops = [(first, last) for first, last in jumps if first < last]
    counts = [Counter(re.findall(r"^\s*(\w+)\.[\w.]*f64", "\n".join(lines[a:b]), re.M)) for a, b in loops]
    plain = [count for count, (a, b) in zip(counts, loops, strict=True) if ".local" not in "".join(lines[a:b])]
    return max(sum(n for op, n in count.items() if op not in ("selp", "abs", "neg", "mov")) for count in plain)
