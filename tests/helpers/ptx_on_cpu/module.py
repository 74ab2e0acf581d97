"""Turn a module of PTX into C, with `int launch_NAME(shape, arguments)` and `arguments_NAME` for each kernel."""

import itertools
import re
from typing import NamedTuple

from helpers.ptx_on_cpu import lenient, strict
from helpers.ptx_on_cpu.strict import TYPES, Unknown

_LINKAGE = r"(?:\.(?:visible|weak|extern) )?"
_VARIABLE = r"(?:\.align \d+ )?\.(\w+) ([\w$]+)(?:\[(\d*)\])?"
_GLOBAL = rf"^{_LINKAGE}\.(?:global|const) {_VARIABLE}(?: = \{{?([^;}}]*)\}}?)?;"
_SHARED = rf"^\s*{_LINKAGE}\.shared {_VARIABLE};"
_HEAD = rf"^{_LINKAGE}\.(?:entry|func)[^{{;]*(?=\{{)"
_ALIGNMENT = 128  # bytes; no instruction asks for more
_WHOLE_TYPES = "".join(
    f"#define get_{kind}(r) (({c})(r))\n#define put_{kind}(x) ((R)({c})(x))\n"
    for kind, c in TYPES.items()
    if kind[0] != "f"
)


class Function(NamedTuple):
    name: str
    is_kernel: bool
    parameters: list
    body: str


def _body(ptx, start):
    """Return what is between the brace at `start` and its partner."""
    depth = 0
    for brace in re.compile("[{}]").finditer(ptx, start):
        if not (depth := depth + (1 if brace[0] == "{" else -1)):
            return ptx[start + 1 : brace.start()]
    raise Unknown("a function with no end")


def _functions(ptx):
    for head in re.finditer(_HEAD, ptx, re.M):
        name = re.search(r"([\w$]+)\s*\(", head[0].replace(".func", "."))[1]
        parameters = re.findall(r"\b(func_retval\d+|[\w$]+_param_\d+)", head[0])
        yield Function(name, ".entry" in head[0], parameters, _body(ptx, head.end()))


def _globals(ptx):
    for kind, name, size, values in re.findall(_GLOBAL, ptx, re.M):
        values = re.sub(r"0[df][0-9A-F]+", lambda found, kind=kind: strict.get(kind, found[0]), values)
        yield f"_Alignas(256) {TYPES[kind]} {name}[{size or 1}] = {{{values or 0}}};"
        yield f"size_t size_{name} = sizeof {name};"


def _shared_offsets(ptx):
    """Lay out shared memory. An array whose size comes with the launch follows the others."""
    offset = 0
    for kind, name, size in sorted(re.findall(_SHARED, ptx, re.M), key=lambda found: f"{found[1]}[]" in ptx):
        yield f"enum {{ {name} = {offset} }};"
        if f"{name}[]" not in ptx:
            offset += -(-int(size or 1) * int(kind[1:]) // 8 // _ALIGNMENT) * _ALIGNMENT
    yield f'_Static_assert({offset} <= SHARED_BYTES, "too much shared memory");'


def _marked(body):
    """Give the sign of a register to those that inline assembly declares without it."""
    for names in re.findall(r"\.reg\s*\.\w+\s+(\w[^;]*);", body):
        for name in re.findall(r"\w+", names):
            body = re.sub(rf"(?<![\w.%$]){name}\b(?!\.)", f"%{name}", body)
    return body


def _lines(body, statement):
    pieces = re.findall(r"\s*([{}]|\$\w+:|[^;]+;)", body.rstrip())
    return [statement(" ".join(p[:-1].split())) if p[-1] == ";" else p.replace("$", "") + ";" for p in pieces]


def _resumable(name, lines):
    """Move the outermost variables into a frame, and number the stops. Return the frame's type and the new lines."""
    depths = itertools.accumulate((line == "{;") - (line == "};") for line in lines)
    outermost = [not depth and line.startswith("R ") for line, depth in zip(lines, depths, strict=True)]
    members = " ".join(itertools.compress(lines, outermost))
    names, numbers = set(re.findall(r"[A-Za-z_]\w+", members)), itertools.count(1)
    text = "\n".join(line for line, moved in zip(lines, outermost, strict=True) if not moved)
    text = re.sub(r"\w+", lambda found: f"own->{found[0]}" if found[0] in names else found[0], text)
    text = re.sub(rf"\b{lenient.STOP}\b", lambda _: str(next(numbers)), text)
    cases = " ".join(f"case {stop}: goto stop{stop};" for stop in range(1, next(numbers)))
    opening = [f"frame_{name} *own = thread->frame;", f"switch (thread->stop) {{ {cases} }}"]
    return f"typedef struct {{ {members} }} frame_{name};", [*opening, text]


def _waits(lines):
    return any(f"WAIT({lenient.STOP}" in line for line in lines)


def _kernel(function, lines, shares):
    name, frame = function.name, ""
    run = f"EACH_BLOCK(shape) EACH_THREAD kernel_{name}(given);"
    if _waits(lines):
        frame, lines = _resumable(name, lines)
        run = f"stuck = run_together(kernel_{name}, shape, given, sizeof(frame_{name}));"
    if shares:
        run = f"shared = malloc(SHARED_BYTES); {run} free(shared);"
    parameters = [f"R *{parameter} = given[{i}];" for i, parameter in enumerate(function.parameters)]
    yield from [frame, f"static void kernel_{name}(void **given) {{", *parameters, *lines, "}"]
    yield f"int arguments_{name} = {len(parameters)};"
    yield f"int launch_{name}(const Triple *shape, void **given) {{ int stuck = 0; {run} return stuck; }}"


def _signature(function):
    return f"static void {function.name}({', '.join(f'R *{parameter}' for parameter in function.parameters)})"


def _definition(function, is_ours, shares):
    if is_ours:
        lines = _lines(function.body, strict.statement)
    else:
        body = _marked(re.sub(_SHARED, "", function.body, flags=re.M))
        lines = ["R r__, r_carry;", *_lines(body, lenient.statement)]
    if function.is_kernel:
        return "\n".join(_kernel(function, lines, shares))
    if _waits(lines):
        raise Unknown(f"threads that wait for each other in the function {function.name}")
    return "\n".join([_signature(function) + " {", *lines, "}"])


def translate(ptx, is_ours):
    """Return the names of the kernels, and C for the whole module."""
    ptx = re.sub(r"//.*|^\s*\.(loc|file)\s.*", "", ptx, flags=re.M)
    functions, shares = list(_functions(ptx)), not is_ours and ".shared" in ptx
    definitions = "\n".join(_definition(function, is_ours, shares) for function in functions)
    headers = ["words.h"] + ["lenient.h"] * (not is_ours) + ["together.h"] * ("run_together(" in definitions)
    opening = [*(f'#include "{header}"' for header in headers), _WHOLE_TYPES, *_globals(ptx)]
    opening += _shared_offsets(ptx) if shares else []
    opening += [_signature(function) + ";" for function in functions if not function.is_kernel]
    return [function.name for function in functions if function.is_kernel], "\n".join([*opening, definitions])
