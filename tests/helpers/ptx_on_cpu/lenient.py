"""Turn an instruction from XLA or nvcc into C. Arithmetic with no stated rounding is never fused here, though a GPU may
fuse it, and an approximate float32 instruction is as exact as the C library."""

import re

from helpers.ptx_on_cpu import strict
from helpers.ptx_on_cpu.strict import TYPES, Unknown, get, word

DIRECTED = {"rz": "FE_TOWARDZERO", "rm": "FE_DOWNWARD", "rp": "FE_UPWARD"}
# By the instruction without its type and its rounding.
REAL = {name.removesuffix(".rn"): form for name, form in strict.REAL.items()} | {
    "mad": strict.REAL["fma.rn"],
    "rsqrt": "1 / sqrt({0})",
    "ex2": "exp2({0})",
    "lg2": "log2({0})",
    "sin": "sin({0})",
    "cos": "cos({0})",
    "tanh": "tanh({0})",
    "min.NaN": f"{strict.UNORDERED} ? NAN : {strict.REAL['min']}",
    "max.NaN": f"{strict.UNORDERED} ? NAN : {strict.REAL['max']}",
}
# A GPU does not stop for a division by zero, so XLA may divide first and discard the result afterwards.
WHOLE = {
    "div": "!{1} ? -1 : {1} < 0 && {1} == -1 ? -{0} : {0} / {1}",
    "rem": "!{1} ? {0} : {1} < 0 && {1} == -1 ? 0 : {0} % {1}",
    "popc": "__builtin_popcountll({0})",
    "clz": "{0} ? __builtin_clzll({0}) - 64 + {bits} : {bits}",
    "bfi": "inserted({0}, {1}, {2} & 255, {3} & 255, {bits})",
    "lop3": "by_table({0}, {1}, {2}, {3})",
    "shf.l.wrap": "((R){1} << 32 | {0}) << {2} % 32 >> 32",
    "shf.r.wrap": "((R){1} << 32 | {0}) >> {2} % 32",
    "shf.l.clamp": "((R){1} << 32 | {0}) << ({2} < 32 ? {2} : 32) >> 32",
    "shf.r.clamp": "((R){1} << 32 | {0}) >> ({2} < 32 ? {2} : 32)",
    "cvta.global": "{0}",
    "cvta.const": "{0}",
    "cvta.local": "{0}",
    "cvta.to.local": "{0}",
    "cvta.shared": "(R)shared + (uint32_t){0}",
    "cvta.to.shared": "{0} - (R)shared",
}
UNSIGNED_TESTS = {"lo": "lt", "ls": "le", "hi": "gt", "hs": "ge"}
ATOMIC = {name: strict.WHOLE[name] for name in ("add", "min", "max", "and", "or", "xor")}
ATOMIC |= {"exch": "{1}", "cas": "{0} == {1} ? {2} : {0}"}
VOTES = {
    "ballot": "{votes}",
    "any": "{votes} != 0",
    "all": "{votes} == {present}",
    "uni": "!{votes} || {votes} == {present}",
}
POLLS = {"popc": "polled.yes", "or": "polled.yes != 0", "and": "polled.yes == polled.present"}
# One thread runs at a time and a kernel ends before the next starts, so these mean nothing.
IDLE = "griddepcontrol", "membar", "fence", "prefetch", ".pragma"
HINTS = r"volatile|relaxed|acquire|release|acq_rel|cta|gpu|sys|const|ca|cg|cs|L[12]::\w+"
STOP = "STOP"  # stands for the number of a place where a thread waits


def _in_shared(operand):
    return f"(shared + (uint32_t){strict.address(operand)})"


def _addressing(parts):
    """Return the parts that matter, and the function that gives an operand's address."""
    kept = [part for part in parts if not re.fullmatch(f"{HINTS}|shared(::cta)?", part)]
    return kept, _in_shared if {"shared", "shared::cta"} & set(parts) else strict.address


def memory(parts, operands):
    parts, address = _addressing(parts)
    return strict.memory(parts, operands, address)


def atomic(parts, operands):
    (*_, name, kind), address = _addressing(parts)
    result, place, *given = operands if parts[0] == "atom" else ["%_", *operands]
    if name not in ATOMIC or kind not in TYPES:
        raise Unknown(".".join(parts))
    new = ATOMIC[name].format("old", *(get(kind, operand) for operand in given))
    change = f"{TYPES[kind]} *cell = (void *){address(place)}, old = *cell; *cell = {new};"
    return f"{{ {change} {word(result)} = put_{kind}(old); }}"


def barrier(parts, operands):
    if parts[1] == "warp":
        return f"WAIT({STOP}, AWAITS_WARP, {word(operands[0])}, 0);"
    if "sync" in parts and len(operands) == 1:
        return f"WAIT({STOP}, AWAITS_BLOCK, 0, 0);"
    if "red" in parts and len(operands) == 3:
        poll = POLLS[parts[parts.index("red") + 1]]
        return f"WAIT({STOP}, AWAITS_BLOCK, 0, {_truth(operands[2])}); {word(operands[0])} = {poll};"
    raise Unknown(f"{'.'.join(parts)} for a part of a block")


def shuffle(parts, operands):
    results, offer, by, limits, mask = operands
    result, _, inside = results.partition("|")
    lane = f"int lane = source_lane({parts[2]}, {word(by)}, {word(limits)});"
    taken = f"{word(result)} = met.offers[lane < 0 ? place.laneid : lane].first; {word(inside or '%_')} = lane >= 0;"
    return f"WAIT({STOP}, AWAITS_WARP, {word(mask)}, {word(offer)}); {{ {lane} {taken} }}"


def vote(parts, operands):
    result, offer, mask = operands
    outcome = VOTES[parts[2]].format(votes="ballot(thread->mask)", present="(thread->mask & met.present)")
    return f"WAIT({STOP}, AWAITS_WARP, {word(mask)}, {_truth(offer)}); {word(result)} = {outcome};"


def matrix_product(parts, operands):
    if parts[3:7] != ["m8n8k4", "row", "col", "f64"]:
        raise Unknown(".".join(parts))
    results, (left, right), sums = map(word, operands[:2]), map(word, operands[2:4]), operands[4:]
    taken = [f"{result} = put_f64(multiplied({i}, {get('f64', sums[i])}));" for i, result in enumerate(results)]
    return f"WAIT({STOP}, AWAITS_WARP, -1, {left}, {right}); {' '.join(taken)}"


def _truth(operand):
    return "!" * operand.startswith("!") + get("pred", operand.lstrip("!"))


def packing(parts, operands, splits):
    """Move between a word and its parts, of which the lowest comes first."""
    whole, pieces = (operands[-1], operands[:-1]) if splits else (operands[0], operands[1:])
    bits = int(parts[-1][1:]) // len(pieces)
    if splits:
        moves = [f"{word(piece)} = get_b{bits}(whole >> {i * bits});" for i, piece in enumerate(pieces)]
        return f"{{ R whole = {word(whole)}; {' '.join(moves)} }}"
    joined = " | ".join(f"(R){get(f'b{bits}', piece)} << {i * bits}" for i, piece in enumerate(pieces))
    return f"{word(whole)} = {joined};"


def real(parts, operands):
    kind, modes = parts[-1], set(parts[1:-1])
    name = ".".join(part for part in parts[:-1] if part not in {"rn", "ftz", "approx", "full", *DIRECTED})
    if name not in REAL:
        raise Unknown(".".join(parts))
    flush = "" if "ftz" not in modes else "flushed" if kind == "f32" else "rough"
    directed = [DIRECTED[mode] for mode in modes & set(DIRECTED)]
    values = [f"{'HELD' * bool(directed)}({flush}({get(kind, operand)}))" for operand in operands]
    value = REAL[name].format(*values, f="f" * (kind == "f32"))
    return kind, f"{flush}({f'ROUNDED({directed[0]}, {TYPES[kind]}, {value})' if directed else value})"


def conversion(parts, operand):
    *modes, new, old = (part for part in parts[1:] if part != "ftz")
    if not {new, old} <= set(TYPES):
        raise Unknown(".".join(parts))
    value, mode = get(old, operand), ".".join(modes)
    if mode == "sat" and new[0] == old[0] == "f":
        return new, f"fmin(fmax({value}, 0), 1)"
    if mode in DIRECTED:
        return new, f"ROUNDED({DIRECTED[mode]}, {TYPES[new]}, HELD({value}))"
    if mode in strict.ROUNDINGS and new[0] == "u":  # it saturates
        value = f"fmax({strict.ROUNDINGS[mode]}({value}), 0)"
        return new, f"{value} >= 0x1p{new[1:]} ? UINT{new[1:]}_MAX : ({TYPES[new]}){value}"
    return new, strict.conversion(mode, new, old, operand)


def comparison(parts, operands):
    _, test, *joined, kind = (part for part in parts if part != "ftz")
    _, value = strict.computation(["setp", UNSIGNED_TESTS.get(test, test), kind], operands[:2])
    return "pred", strict.WHOLE[joined[0]].format(f"({value})", _truth(operands[2])) if joined else value


def computation(parts, operands):
    """The type of the result, and its C."""
    name, kind = ".".join(parts[:-1]), parts[-1]
    if parts[0] == "cvt":
        return conversion(parts, operands[0])
    if parts[0] == "setp":
        return comparison(parts, operands)
    if kind in ("f32", "f64") and name != "selp":
        return real(parts, operands)
    if name in ("mad.wide", "mad.hi"):
        kind, product = strict.computation(["mul", *parts[1:]], operands[:2])
        return kind, f"{product} + {get(kind, operands[2])}"
    if name in WHOLE and kind in TYPES:
        values = (get(kind, operand) for operand in operands)
        return kind, WHOLE[name].format(*values, bits=kind[1:], signed=int(kind[0] == "s"))
    return strict.computation(parts, operands)


def carrying(parts, operands):
    """Add or subtract with the carry flag, as libdevice does for wide numbers."""
    bits, plain = parts[-1][1:], [part for part in parts[1:] if part != "cc"]
    if parts[0].startswith("mad"):
        first = f"get_u{bits}({strict.computation(['mul', *plain], operands[1:3])[1]})"
    else:
        first = get(f"u{bits}", operands[1])
    terms = [f"(unsigned __int128){first}", get(f"u{bits}", operands[-1])] + ["r_carry"] * (len(parts[0]) == 4)
    total = (" - " if parts[0].startswith("sub") else " + ").join(terms)
    carry = f"r_carry = sum >> {bits} & 1;" * ("cc" in parts)
    return f"{{ unsigned __int128 sum = {total}; {word(operands[0])} = put_u{bits}(sum); {carry} }}"


def _declaration(text):
    if found := re.fullmatch(r"\.reg ?\.\w+ (.*)", text):
        return " ".join(strict.statement(f".reg .b64 {name.strip()}") for name in found[1].split(","))
    return strict.statement(text)


BY_NAME = {"ld": memory, "st": memory, "atom": atomic, "red": atomic, "bar": barrier, "barrier": barrier}
BY_NAME |= {"shfl": shuffle, "vote": vote, "mma": matrix_product}


def statement(text):
    if found := re.fullmatch(r"@(!?%\w+) (.*)", text):
        return f"if ({_truth(found[1])}) {{ {statement(found[2])} }}"
    if text.startswith(IDLE):
        return ";"
    if text[0] == ".":
        return _declaration(text)
    if found := re.fullmatch(r"call(?:\.uni)? (?:\((\w+)\), ?)?([\w$]+), ?\((.*)\)", text):
        return f"{found[2]}({', '.join(filter(None, [found[1], found[3].strip()]))});"
    name, rest = re.fullmatch(r"([\w.:]*) ?(.*)", text).groups()
    rest = re.sub(r"\[.*?\]", lambda address: address[0].replace(" ", ""), rest)
    parts, operands = name.split("."), ["%_" if found == "_" else found for found in re.findall(r"[^\s,{}]+", rest)]
    if parts[0] in ("bra", "ret"):
        return strict.statement(text)
    if parts[0] in BY_NAME:
        return BY_NAME[parts[0]](parts, operands)
    if parts[0] == "mov" and "{" in rest:
        return packing(parts, operands, splits=rest[0] == "{")
    if "cc" in parts or parts[0] in ("addc", "subc", "madc"):
        return carrying(parts, operands)
    if "{" in rest or "|" in rest or not operands:
        raise Unknown(text)
    kind, value = computation(parts, operands[1:])
    return f"{word(operands[0])} = put_{kind}({value});"
