"""Turn an instruction of our own kernels into a line of C.

An instruction that is not listed here is refused. So is arithmetic with no stated rounding, which a GPU may fuse.
"""

import re

TYPES = {"f64": "double", "f32": "float", "pred": "uint8_t"}
TYPES |= {f"{kind}{bits}": f"{'' if kind == 's' else 'u'}int{bits}_t" for kind in "bus" for bits in (8, 16, 32, 64)}
# By the instruction without its type. {f} ends the name of a function of the C library.
REAL = {
    "add.rn": "{0} + {1}",
    "sub.rn": "{0} - {1}",
    "mul.rn": "{0} * {1}",
    "div.rn": "{0} / {1}",
    "rcp.rn": "1 / {0}",
    "fma.rn": "fma{f}({0}, {1}, {2})",
    "sqrt.rn": "sqrt{f}({0})",
    "abs": "fabs{f}({0})",
    "neg": "-{0}",
    "copysign": "copysign{f}({1}, {0})",
    "min": "({0} == {1} ? (signbit({0}) ? {0} : {1}) : fmin{f}({0}, {1}))",
    "max": "({0} == {1} ? (signbit({0}) ? {1} : {0}) : fmax{f}({0}, {1}))",
    "mov": "{0}",
}
WHOLE = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul.lo": "{0} * {1}",
    "mad.lo": "{0} * {1} + {2}",
    "div": "{0} / {1}",
    "rem": "{0} % {1}",
    "neg": "-{0}",
    "abs": "({0} < 0 ? -{0} : {0})",
    "min": "({0} < {1} ? {0} : {1})",
    "max": "({0} > {1} ? {0} : {1})",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "~{0}",
    "shl": "((uint32_t){1} < {bits} ? {0} << {1} : 0)",
    "shr": "((uint32_t){1} < {bits} ? {0} >> {1} : {0} >> ({bits} - 1) >> 1)",
    "bfe": "field({0}, {1} & 255, {2} & 255, {bits}, {signed})",
    "mov": "{0}",
    "cvta.to.global": "{0}",
}
ORDERED = {"eq": "{0} == {1}", "ne": "({0} < {1} || {0} > {1})", "lt": "{0} < {1}", "le": "{0} <= {1}"}
ORDERED |= {"gt": "{0} > {1}", "ge": "{0} >= {1}"}
UNORDERED = "({0} != {0} || {1} != {1})"
TESTS = ORDERED | {f"{name}u": f"{UNORDERED} || {test}" for name, test in ORDERED.items()}
TESTS |= {"nan": UNORDERED, "num": f"!{UNORDERED}"}
ROUNDINGS = {"rni": "rint", "rmi": "floor", "rpi": "ceil", "rzi": "trunc"}


class Unknown(Exception):
    pass


def word(operand):
    if re.fullmatch(r"0[df][0-9A-F]+", operand):
        return f"0x{operand[2:]}ull"
    if re.fullmatch(r"-?\d+", operand):
        return f"(R){operand}ull"
    if re.fullmatch(r"%(n?(tid|ctaid)\.[xyz]|laneid)", operand):
        return f"place.{operand[1:]}"
    return operand.replace("%", "r_") if operand[0] == "%" else f"(R){operand}"


def get(kind, operand):
    return f"({word(operand)} & 1)" if kind == "pred" else f"get_{kind}({word(operand)})"


def address(operand):
    base, _, offset = operand.strip("[]").partition("+")
    return f"({word(base)} + {offset or 0})"


def memory(parts, operands, address=address):
    kind, loads = parts[-1], parts[0] == "ld"
    if not set(parts[1:-1]) <= {"param", "param::entry", "param::func", "global", "local", "nc", "v2", "v4"}:
        raise Unknown(".".join(parts))
    place, registers = (operands[-1], operands[:-1]) if loads else (operands[0], operands[1:])
    cells = [f"(({TYPES[kind]} *){address(place)})[{i}]" for i in range(len(registers))]
    form = "{r} = put_{t}({c});" if loads else "{c} = get_{t}({r});"
    return " ".join(form.format(r=word(r), t=kind, c=c) for r, c in zip(registers, cells, strict=True))


def conversion(rounding, new, old, operand):
    value = get(old, operand)
    if rounding in ROUNDINGS and old[0] == "f":
        value = f"{ROUNDINGS[rounding]}({value})"
        if new[0] == "s":  # it saturates
            top, name = f"0x1p{int(new[1:]) - 1}", f"INT{new[1:]}"
            limited = f"{value} >= {top} ? {name}_MAX : {value} < -{top} ? {name}_MIN : ({TYPES[new]}){value}"
            return f"({value} != {value} ? 0 : {limited})"
        if new == old:
            return value
    if (rounding == "rn" and new[0] == "f") or (not rounding and (new[0] + old[0]).count("f") != 1):
        return value
    raise Unknown(f"cvt.{rounding}.{new}.{old}")


def computation(parts, operands):
    """The type of the result, and its C."""
    name, kind = ".".join(parts[:-1]), parts[-1]
    if kind not in TYPES:
        raise Unknown(".".join(parts))
    values = [get(kind, operand) for operand in operands]
    if parts[0] == "cvt":
        return parts[-2], conversion(".".join(parts[1:-2]), parts[-2], kind, operands[0])
    if parts[0] == "setp" and len(parts) == 3 and parts[1] in TESTS:
        return "pred", TESTS[parts[1]].format(*values)
    if name == "selp":
        return kind, f"{get('pred', operands[2])} ? {values[0]} : {values[1]}"
    if name == "prmt":
        return kind, f"permuted({', '.join(values)})"
    if name == "mul.hi":
        wide = "__int128" if kind[0] == "s" else "unsigned __int128"
        return kind, f"((({wide}){values[0]} * {values[1]}) >> {kind[1:]})"
    if name == "mul.wide":
        wide = f"{kind[0]}{2 * int(kind[1:])}"
        return wide, f"({TYPES[wide]}){values[0]} * {values[1]}"
    if name not in (table := REAL if kind[0] == "f" else WHOLE):
        raise Unknown(".".join(parts))
    return kind, table[name].format(*values, f="f" * (kind == "f32"), bits=kind[1:], signed=int(kind[0] == "s"))


def statement(text):
    if text == '.pragma "nounroll"':
        return ";"
    if found := re.fullmatch(r"@(!?)(%\w+) (.*)", text):
        return f"if ({found[1]}{get('pred', found[2])}) {{ {statement(found[3])} }}"
    if found := re.fullmatch(r"\.reg \.\w+ (%\w+)(?:<(\d+)>)?", text):
        return "R " + ", ".join(word(found[1]) + str(i) for i in (range(int(found[2])) if found[2] else [""])) + ";"
    if found := re.fullmatch(r"\.(?:param|local) (?:\.align \d+ )?\.\w+ (\w+)(?:\[(\d+)\])?", text):
        return f"R {found[1]}[{int(found[2] or 8) // 8 + 1}];"
    if found := re.fullmatch(r"call\.uni \((\w+)\), (\w+), \((.*)\)", text):
        return f"{found[2]}({found[1]}, {found[3]});"
    name, _, rest = text.partition(" ")
    parts, operands = name.split("."), re.findall(r"[^\s,{}]+", rest)
    if name in ("bra", "bra.uni", "ret"):
        return f"goto {rest.replace('$', '')};" if rest else "return;"
    if name == "atom.global.add.u64":
        return f"{word(operands[0])} = __sync_fetch_and_add((R *){address(operands[1])}, {word(operands[2])});"
    if parts[0] in ("ld", "st"):
        return memory(parts, operands)
    if "{" in rest:
        raise Unknown(text)
    kind, value = computation(parts, operands[1:])
    return f"{word(operands[0])} = put_{kind}({value});"
