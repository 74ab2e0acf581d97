"""Rewrite each `if` that only assigns as choices, so that the ways through a loop do not double with every pass."""

import ast
import inspect
import itertools
import textwrap
import types
from collections.abc import Callable, Iterator
from typing import Any

from scanner.models.plain.standins.arrays import StandInArray, entrywise
from scanner.models.plain.standins.branches import as_part_of_a_way, merged_ways
from scanner.models.plain.standins.elementwise import ELEMENTWISE
from scanner.models.plain.standins.numbers import StandIn
from scanner.models.plain.standins.tape import Hazard, Tape, TapeTerm

_TEST, _MAY, _CHOICE, _EITHER = (f"_scanner_{word}" for word in ("test", "may", "choice", "either"))


def helpers_for(tape: Tape) -> dict[str, Callable[..., Any]]:
    """Return the functions that the rewritten code calls."""

    def only_where(taken: Any, compute: Callable[[], Any]) -> Any:
        """Return what a branch computes. Its errors count only where it is taken."""
        hazards = tape.ways[-1].hazards
        count = len(hazards)
        value = compute()
        if isinstance(taken, StandIn):
            hazards[count:] = [Hazard(tape.term("where", taken.term, hazard.test, 0.0)) for hazard in hazards[count:]]
        return value

    def truth_of(condition: Callable[[], Any]) -> Any:
        merged = merged_ways(tape, lambda: [float(bool(condition()))])
        return as_part_of_a_way(tape, merged)[0] if merged else 0.0

    def test(outer: Any, condition: Callable[[], Any]) -> Any:
        """Return 1 where the branch around this one is taken and the test holds, and 0 elsewhere."""
        if not may(outer):
            return 0.0
        value = only_where(outer, lambda: truth_of(condition))
        if isinstance(value, TapeTerm) and value.operands[1:] == (1, 0):
            value = value.operands[0]
        return outer * (StandIn(tape, value) if isinstance(value, TapeTerm) else value)

    def choice(taken: Any, new: Callable[[], Any], old: Callable[[], Any], in_place: bool) -> Any:
        try:
            before = old()
        except NameError:  # only the branch that sets it can use it
            return only_where(taken, new)
        value = either(taken, new, lambda: before)
        if in_place and isinstance(before, StandInArray):
            before[...] = value
            return before
        return value

    def may(taken: Any) -> bool:
        return isinstance(taken, StandIn) or bool(taken)

    def either(taken: Any, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
        if not isinstance(taken, StandIn):
            return yes() if taken else no()
        return entrywise(ELEMENTWISE["where"], taken, only_where(taken, yes), only_where(taken == 0, no))

    return {_TEST: test, _MAY: may, _CHOICE: choice, _EITHER: either}


def _only_assigns(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.If):
        return all(map(_only_assigns, statement.body + statement.orelse))
    single = isinstance(statement, ast.Assign) and len(statement.targets) == 1
    return single or isinstance(statement, ast.AugAssign | ast.Pass)


class _Flattener(ast.NodeTransformer):
    def __init__(self) -> None:
        self.numbers = itertools.count()

    def _lines(self, statement: Any, taken: str) -> Iterator[str]:
        """Yield the source of a statement that has its effect only where `taken` is 1."""
        if isinstance(statement, ast.If):
            yes, no = (f"_scanner_{next(self.numbers)}" for _ in range(2))
            yield f"{yes} = {_TEST}({taken}, lambda: ({ast.unparse(statement.test)}))"
            yield f"{no} = {taken} * ({yes} == 0)"
            for branch, is_taken in ((statement.body, yes), (statement.orelse, no)):
                yield from (line for inner in branch for line in self._lines(inner, is_taken))
        elif not isinstance(statement, ast.Pass):
            augmented = isinstance(statement, ast.AugAssign)
            target = statement.target if augmented else statement.targets[0]
            value = ast.unparse(ast.BinOp(target, statement.op, statement.value) if augmented else statement.value)
            place = ast.unparse(target)
            yield f"if {_MAY}({taken}): {place} = {_CHOICE}({taken}, lambda: ({value}), lambda: ({place}), {augmented})"

    def visit_If(self, node: ast.If) -> Any:
        if not _only_assigns(node):
            return self.generic_visit(node)
        return self._parsed("\n".join(self._lines(node, "1.0")), node)

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        self.generic_visit(node)
        test, yes, no = map(ast.unparse, (node.test, node.body, node.orelse))
        source = f"{_EITHER}({_TEST}(1.0, lambda: ({test})), lambda: ({yes}), lambda: ({no}))"
        return self._parsed(source, node)[0].value

    @staticmethod
    def _parsed(source: str, place: ast.AST) -> list[Any]:
        statements = ast.parse(source).body
        for node in (node for statement in statements for node in ast.walk(statement)):
            ast.copy_location(node, place)
        return statements


def flattened(function: types.FunctionType) -> types.CodeType:
    """Return the code of a function with its branches flattened, or as it is if its source cannot be had."""
    code = function.__code__
    try:
        lines, first = inspect.getsourcelines(code)
        (definition,) = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first - 1).body
    except (OSError, SyntaxError, ValueError):
        return code
    if not isinstance(definition, ast.FunctionDef) or definition.name != code.co_name:
        return code
    definition.decorator_list = []
    outer: Any = ast.parse(f"def outer({', '.join(code.co_freevars)}): pass")  # so that its closure stays one
    outer.body[0].body = [_Flattener().visit(definition)]
    made = compile(ast.fix_missing_locations(outer), code.co_filename, "exec")
    for name in ("outer", code.co_name):
        made = next(part for part in made.co_consts if isinstance(part, types.CodeType) and part.co_name == name)
    return made if made.co_freevars == code.co_freevars else code
